"""Write the sample: `python -m tvlds.sample.generate`."""

import numpy as np
import pandas as pd

from tvlds.sample import READINGS

COLUMNS, ROWS, DAYS = 6, 4, 210
WEST, EAST = 0.85, 0.25
WEEKLY_CYCLE = np.array([1.0, 2.0, 2.5, 2.5, 1.5, -3.5, -6.0])  # Monday first
MISSING_SHARE = 0.01


def generate() -> pd.DataFrame:
    """The rows of `readings.csv`: a level, a weekly cycle and an AR(1) process per station."""
    rng = np.random.default_rng(0)
    column, row = np.divmod(np.arange(COLUMNS * ROWS), ROWS)
    west, count = column < COLUMNS // 2, len(column)
    stations = pd.DataFrame(
        {
            "station": [
                f"{'W' if west[i] else 'E'}{i % (count // 2) + 1:02}" for i in range(count)
            ],
            "longitude": (8 + 0.45 * column + rng.uniform(-0.12, 0.12, count)).round(2),
            "latitude": (50 + 0.3 * row + rng.uniform(-0.08, 0.08, count)).round(2),
        }
    )
    dates = pd.date_range("2024-01-01", periods=DAYS, name="date")
    departures = rng.normal(0, 2, (DAYS, count))
    for day in range(1, DAYS):
        departures[day] += np.where(west, WEST, EAST) * departures[day - 1]
    values = rng.uniform(22, 34, count) + WEEKLY_CYCLE[dates.day_of_week, None] + departures
    table = dates.to_frame(index=False).merge(stations, how="cross")
    table["pm10"] = values.ravel().round(1)
    complete_ends = (table["date"] < dates[7]) | (table["date"] >= dates[-7])
    return table[complete_ends | (rng.random(len(table)) > MISSING_SHARE)].reset_index(drop=True)


if __name__ == "__main__":
    generate().to_csv(READINGS, index=False, lineterminator="\n")
