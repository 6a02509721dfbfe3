"""`model=auto`: `Forecaster.fit`, once for the test and once on all the data."""

from __future__ import annotations

import copy
import math
import warnings
from dataclasses import dataclass

from torch_geometric.data import Data

from tvlds.design.seasons import Season, SeasonSetting
from tvlds.forecasting import Forecaster
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session, check_lags_and_bias
from tvlds.training.rules import Rule, either, number, one_of, one_or_more, optional

_ONE_SEASON = either(
    number(lambda steps: steps >= 2, ""),
    one_of("day", "week", "month", "year"),
    Rule(lambda value: isinstance(value, Season), ""),
    wanted="",
)
_SEASON = either(
    one_of("auto"),
    one_or_more(_ONE_SEASON),
    wanted="auto, null, a number of steps from 2 up, day, week, month, year, or a list of seasons",
)


@dataclass(frozen=True)
class DirectFitter:
    """Fits up to the end of the validation period for the test, and on everything to forecast.

    The arguments are those of `Forecaster.fit`.
    """

    season: SeasonSetting = "auto"
    lags: int | None = None
    bias: bool | None = None

    def __post_init__(self) -> None:
        optional(_SEASON).check("model.season", self.season)
        check_lags_and_bias(self)

    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        def fit(series: Data) -> Forecaster:
            options = {"lags": self.lags, "bias": self.bias, "log": data.transform.log}
            return Forecaster.fit(series, session.steps, self.season, **options)  # type: ignore[arg-type]

        before_test = copy.copy(data.source)
        period = slice(data.splits.train.start - 1, data.splits.val.stop)
        before_test.x, before_test.times = data.source.x[:, period], data.source.times[period]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the run shows the final one's notes
            tested, final = fit(before_test), fit(data.source)
        return Fitted(
            name="auto",
            model=None,
            lam=math.nan,
            forecaster=final,
            tested=tested,
            details={
                "description": final.state.describe(),
                "seasons": [season.period for season in final.seasons],
            },
            notes=session.unused_trainer("auto"),
        )
