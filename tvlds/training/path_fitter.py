"""`model=lds`: the paper's estimator, with λ selected on the validation period."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import lightning as L
from lightning.pytorch.callbacks import ModelCheckpoint

from tvlds.errors import InputError
from tvlds.training.callbacks import HistoryReplay, PathProgressBar
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session
from tvlds.training.module import GraphLDSModule


@dataclass(frozen=True)
class PathFitter:
    """Trains a `GraphLDSModule`, going on from the last finished λ if there is a checkpoint.

    `lags` and `bias` default to the data module's. `lam="theory"` takes the λ of the paper's
    theorem, times `theory_multiplier`. The rest are the module's arguments.
    """

    lags: int | None = None
    bias: bool | None = None
    penalty: str = "tv"
    lam: float | Sequence[float] | str | None = None
    theory_multiplier: float = 1.0
    num_lams: int = 50
    early_stop: bool | None = None
    tol: float | None = None
    max_iter: int | None = None

    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        data = copy.copy(data)
        data.lags = data.lags if self.lags is None else self.lags
        data.bias = data.bias if self.bias is None else self.bias
        module = GraphLDSModule(
            data.new_model(),
            lams=self._lams(data),
            num_lams=self.num_lams,
            penalty=self.penalty,
            early_stop=self.early_stop,
            tol=self.tol,
            max_iter=self.max_iter,
        )
        directory = session.checkpoints
        # In this order, a kill between the two saves repeats the epoch and so loses no best.
        callbacks: list[L.Callback] = [
            HistoryReplay(),
            *session.path_callbacks,
            ModelCheckpoint(
                directory, "best", "val_mse", save_weights_only=True, enable_version_counter=False
            ),
            ModelCheckpoint(directory, "last", enable_version_counter=False),
        ]
        if session.trainer_options.get("enable_progress_bar", True):
            callbacks.append(PathProgressBar())
        last = directory / "last.ckpt"
        # A kill loses buffered events, so those of an earlier attempt are written again in full.
        for events in Path(session.logger.log_dir).glob("events.out.tfevents.*"):
            events.unlink()
        # The whole period is one batch, so further processes would only repeat the work.
        epochs = session.trainer_options.get("max_epochs", -1)
        trainer = session.trainer(callbacks, max_epochs=epochs, devices=1, strategy="auto")
        trainer.fit(module, data, ckpt_path=last if last.exists() else None, weights_only=True)

        module.model.zero_grad()
        best = module.history[module.best_epoch]
        details = {"groups": best["groups"], "lams_tried": len(module.history)}
        return Fitted(
            self.penalty,
            module.model,
            best["lam"],
            self.penalty,
            best["kkt"],
            history=module.history,
            details={**details, "lams_planned": len(module.lams or ())},
        )

    def _lams(self, data: NetworkDataModule) -> float | Sequence[float] | None:
        if not isinstance(self.lam, str):
            return self.lam
        if self.penalty != "tv" or (data.graph.weight != 1).any():
            raise InputError("model.lam=theory holds only for penalty=tv on an unweighted graph.")
        from tvlds.theory import theoretical_lam

        return theoretical_lam(data.moments("train"), data.graph, multiplier=self.theory_multiplier)
