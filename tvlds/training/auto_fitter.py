"""`model=tune`: `tvlds.tune` on everything before the test period."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from tvlds.estimators.tuning import tune
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session, check_lags_and_bias


@dataclass(frozen=True)
class TuneFitter:
    """Cross-validates and fits on the training and validation periods and the buffer between them.

    Args:
        lags: past states per prediction; None chooses.
        bias: whether the model has a constant term; None chooses.
    """

    name: ClassVar[str] = "tune"
    lags: int | None = None
    bias: bool | None = None

    def __post_init__(self) -> None:
        check_lags_and_bias(self)

    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        x = data.transform(data.x[:, data.splits.train.start - 1 : data.splits.val.stop])
        fit = tune(x, data.graph, lags=self.lags, bias=self.bias)
        description = fit.settings["description"]
        note = f"{self.name} chose {description} It is fitted on the validation period too."
        return Fitted(
            name=self.name,
            model=fit.model,
            lam=float(fit.lam),
            penalty="tuned",
            kkt=fit.kkt,
            settings=fit.settings,
            uses_validation=True,
            details={"description": description},
            notes=[note, *session.unused_trainer(self.name)] if session else [note],
        )


class AutoFitter(TuneFitter):
    """The `_target_` of `model=auto` in configs saved by version 0.1, whose row is "auto"."""

    name = "auto"
