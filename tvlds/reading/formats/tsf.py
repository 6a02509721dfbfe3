"""The .tsf files of the Monash time series forecasting archive."""

import re

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Table
from tvlds.reading.options import Options
from tvlds.reading.wording import listing, quote

MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
SECONDS = {"weekly": 604_800, "daily": 86_400, "hourly": 3_600, "half_hourly": 1_800}
SECONDS |= {"minutely": 60, "hours": 3_600, "minutes": 60, "seconds": 1}

_DATA = re.compile(rb"(?mi)^@data[ \t]*$")


def is_tsf(text: bytes, name: str) -> bool:
    head = text[: 2**16]
    return bool(_DATA.search(head) and re.search(rb"(?mi)^@attribute \S+ (string|date)", head))


def read_tsf(text: bytes, name: str, options: Options) -> list[Table]:
    """A long table. Each line holds a series' attributes and then its values."""
    head, body = (part.decode() for part in _DATA.split(text, maxsplit=1))
    attributes = re.findall(r"(?mi)^@attribute\s+(\S+)\s+(\S+)", head)
    kinds = [kind for _, kind in attributes]
    frequency = re.search(r"(?mi)^@frequency\s+(\S+)", head)
    named = kinds.index("string") if "string" in kinds else None
    dated = kinds.index("date") if "date" in kinds and frequency else None
    if unused := [key for index, (key, _) in enumerate(attributes) if index not in (named, dated)]:
        options.note(f"{name}: the attributes {listing(unused)} are not used.")
    names: list[str] = []
    times, values, lines = [], [], []
    for number, line in enumerate(body.split("\n"), head.count("\n") + 1):
        if not line.strip() or line.startswith("#"):
            continue
        *cells, series = line.strip().split(":")
        try:
            if len(cells) != len(kinds):
                raise ValueError(f"{len(kinds)} attributes are declared, and it has {len(cells)}")
            values.append(np.array(series.replace("?", "nan").split(","), dtype=np.float64))
            steps = np.arange(len(values[-1]))
            if dated is not None and frequency:
                steps = _times(cells[dated], frequency[1].lower(), steps)
        except ValueError as error:
            raise InputError(
                f"{name}, line {number} is not a series of a .tsf file: {error}."
            ) from None
        names.append(str(len(names)) if named is None else cells[named])
        times.append(steps)
        lines.append(number)
    if not names:
        raise InputError(f"{name} has no series. Download it again.")
    row = np.repeat(np.arange(len(names)), list(map(len, values)))
    columns = [pa.array(np.concatenate(times)), pa.array(np.concatenate(values))]
    header = ["node", "step" if dated is None else "date", "value"]
    return [Table(name, header, [pa.array(names, TEXT).take(row), *columns], np.array(lines)[row])]


def _times(start: str, frequency: str, steps: np.ndarray) -> np.ndarray:
    day, _, clock = start.partition(" ")
    first = np.datetime64(f"{day}T{clock.replace('-', ':') or '00'}", "s")
    if frequency in MONTHS:
        return (first.astype("datetime64[M]") + MONTHS[frequency] * steps).astype("datetime64[s]")
    number, unit = re.fullmatch(r"(?:(\d+)_)?(.*)", frequency).groups()  # type: ignore[union-attr]
    if unit not in SECONDS:
        raise ValueError(f"the frequency {quote(frequency)} is unknown")
    return first + int(number or 1) * SECONDS[unit] * steps
