"""The files of the US EPA's "Download Daily Data" page, with its older or its current headers."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow.compute as pc

from tvlds.errors import InputError
from tvlds.reading.airdata_files import published_tables
from tvlds.reading.airdata_rows import is_airdata
from tvlds.reading.assemble import assemble
from tvlds.reading.cells import Table, distinct, matches
from tvlds.reading.graphs.files import GraphFiles
from tvlds.reading.names import read_names
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Located, Records, concatenate
from tvlds.reading.roles import fold
from tvlds.reading.sources import load_tables
from tvlds.reading.wording import count, listing, setting

if TYPE_CHECKING:
    from torch_geometric.data import Data

SITE_DIGITS = 9  # state, county and site number; spreadsheets drop the leading zero
_CONCENTRATION = re.compile(
    r"daily[ _](?:mean|max[ _]\d+[-_ ]hour)[ _](.+?)[ _]concentration", re.IGNORECASE
)


def read_epa(path: object, stations: object = None, **options: Any) -> Data:
    """Read EPA daily data as one value for each site and day, on a nearest-neighbour graph.

    A site's instruments are averaged. Files for several years, states or pollutants can be read
    together; each pollutant is a variable. The keywords are those of `read_table`.

    Returns:
        What `read_table` returns. The yearly AirData files are recognised too.

    Raises:
        InputError: for a file of another kind, or one pollutant in two units.
    """
    settings = Options(stations=stations, **options)
    tables = load_series(path, settings)
    return read_epa_tables(tables, settings)


def load_series(path: object, options: Options) -> list[Table]:
    """The tables of `path`. AirData files as published take a faster way."""
    published = None if options.where else published_tables(path)
    return published or load_tables(path, "path", options)


def is_epa(table: Table) -> bool:
    return len(table.header) < 100 and None not in _columns(table)


def read_epa_tables(tables: list[Table], options: Options) -> Data:
    """The tables of either of the EPA's products: daily downloads, or yearly AirData files."""
    if all(map(is_airdata, tables)):
        from tvlds.reading.airdata import read_airdata_tables

        return read_airdata_tables(tables, options)
    for table in tables:
        if not is_epa(table):
            raise InputError(
                f"{table.name} is not from the EPA's Download Daily Data page, which has "
                f"Date, Site ID and Daily ... Concentration. It has {listing(table.header, 8)}. "
                "Read other tables with read_table (data=table on the command line)."
            )
    parts = [_records(table, options) for table in tables]
    _check_units(parts, options)
    records = concatenate(parts)
    for name, values in records.values.items():
        if low := np.count_nonzero(values <= 0):
            options.note(f"{name}: {count(low, 'reading')} of zero or less, kept as reported.")
    options.step = options.step or "1D"  # also where every site samples each third or sixth day
    files = GraphFiles.load(options)
    data = assemble(records, files, files.names(options), options, usual_dayfirst=False)
    data.source = "epa"
    return data


def _columns(table: Table) -> tuple[int | None, ...]:
    site = table.column_named("Site ID")
    values = (column for column, name in enumerate(table.header) if _CONCENTRATION.match(name))
    site = table.column_named("AQS Site ID") if site is None else site
    return table.column_named("Date"), site, next(values, None)


def _records(table: Table, options: Options) -> Records:
    date, site, value = (column for column in _columns(table) if column is not None)
    codes, sites = read_names(table.columns[site])
    padded = pc.if_else(pc.ascii_is_decimal(sites), pc.utf8_lpad(sites, SITE_DIGITS, "0"), sites)
    number, names = distinct(padded)
    node = number[codes]
    time, stamps = distinct(table.columns[date])
    numbers = read_numbers(table, [value], options)
    untimed = ~matches(stamps, r"\d")[time]
    numbers.ignore_rows(untimed)
    pollutant = _CONCENTRATION.sub(r"\1", table.header[value])
    records = Records(names, stamps, node, time, {}, [table], np.arange(len(table)))
    records.values[pollutant], records.parsed[pollutant] = numbers.values, [numbers]
    records.time_name = "date"
    if table.find("longitude") is not None and table.find("latitude") is not None:
        records.located.append(Located(table, node, names, untimed))
    return records


def _check_units(parts: list[Records], options: Options) -> None:
    """Refuse a pollutant in two units, and say so if it was measured in two ways."""
    units: dict[str, set[str]] = {}
    parameters: dict[str, set[str]] = {}
    for part in parts:
        table, (pollutant,) = part.tables[0], part.values
        for found, name in ((units, "Units"), (parameters, "AQS Parameter Code")):
            if (column := table.column_named(name)) is not None:
                cells = table.text(column).filter(part.has_value()).unique().to_pylist()
                found.setdefault(pollutant, set()).update(filter(None, cells))
    for pollutant, names in units.items():
        # "ug/m3 SC" and "ug/m3 LC" differ only in the air's reference conditions.
        if len({fold(name.split()[0]) for name in names}) > 1:
            raise InputError(
                f"{pollutant} comes in different units: {listing(sorted(names))}. "
                f"Give {setting('path')} files with one unit."
            )
        options.note(f"{pollutant} is in {listing(sorted(names))}.")
    for pollutant, codes in parameters.items():
        if len(codes) > 1:
            options.note(f"{pollutant} pools the AQS parameters {listing(sorted(codes))}.")
