"""Read fresh data as the training data was read, on the model's time axis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.reading.cells import NotInTable
from tvlds.reading.options import COLUMNS, Options
from tvlds.reading.table import is_json, read_table, read_with

if TYPE_CHECKING:
    from torch_geometric.data import Data

# What the values mean holds for any file. How they are written may differ from file to file.
MEANING = (
    "variables",
    "inputs",
    "where",
    "aggregate",
    "absent",
    "timezone",
    "missing",
    "sentinels",
)
SPELLING = ("dayfirst", "time_format", "skip_unreadable", "encoding", "decimal", "separator")
SHAPE = ("layout", "header", "sheet", *COLUMNS)


def read_like(
    source: Any, reading: Mapping[str, Any] | None, timeline: Timeline, **options: Any
) -> Data:
    """Read `source` with the keywords of an earlier reading, and without a graph.

    A file in another layout or spelling is read as `read_table` finds it. The training data's
    period, stations and graph do not carry over.

    Args:
        source: anything that `read_table` takes.
        reading: the training data's `reading`, or None.
        timeline: the model's. Times within a quarter step of it are moved onto it.
        options: keywords of `read_table`, which take precedence.

    Returns:
        What `read_table` returns, with `times` on `timeline`.

    Raises:
        InputError: if the data is finer than `timeline` and `aggregate` does not say whether to
            sum or to average it, or if it is unusable.
    """
    reading = reading or {}
    if is_json(source):
        return read_table(source, **{"step": timeline.step, **options})
    given = {"graph": False, **options}
    if zone := getattr(timeline.origin, "tz", None):
        reading = {"timezone": str(zone), **reading}
    if given.pop("step", None) is not None:  # asks for the mean, as it does in `read_table`
        reading = {"aggregate": "mean", **reading}
    attempts = [
        {key: reading[key] for key in keys if key in reading}
        for keys in (MEANING + SPELLING + SHAPE, MEANING + SPELLING, MEANING)
    ]
    if len(reading.get("variables", ())) == 1:  # a single variable may go by any name
        attempts += [{k: v for k, v in each.items() if k != "variables"} for each in attempts[1:]]
    errors: list[InputError] = []
    position = source.tell() if hasattr(source, "seek") else None
    for number, keywords in enumerate(attempts):
        if keywords in attempts[:number]:
            continue
        if position is not None:
            source.seek(position)
        settings = Options(**{**keywords, **given})
        settings.timeline, settings.earlier = timeline, reading
        try:
            return read_with(source, settings)
        except InputError as error:
            errors.append(error)
    raise next((error for error in errors if not isinstance(error, NotInTable)), errors[0])
