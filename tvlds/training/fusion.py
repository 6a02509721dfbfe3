"""A Lightning callback that logs the fused groups."""

from __future__ import annotations

import lightning as L
from lightning.pytorch.loggers import TensorBoardLogger
from numpy.typing import ArrayLike
from torch import Tensor

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.optim import fusion_metrics, log_fusion
from tvlds.optim.base import ProximalOptimizer


class FusionMonitor(L.Callback):
    """Log `fusion_metrics` after each epoch; TensorBoard gets the pictures of `log_fusion` too.

    Args:
        pos: [nodes, 2], to draw the groups on a map
        draw_every: the epochs between pictures
    """

    def __init__(self, pos: ArrayLike | Tensor | None = None, draw_every: int = 1) -> None:
        self.pos, self.draw_every = pos, as_count(draw_every, "draw_every")

    def on_train_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        if not any(isinstance(each, ProximalOptimizer) for each in trainer.optimizers):
            raise InputError("FusionMonitor needs a ProximalAdam or a ProximalTV to watch.")

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        step, draw = trainer.global_step, trainer.current_epoch % self.draw_every == 0
        for optimizer in trainer.optimizers:
            if not isinstance(optimizer, ProximalOptimizer):
                continue
            for logger in trainer.loggers:
                if isinstance(logger, TensorBoardLogger):
                    log_fusion(logger.experiment, optimizer, step, pl_module, self.pos, draw)
                else:
                    logger.log_metrics(fusion_metrics(optimizer, pl_module), step)
