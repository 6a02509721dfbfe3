"""`model=auto`: `tvlds.tune` on everything before the test period."""

from __future__ import annotations

from dataclasses import dataclass

from tvlds.estimators.tuning import tune
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session


@dataclass(frozen=True)
class AutoFitter:
    """Cross-validates and fits on the training and validation periods and the buffer between them.

    Args:
        lags: past states per prediction; None chooses.
        bias: whether the model has a constant term; None chooses.
    """

    lags: int | None = None
    bias: bool | None = None

    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        x = data.transform(data.x[:, data.splits.train.start - 1 : data.splits.val.stop])
        fit = tune(x, data.graph, lags=self.lags, bias=self.bias)
        description = fit.settings["description"]
        return Fitted(
            name="auto",
            model=fit.model,
            lam=float(fit.lam),
            penalty="tuned",
            kkt=fit.kkt,
            settings=fit.settings,
            uses_validation=True,
            details={"description": description},
            notes=[f"auto chose {description} It is fitted on the validation period too."],
        )
