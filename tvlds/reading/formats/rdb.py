"""The RDB tables of the US Geological Survey: comments, a header and a row of field widths."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvlds.reading.cells import TEXT, Table, joined, matches
from tvlds.reading.formats.header import table_from_rows
from tvlds.reading.options import Options
from tvlds.reading.wording import listing

ZONES = {"AST": -4, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
ZONES |= {"PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "GST": 10, "UTC": 0, "GMT": 0}
REASONS = r"(?i)^(ice|eqp|ssn|bkw|dis|rat|mnt|fld|dry|pr|zfl|tst|\*\*\*)$"  # why there is no value

_HEADER = re.compile(rb"(?m)^([^#\n][^\n]*)\n\d+[sndSND](?:\t\d+[sndSND])+[\t ]*$")
_SERIES = re.compile(r"\d+_(\d{5}(?:_\d{5})?(?:_cd)?)")  # a gauge's own number, then the codes
_SITE = re.compile(r"(?m)^#\s+[A-Z]{4,5}\s+(\d{8,15})\s+(\S.*?)\s*$")
_PARAMETER = re.compile(r"(?m)^#\s+\d+\s+(\d{5})\s+(?:(\d{5})\s+)?(\S.*?)\s*$")


def is_rdb(text: bytes, name: str) -> bool:
    return bool(_HEADER.search(text[: 2**20 if text.startswith(b"#") else 2**12]))


def read_rdb(text: bytes, name: str, options: Options) -> list[Table]:
    """A table for each header, as each gauge has its own."""
    comments = b"\n".join(re.findall(rb"(?m)^#.*", text)).decode()
    sites = dict(_SITE.findall(comments))
    for parameter, statistic, meaning in _PARAMETER.findall(comments):
        options.note(f"{'_'.join(filter(None, [parameter, statistic]))} is {meaning}.")
    found = list(_HEADER.finditer(text))
    tables, line, position = [], 1, 0
    for start, stop in zip(found, [each.start() for each in found[1:]] + [None], strict=True):
        line, position = line + text.count(b"\n", position, start.end()), start.end()
        lines = enumerate(text[position:stop].decode().split("\n"), line)
        rows = (
            (number, row.split("\t")) for number, row in lines if row.strip()[:1] not in ("", "#")
        )
        header = _shared_names(start[1].decode().rstrip().split("\t"), options)
        tables.append(_tidy(table_from_rows(name, header, rows, options), sites, options))
    return [table for table in tables if len(table)] or tables[:1]


def _shared_names(header: list[str], options: Options) -> list[str]:
    """The same parameter has the same name at every gauge. A second sensor keeps its own."""
    asked = {found[1]: name for name in options.variables if (found := _SERIES.fullmatch(name))}
    names: list[str] = []
    for name in header:
        if (found := _SERIES.fullmatch(name)) and name not in options.variables:
            shared = str(asked.get(found[1], found[1]))
            name = name if shared in names or shared in header else shared
        names.append(name)
    return names


def _tidy(table: Table, sites: dict[str, str], options: Options) -> Table:
    header, columns = list(table.header), list(table.columns)
    for column, name in enumerate(header):
        if name[:1].isdigit() and not name.endswith("_cd"):
            cells = table.text(column)
            if (excused := matches(cells, REASONS)).any():
                reasons = sorted(cells.filter(excused).unique().to_pylist())
                options.note(f"{name}: the remarks {listing(reasons)} count as missing.")
                columns[column] = pc.if_else(excused, pa.scalar("", TEXT), cells)
    if "tz_cd" in header and "datetime" in header:
        time, zones = header.index("datetime"), table.text(header.index("tz_cd")).to_pylist()
        offsets = [f"{ZONES[zone]:+03}:00" if zone in ZONES else "" for zone in zones]
        columns[time] = joined([table.text(time), pa.array(offsets, TEXT)], "")
    if sites and "site_no" in header and "station_nm" not in header:
        codes = table.text(header.index("site_no")).to_pylist()
        header.append("station_nm")
        columns.append(pa.array([sites.get(code, "") for code in codes], TEXT))
    return Table(table.name, header, columns, np.asarray(table.lines), separator=",")
