"""`model=lds`: the paper's estimator, with λ selected on the validation period."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import lightning as L

from tvlds.errors import InputError
from tvlds.training.callbacks import HistoryReplay, PathCheckpoint, PathProgressBar
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session, check_lags_and_bias
from tvlds.training.module import GraphLDSModule
from tvlds.training.rules import (
    AMOUNT,
    FLAG,
    SHARE,
    check_fields,
    either,
    one_of,
    one_or_more,
    optional,
    whole,
)

# Settings of gradient steps and of batches. An exact fit to the whole period has neither.
_INAPPLICABLE = (
    "accumulate_grad_batches",
    "check_val_every_n_epoch",
    "gradient_clip_algorithm",
    "gradient_clip_val",
    "limit_train_batches",
    "limit_val_batches",
    "overfit_batches",
    "precision",
    "val_check_interval",
)
_LAM = either(
    one_or_more(AMOUNT), one_of("theory"), wanted="a number (0 or more), a list of such, or theory"
)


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

    def __post_init__(self) -> None:
        check_lags_and_bias(self)
        check_fields(
            self,
            "model",
            penalty=one_of("tv", "laplacian", "group_lasso"),
            lam=optional(_LAM),
            theory_multiplier=AMOUNT,
            num_lams=whole(1, 10_000),
            early_stop=optional(FLAG),
            tol=optional(SHARE),
            max_iter=optional(whole(1)),
        )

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
        ignored = [key for key in session.trainer_options if key in _INAPPLICABLE]
        options = {k: v for k, v in session.trainer_options.items() if k not in ignored}
        _search(module, data, replace(session, trainer_options=options))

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
            notes=[
                f"trainer.{key} does not apply to an exact fit, and is ignored." for key in ignored
            ],
        )

    def _lams(self, data: NetworkDataModule) -> float | Sequence[float] | None:
        if not isinstance(self.lam, str):
            return self.lam
        if self.penalty != "tv" or (data.graph.weight != 1).any():
            raise InputError("model.lam=theory holds only for penalty=tv on an unweighted graph.")
        from tvlds.theory import theoretical_lam

        return theoretical_lam(data.moments("train"), data.graph, multiplier=self.theory_multiplier)


def _search(module: GraphLDSModule, data: NetworkDataModule, session: Session) -> None:
    """Walk the path, and leave last.ckpt to resume from and best.ckpt with the selected weights."""
    last = session.checkpoints / "last.ckpt"
    callbacks: list[L.Callback] = [HistoryReplay(), *session.path_callbacks, PathCheckpoint(last)]
    if session.trainer_options.get("enable_progress_bar", True):
        callbacks.append(PathProgressBar())
    # A kill loses buffered events, so those of an earlier attempt are written again in full.
    for events in Path(session.logger.log_dir).glob("events.out.tfevents.*"):
        events.unlink()
    # The whole period is one batch, so further processes would only repeat the work.
    epochs = session.trainer_options.get("max_epochs", -1)
    trainer = session.trainer(callbacks, max_epochs=epochs, devices=1, strategy="auto")
    trainer.fit(module, data, ckpt_path=last if last.exists() else None)
    if not module.history:
        raise InputError("The trainer stopped before the first fit. Raise trainer.max_steps.")
    module.model.zero_grad()
    trainer.save_checkpoint(session.checkpoints / "best.ckpt", weights_only=True)
