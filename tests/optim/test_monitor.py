import lightning as L
import pytest
import torch
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.tensorboard import SummaryWriter

from tvlds import ProximalTV
from tvlds.errors import InputError
from tvlds.optim import log_fusion
from tvlds.training.fusion import FusionMonitor


class Table(L.LightningModule):
    """Four nodes on a chain, whose first value fuses into two groups in one step."""

    def __init__(self):
        super().__init__()
        self.table = torch.nn.Parameter(torch.tensor([[0.0, 7], [0.1, 7], [5, 7], [5.1, 7]]))

    def training_step(self, batch):
        return 0 * self.table.sum()

    def configure_optimizers(self):
        return ProximalTV([{"params": self, "edge_index": [[0, 1, 2], [1, 2, 3]]}], 0.5, lr=1)


def test_a_plain_writer(tmp_path):
    model = Table()
    optimizer = model.configure_optimizers()
    with SummaryWriter(tmp_path) as writer:
        log_fusion(writer, optimizer, 7, model)
        with pytest.raises(InputError, match=r"must be \[4, 2\]"):
            log_fusion(writer, optimizer, 8, pos=torch.zeros(2, 4))
    events = EventAccumulator(str(tmp_path)).Reload()
    found = {tag.split("/")[-1]: events.Scalars(tag)[0].value for tag in events.Tags()["scalars"]}
    expected = {"groups": 2.5, "node_groups": 4, "fused_edges": 0.5, "total_variation": 5.1}
    assert found == pytest.approx(expected)
    assert [image.step for image in events.Images("fusion/table")] == [7]


def test_lightning(tmp_path):
    board, table = TensorBoardLogger(tmp_path, "board"), CSVLogger(tmp_path, "table")
    monitor = FusionMonitor(pos=torch.arange(8.0).view(4, 2), draw_every=2)
    quiet = {"enable_progress_bar": False, "enable_model_summary": False}
    trainer = L.Trainer(
        max_epochs=2, logger=[board, table], callbacks=monitor, enable_checkpointing=False, **quiet
    )
    trainer.fit(Table(), [0])
    events = EventAccumulator(board.log_dir).Reload()
    assert [each.value for each in events.Scalars("fusion/table/groups")] == [1.5, 1.5]
    assert [image.step for image in events.Images("fusion/table")] == [1]
    assert "fusion/table/groups" in (tmp_path / "table/version_0/metrics.csv").read_text()
