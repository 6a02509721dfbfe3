"""The Lightning module that trains a neural one-step forecaster on windows of a series."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import lightning as L
import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from tvlds.errors import InputError
from tvlds.model import layers_of
from tvlds.optim import ProximalAdam


class Windows(torch.utils.data.Dataset[Tensor]):
    """Every `context` steps of a series with the step after them, fetched a batch at a time.

    Steps with nothing observed are no targets, and are left out.
    """

    def __init__(self, x: Tensor, context: int) -> None:
        self.x, self.context = x, context
        self.starts = (~x[:, context:].isnan().any(-1)).any(0).nonzero()[:, 0]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: list[int]) -> Tensor:
        """[batch, nodes, context + 1, dim]"""
        times = self.starts[index, None] + torch.arange(self.context + 1)
        return self.x[:, times].transpose(0, 1)


@dataclass
class RandomBatches:
    """Batches that depend on the seed and the epoch alone, so that a resumed run repeats them."""

    samples: int
    batch_size: int
    steps: int
    seed: int
    epoch: int = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[list[int]]:
        rng = np.random.default_rng([self.seed, self.epoch])
        for _ in range(self.steps):
            yield rng.choice(self.samples, min(self.batch_size, self.samples), False).tolist()


class NeuralModule(L.LightningModule):
    """Trains `model` on the paper's objective, and keeps the state with the best validation error.

    Several processes draw the same batches and each takes its share, so their number does not
    change the result. Train it with `use_distributed_sampler=False`; with
    `num_sanity_val_steps=-1` the initial state is a candidate too.

    Args:
        model: maps [batch, nodes, context, dim] to [batch, nodes, 1, dim]
        lam: of the `GraphLDS` layers in `model`, on the scale of `tvlds.fit` on `train`
        patience: epochs without a better validation error after which training stops

    Attributes:
        best: a copy of `model` as it was after `best_epoch` epochs
    """

    best_mse: Tensor
    best_epoch: Tensor
    epochs_done: Tensor

    def __init__(
        self,
        model: nn.Module,
        train: Windows,
        val: Windows,
        *,
        lam: float,
        lr: float,
        weight_decay: float,
        batch_size: int,
        steps_per_epoch: int,
        patience: int,
        seed: int,
    ) -> None:
        super().__init__()
        self.model, self.best = model, copy.deepcopy(model).requires_grad_(False)
        self.train_windows, self.val_windows = train, val
        self.batches = RandomBatches(len(train), batch_size, steps_per_epoch, seed)
        self.lam, self.lr, self.weight_decay, self.patience = lam, lr, weight_decay, patience
        self.register_buffer("best_mse", torch.tensor(torch.inf))
        self.register_buffer("best_epoch", torch.tensor(0))
        self.register_buffer("epochs_done", torch.tensor(0))
        self._error = self._count = 0.0

    def train_dataloader(self) -> DataLoader[Tensor]:
        return DataLoader(self.train_windows, batch_size=None, sampler=self.batches)

    def val_dataloader(self) -> DataLoader[Tensor]:
        batches = torch.arange(len(self.val_windows)).split(4 * self.batches.batch_size)
        return DataLoader(self.val_windows, batch_size=None, sampler=[b.tolist() for b in batches])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        layers = layers_of(self.model.parameters())
        linear = {id(parameter) for layer in layers for parameter in layer.parameters()}
        others = [each for each in self.model.parameters() if id(each) not in linear]
        if not layers:
            return torch.optim.AdamW(others, self.lr, weight_decay=self.weight_decay)
        groups: list[dict[str, object]] = [
            {"params": layers},
            {"params": others, "weight_decay": self.weight_decay},
        ]
        # The loss is a mean over the steps, where the paper's is a sum.
        return ProximalAdam(groups, self.lam / len(self.train_windows), self.lr)

    def training_step(self, batch: Tensor) -> Tensor:
        processes = self.trainer.world_size
        error, _ = self._squared_error(batch[self.global_rank :: processes])
        loss = error * processes / (2 * batch.shape[:2].numel())
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        return loss

    def on_validation_epoch_start(self) -> None:
        self._error = self._count = 0.0

    def validation_step(self, batch: Tensor) -> None:
        error, count = self._squared_error(batch)
        self._error += float(error)
        self._count += count

    def on_validation_epoch_end(self) -> None:
        finite = all(each.isfinite().all() for each in self.model.parameters())
        if not (finite and math.isfinite(self._error)):
            raise InputError(f"Training diverged by step {self.global_step}. Lower model.lr.")
        if not self._count:
            raise InputError("The validation period has too many gaps to predict any step of it.")
        mse = self._error / self._count
        # A run that is resumed after it stopped must not take a later epoch into account.
        if not self._exhausted():
            self.epochs_done += not self.trainer.sanity_checking
            if mse < self.best_mse:
                self.best.load_state_dict(self.model.state_dict())
                self.best_mse.fill_(mse)
                self.best_epoch.copy_(self.epochs_done)
        self.trainer.should_stop |= self._exhausted()
        self.log("val_mse", mse, sync_dist=True)
        if layers := layers_of(self.model.parameters()):
            with torch.no_grad():
                variation = sum(layer.total_variation() for layer in layers)
            self.log("total_variation", variation, sync_dist=True)

    def _exhausted(self) -> bool:
        return bool(self.epochs_done - self.best_epoch >= self.patience)

    def _squared_error(self, windows: Tensor) -> tuple[Tensor, int]:
        """The sum over the targets that are observed and predicted, and their number."""
        residuals = self.model(windows[..., :-1, :]) - windows[..., -1:, :]
        gap = residuals.isnan().any(-1, keepdim=True)
        return residuals.masked_fill(gap, 0).square().sum(), int((~gap).sum()) * windows.shape[-1]
