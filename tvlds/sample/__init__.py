"""A small simulated data set for the manual's examples. `generate.py` writes it."""

from pathlib import Path

import pandas as pd

READINGS = Path(__file__).with_name("readings.csv")


def sample_data() -> pd.DataFrame:
    """Simulated daily PM10 readings: 24 stations, 210 days, and a few gaps.

    Every station has its own level and a weekly cycle. A departure from these decays slowly at
    the twelve western stations (coefficient 0.85) and quickly at the twelve eastern ones (0.25).

    Returns:
        One row per station and day, with the columns date, station, longitude, latitude and pm10.

    Example:
        >>> frame = sample_data()
        >>> frame["station"].nunique(), frame["date"].nunique()
        (24, 210)
    """
    return pd.read_csv(READINGS, parse_dates=["date"])
