"""`model=hybrid`, `model=network` and `model=context`: forecasters trained by gradient steps."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import lightning as L
import torch
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from torch import Tensor, nn
from tqdm import tqdm

from tvlds.arguments import as_count
from tvlds.context import ContextLDS
from tvlds.errors import InputError
from tvlds.estimators.fitting import fit
from tvlds.estimators.path import fit_path
from tvlds.hybrid import GraphNetwork, Hybrid
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session, check_lags_and_bias
from tvlds.training.fusion import FusionMonitor
from tvlds.training.neural import NeuralModule, Windows
from tvlds.training.rules import AMOUNT, check_fields, optional, whole


@dataclass(frozen=True, kw_only=True)
class _NeuralFitter:
    """The training loop that the three share; `configs/model` describes the settings."""

    context: int = 8
    lr: float = 0.003
    weight_decay: float = 0.0
    batch_size: int = 32
    steps_per_epoch: int = 10
    epochs: int = 100
    patience: int = 10

    def __post_init__(self) -> None:
        for name in ("context", "batch_size", "steps_per_epoch", "epochs", "patience"):
            as_count(getattr(self, name), f"model.{name}")
        check_fields(self, "model", lr=AMOUNT, weight_decay=AMOUNT)

    def _train(
        self, model: nn.Module, data: NetworkDataModule, session: Session, lam: float = 0.0
    ) -> NeuralModule:
        """Train in float32, going on from a checkpoint if there is one."""
        module = NeuralModule(
            model.float(),
            Windows(self._series(data, "train"), self.context),
            Windows(self._series(data, "val"), self.context),
            lam=lam,
            lr=self.lr,
            weight_decay=self.weight_decay,
            batch_size=self.batch_size,
            steps_per_epoch=self.steps_per_epoch,
            patience=self.patience,
            seed=session.seed,
        )
        given = session.trainer_options
        callbacks: list[L.Callback] = [
            ModelCheckpoint(session.checkpoints, "last", enable_version_counter=False)
        ]
        if isinstance(model, Hybrid):
            callbacks.append(FusionMonitor(data.data.pos, draw_every=10))
        if given.get("enable_progress_bar", True):
            callbacks.append(_EpochBar())
        options: dict[str, Any] = {"use_distributed_sampler": False, "num_sanity_val_steps": -1}
        if given.get("devices", 1) != 1 and "strategy" not in given:
            # Lightning's default would start the whole program again in every process.
            options["strategy"] = "ddp_spawn"
        last = session.checkpoints / "last.ckpt"
        limit = given.get("max_epochs", -1)
        epochs = self.epochs if limit == -1 else min(self.epochs, limit)
        trainer = session.trainer(callbacks, max_epochs=epochs, **options)
        trainer.fit(module, ckpt_path=last if last.exists() else None)
        module.best.cpu().double()
        return module

    def _series(self, data: NetworkDataModule, period: str) -> Tensor:
        """A period after `context` steps; those from before the data begins are missing."""
        x, span = data.series(period, self.context), getattr(data.splits, period)
        return _pad(x, self.context + span.stop - span.start - x.shape[1]).float()

    def _result(self, name: str, module: NeuralModule, lam: float) -> Fitted:
        epochs, best = int(module.epochs_done), int(module.best_epoch)
        notes = []
        if best == 0:
            notes.append("Training never lowered the validation error; the initial model is kept.")
        elif epochs - best < self.patience:
            limit = "model.epochs" if epochs >= self.epochs else "trainer.max_epochs"
            notes.append(f"Validation error still fell after {best} epochs: raise {limit}.")
        return Fitted(
            name=name,
            model=None,
            lam=lam,
            predict=partial(_predict, module.best, self.context, 4 * self.batch_size),
            context=self.context,
            details={"epochs": epochs, "best_epoch": best},
            notes=notes,
        )


@dataclass(frozen=True, kw_only=True)
class NetworkFitter(_NeuralFitter):
    """A `GraphNetwork` alone."""

    hidden: int = 16
    layers: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, "model", hidden=whole(1), layers=whole(0))

    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        network = GraphNetwork(data.graph, data.dim, self.context, self.hidden, self.layers)
        return self._result("network", self._train(network, data, session), 0.0)


@dataclass(frozen=True, kw_only=True)
class HybridFitter(NetworkFitter):
    """A `Hybrid`. It starts as the exact TV fit, and `ProximalAdam` then trains both parts."""

    lags: int | None = None
    bias: bool | None = None
    lam: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_lags_and_bias(self)
        check_fields(self, "model", lam=optional(AMOUNT))

    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        train = data.moments("train", self.lags, self.bias)
        lds = data.new_model(self.lags, self.bias)
        hybrid = Hybrid(lds, self.context, self.hidden, self.layers)
        shape: dict[str, Any] = {"lags": lds.lags, "bias": lds.b is not None}
        if self.lam is None:
            path = fit_path(train, data.graph, **shape)
            start = path.select(data.moments("val", self.lags, self.bias))
        else:
            start = fit(train, data.graph, self.lam, **shape)
        lds.set_coefficients(start.model.coefficients())
        lam = float(start.lam)
        module = self._train(hybrid, data, session, lam)
        best, result = cast(Hybrid, module.best), self._result("hybrid", module, lam)
        return replace(result, model=best.lds, network=best, penalty="neural")


@dataclass(frozen=True, kw_only=True)
class ContextFitter(_NeuralFitter):
    """A `ContextLDS`, which learns a λ for each coefficient and a weight for each edge."""

    context: int = 48
    lr: float = 0.05
    batch_size: int = 16
    epochs: int = 30
    patience: int = 4
    lags: int | None = None
    bias: bool | None = None
    lam: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_lags_and_bias(self)
        check_fields(self, "model", lam=optional(AMOUNT))

    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        shape = data.new_model(self.lags, self.bias)
        if self.context <= shape.lags:
            raise InputError(f"model.context is {self.context}; it must exceed the lags.")
        lam = self.lam
        if lam is None:
            # A fraction of the noise in one node's gradient, so that some edges fuse and some not.
            variance = float(data.series("train").square().nanmean())
            lam = 0.1 * variance * math.sqrt(self.context) / data.num_nodes
        lams = torch.full((data.dim, shape.num_features), float(lam))
        layer = ContextLDS(
            data.num_nodes, data.dim, data.graph, lams, lags=shape.lags, bias=shape.b is not None
        )
        module = self._train(layer, data, session)
        return self._result("context", module, float(cast(ContextLDS, module.best).lam.mean()))


@torch.no_grad()
def _predict(model: nn.Module, context: int, batch_size: int, x: Tensor) -> Tensor:
    """[nodes, time, dim] to one-step predictions [nodes, time − context + 1, dim]."""
    windows = x.unfold(1, context, 1).permute(1, 0, 3, 2)
    return torch.cat([model(batch) for batch in windows.split(batch_size)])[:, :, 0].transpose(0, 1)


def _pad(x: Tensor, steps: int) -> Tensor:
    return nn.functional.pad(x, (0, 0, steps, 0), value=math.nan)


class _EpochBar(ProgressBar):
    """One bar for all epochs, which are short."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: tqdm | None = None
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def on_train_start(self, trainer: L.Trainer, pl_module: Any) -> None:
        self._bar = tqdm(
            desc="training",
            total=trainer.max_epochs,
            initial=trainer.current_epoch,
            bar_format="{desc:<10} {n_fmt:>3}/{total_fmt} |{bar:20}| {elapsed}{postfix}",
            mininterval=0.1 if sys.stderr.isatty() else 10,  # a log file keeps every redraw
            disable=not self._enabled,
        )

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        assert self._bar is not None
        self._bar.set_postfix_str(f"best validation {pl_module.best_mse:.4g}", refresh=False)
        self._bar.update()

    def teardown(self, trainer: L.Trainer, pl_module: Any, stage: str) -> None:
        if self._bar is not None:
            self._bar.close()
