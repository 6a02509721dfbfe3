"""One year of daily readings, prepared as in the paper: transformed, filtered and filled."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from torch_geometric.data import Data

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.reading.airdata_parameters import is_meteorological, parameter_code, variable_name
from tvlds.studies.air_sources import SETTINGS

TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": np.asarray,
    "log": np.log,
    "loglog": lambda values: np.log(np.log1p(values)),
}


@dataclass(frozen=True, eq=False)
class Year:
    """The stations kept for one year.

    Attributes:
        values: [stations, days], transformed; NaN only before a station's first reading
        observed: [stations, days], False where a value is missing or was carried forward
        pos: [stations, 2]
        reporting: how many stations had any reading, before the filter
        nonpositive: how many readings a logarithm could not take
    """

    values: np.ndarray
    observed: np.ndarray
    pos: np.ndarray
    spherical: bool
    reporting: int
    nonpositive: int


def transform_of(variable: str | int, transforms: Mapping[str, str]) -> str:
    """The variable's entry. An AirData parameter without one gets log, or none if it is weather."""
    listed = {str(name).lower(): transform for name, transform in transforms.items()}
    if str(variable).lower() in listed:
        return listed[str(variable).lower()]
    try:
        usual = "none" if is_meteorological(parameter_code(variable)) else "log"
    except InputError as error:
        raise InputError(
            f"{error} For a variable of another source, add +{SETTINGS}.transforms.{variable}=log "
            "(or none, or loglog)."
        ) from None
    return listed.get(variable_name(variable), usual)


def clean_year(
    data: Data,
    year: int,
    transform: str,
    floor: float | None = None,
    max_missing: float = 0.05,
    days: int | None = None,
) -> Year:
    """Transform a year, keep stations that miss less than `max_missing` of it, and fill their gaps.

    Args:
        data: one daily variable with coordinates, as the readers give it
        transform: "none", "log", or "loglog" for log(log(1 + x))
        floor: under a logarithm, readings below it are raised to it. With None, zero and negative
            readings become missing: they count against their station, and are filled like a gap.
        days: use only the year's first days
    """
    if transform not in TRANSFORMS:
        raise InputError(
            f"{SETTINGS}.transforms has {transform!r}. Choose from {', '.join(TRANSFORMS)}."
        )
    if floor is not None and not floor > 0:
        raise InputError(
            f"{SETTINGS}.cleaning.floor is {floor}, but a logarithm needs it above 0. "
            "Or set it to null."
        )
    if not 0 < max_missing <= 1:
        raise InputError(
            f"{SETTINGS}.cleaning.max_missing is {max_missing}, but it is a share: 0.05 means 5%."
        )
    readings = _daily_readings(data, year, days)
    reporting, nonpositive = int(np.isfinite(readings).any(axis=1).sum()), 0
    if transform != "none":
        nonpositive = int((readings <= 0).sum())
        readings = (
            np.where(readings > 0, readings, np.nan) if floor is None else readings.clip(floor)
        )

    observed, pos = np.isfinite(readings), data.pos.numpy()
    kept = ((~observed).mean(axis=1) < max_missing) & np.isfinite(pos).all(axis=1)
    if kept.sum() < 2:
        raise InputError(
            f"In {year}, {kept.sum()} of {reporting} reporting stations miss less than "
            f"{max_missing:.0%} of {observed.shape[1]} days, and a graph needs two. The data "
            f"run from {data.times[0].date()} to {data.times[-1].date()}. Choose other years "
            f"with experiment.grid.year, raise {SETTINGS}.cleaning.max_missing, or shorten the "
            f"year with {SETTINGS}.cleaning.days."
        )
    values = pd.DataFrame(TRANSFORMS[transform](readings[kept])).ffill(axis=1).to_numpy()
    return Year(values, observed[kept], pos[kept], bool(data.spherical), reporting, nonpositive)


def _daily_readings(data: Data, year: int, days: int | None) -> np.ndarray:
    """[stations, days] from 1 January, whatever part of the year the data cover."""
    if not isinstance(data.times, pd.DatetimeIndex) or data.times.freqstr != "D":
        raise InputError("The air-quality protocol needs one reading a day, with dates.")
    if data.x.shape[-1] != 1:
        raise InputError(
            f"The protocol is for one variable, but the data hold {', '.join(data.variables)}. "
            "Choose one with data.variables."
        )
    if data.pos is None:
        raise InputError(
            "The protocol joins nearest stations. Give coordinates with data.stations."
        )
    calendar = pd.date_range(f"{as_count(year, 'year')}-01-01", f"{year}-12-31")
    if days is not None:
        calendar = calendar[: as_count(days, f"{SETTINGS}.cleaning.days")]
    frame = pd.DataFrame(data.x[..., 0].numpy(), columns=data.times.normalize())
    return frame.reindex(columns=calendar).to_numpy()
