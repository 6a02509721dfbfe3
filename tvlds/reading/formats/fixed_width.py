"""Text aligned in columns, whose cells may hold spaces or be blank, as in station lists."""

import re

import numpy as np

from tvlds.reading.cells import Table
from tvlds.reading.formats.header import SAMPLE_ROWS, is_numeric, table_from_rows
from tvlds.reading.options import Options
from tvlds.reading.roles import HEADER_NAMES, role_key

# NOAA's ghcnd-stations.txt has no header.
_GHCN = re.compile(r"[A-Z]{2}[A-Z0-9-]{9} [ \d.-]{3}\.\d{4} [ \d.-]{4}\.\d{4} ")
GHCN_COLUMNS = {"id": 0, "latitude": 12, "longitude": 21, "elevation": 31, "state": 38}
GHCN_COLUMNS |= {"name": 41, "networks": 72}

_RULE = re.compile(r"[-=_+ ]*")


def read_fixed_width(text: bytes, name: str, options: Options) -> Table | None:
    """None if splitting at every space gives even rows, or if the columns are not aligned."""
    if b"\t" in text or b'"' in text[:200]:
        return None
    numbered = enumerate(text.decode().split("\n"), 1)
    lines = [(number, line.rstrip()) for number, line in numbered if not _RULE.fullmatch(line)]
    if lines and _GHCN.match(lines[0][1]):
        return _cut(name, list(GHCN_COLUMNS), list(GHCN_COLUMNS.values()), lines, options)
    scores = [
        len(HEADER_NAMES.intersection(map(role_key, line.split()[:100])))
        if _aligned_below(lines, index)
        else 0
        for index, (_, line) in enumerate(lines[:SAMPLE_ROWS])
    ]
    if not any(scores):
        return None
    top = scores.index(max(scores))
    header, lines = lines[top][1], lines[top + 1 :]
    words = header.split()
    if all(len(line.split()) == len(words) for _, line in lines):
        return None
    body = [line for _, line in lines]
    if _straddles_numbers(header, body):
        rows = _split_after_numbers(body, len(words))
        numbers = (number for number, _ in lines)
        return table_from_rows(name, words, zip(numbers, rows, strict=True), options)
    starts = [start for start, stop in _fields([header, *body]) if header[start:stop].strip()]
    if len(starts) < max(2, len(words) / 2):
        return None
    starts[0] = 0
    return _cut(name, _cells(header, starts), starts, lines, options)


def _aligned_below(lines: list[tuple[int, str]], index: int) -> bool:
    """Whether the next lines hold numbers and have blank columns in common."""
    below = [line for _, line in lines[index + 1 : index + 21]]
    numbers = all(any(map(is_numeric, line.split())) for line in below[:3])
    return len(below) > 1 and numbers and len(_fields(below)) > 2


def _fields(lines: list[str]) -> list[tuple[int, int]]:
    """The stretches between the columns that are blank in all lines."""
    used = np.zeros(max(map(len, lines)) + 2, dtype=np.int8)
    for start in range(0, len(lines), 1000):
        letters = np.array(lines[start : start + 1000])[:, None].view(np.uint32)
        used[1 : letters.shape[1] + 1] |= (letters > ord(" ")).any(axis=0)
    edges = np.flatnonzero(np.diff(used)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _straddles_numbers(header: str, body: list[str]) -> bool:
    """Whether the header is not aligned with the rows, as in the German weather service's lists."""
    numeric = [
        (start, stop) for start, stop in _fields(body) if is_numeric(body[0][start:stop].strip())
    ]
    spans = (word.span() for word in re.finditer(r"\S+", header))
    return any(sum(a < stop and start < b for a, b in numeric) > 1 for start, stop in spans)


def _split_after_numbers(body: list[str], width: int) -> list[list[str]]:
    """Leading numbers end at any space, and the texts after them at two."""
    rows = [line.split() for line in body]
    leading = 1
    while leading < width - 1 and all(
        is_numeric("".join(row[leading : leading + 1])) for row in rows
    ):
        leading += 1
    rests = ("".join(line.split(maxsplit=leading)[leading:]) for line in body)
    texts = (
        re.split(r"\s{2,}", rest, maxsplit=max(width - leading - 1, 0) or -1) for rest in rests
    )
    return [
        (row[:leading] + rest + [""] * width)[:width] for row, rest in zip(rows, texts, strict=True)
    ]


def _cells(line: str, starts: list[int]) -> list[str]:
    return [line[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=True)]


def _cut(
    name: str, header: list[str], starts: list[int], lines: list[tuple[int, str]], options: Options
) -> Table:
    rows = ((number, _cells(line, starts)) for number, line in lines)
    return table_from_rows(name, header, rows, options)
