"""How the files in this folder were made. They stand for users' own: do not run this again."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tvlds
from tvlds.design.transforms import Transform
from tvlds.forecasting import Forecaster, Recipe

FOLDER = Path(__file__).parent
NODES, STEPS, TRAIN = 6, 110, 100


def shops():
    """Business days with a weekly cycle, a promotion, a leader, two regimes, a fault and a gap."""
    random = np.random.default_rng(0)
    days = pd.bdate_range("2022-01-03", periods=STEPS)
    x, promo = random.normal(size=(NODES, STEPS, 2)), random.random((NODES, STEPS)) < 0.3
    x[1, 1:, 0] = x[0, :-1, 0] + 0.2 * x[1, 1:, 0]
    for step in range(1, STEPS):
        x[:, step] += np.repeat([0.9, -0.4], NODES // 2)[:, None] * x[:, step - 1]
    x[..., 0] += 50 + 6 * (days.dayofweek == 4) + 5 * promo
    x[5] *= 1000
    x[2, 60, 0], x[3, TRAIN - 1] = 4800, np.nan
    index = pd.MultiIndex.from_product([list("abcdef"), days], names=["station", "date"])
    frame = pd.DataFrame(x.reshape(-1, 2).round(2), index, ["sales", "balance"])
    place = np.arange(NODES).repeat(STEPS) / 10
    frame = frame.assign(promo=1 * promo.ravel(), longitude=8 + place, latitude=50 + place % 0.2)
    frame = frame.reset_index().round({"longitude": 1, "latitude": 1})
    fresh = frame[frame.date >= days[TRAIN]].copy()
    fresh.loc[fresh.date >= days[-3], ["sales", "balance"]] = np.nan
    return frame[frame.date < days[TRAIN]], fresh


def write():
    past, fresh = shops()
    fresh.to_csv(FOLDER / "fresh.csv", index=False)
    data = tvlds.read_table(past, variables=["sales", "balance"], neighbors=2, missing=4800)
    transform = Transform.fit(data.x)
    model = tvlds.fit(transform(data.x), data.edge_index, 0.3, lags=2).model
    periods = {"fitted": slice(70), "calibration": slice(70, None)}
    forecasters = {
        "recursive": Forecaster.from_fit(model, data, Recipe(0.3), transform=transform, **periods),
        "direct": Forecaster.fit(past, 3, 5, "promo", neighbors=2),
    }
    tables = []
    for name, forecaster in forecasters.items():
        forecaster.save(FOLDER / f"{name}.pt")
        for case, source in (("saved", None), ("fresh", FOLDER / "fresh.csv")):
            tables.append(forecaster.predict(source, 3, 0.8).assign(model=name, case=case))
    pd.concat(tables).to_csv(FOLDER / "expected.csv", index=False, float_format="%.9g")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        write()
