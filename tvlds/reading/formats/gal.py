"""GAL files, in which GeoDa, PySAL and spdep list each area's neighbours."""

import re
from itertools import islice

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, NeighbourList, Table
from tvlds.reading.options import Options
from tvlds.reading.wording import quote

_START = re.compile(rb"\s*(\d+|0 +\d+ +[^\d\s]\S* +\S+) *\n[^\s,;]+ +\d+ *\n")


def is_gal(text: bytes, name: str) -> bool:
    return name.lower().endswith(".gal") or bool(_START.match(text[:1000]))


def read_gal(text: bytes, name: str, options: Options) -> list[Table]:
    """After the number of areas, each has its id, its number of neighbours and their ids."""
    first, _, rest = text.decode().strip().partition("\n")
    words = iter(rest.split())
    areas, sources, targets = [], [], []
    for area in words:
        number = next(words, "")
        neighbours = list(islice(words, int(number))) if number.isdecimal() else []
        if not number.isdecimal() or len(neighbours) < int(number):
            raise InputError(f"{name} is not a whole GAL file: it breaks off at {quote(area)}.")
        areas.append(area)
        sources += [area] * len(neighbours)
        targets += neighbours
    if str(len(areas)) not in first.split()[:2]:
        raise InputError(
            f"{name} lists {len(areas):,} areas, but its first line is {quote(first)}. "
            "Export the GAL file again."
        )
    columns = [pa.array(sources, TEXT), pa.array(targets, TEXT)]
    links = 1 + np.arange(len(sources))
    return [NeighbourList(name, ["source", "target"], columns, links, "link", areas=areas)]
