"""Read a network of series from the tables that people have."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeGuard

import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.airdata_rows import is_airdata
from tvlds.reading.assemble import assemble
from tvlds.reading.cells import Table
from tvlds.reading.contents import sort_out
from tvlds.reading.epa import is_epa, load_series, read_epa_tables
from tvlds.reading.graphs.files import GraphFiles
from tvlds.reading.layouts.choice import read_records
from tvlds.reading.limits import MAX_CELLS
from tvlds.reading.options import Options
from tvlds.reading.temporal_json import read_json
from tvlds.reading.times.steps import Moment, Step

if TYPE_CHECKING:
    from torch_geometric.data import Data

Names = str | Sequence[str] | None


def read_table(
    path: object,
    stations: object = None,
    *,
    edges: object = None,
    adjacency: object = None,
    distances: bool | None = None,
    graph: bool | None = None,
    neighbors: int = 5,
    variables: Names = None,
    inputs: Names = None,
    where: Names | Mapping[str, object] = None,
    layout: str | None = None,
    header: bool | None = None,
    node_column: Names = None,
    time_column: Names = None,
    variable_column: Names = None,
    coordinate_columns: Sequence[str] | None = None,
    start: Moment = None,
    end: Moment = None,
    step: Step = None,
    aggregate: str | None = None,
    absent: str = "missing",
    timezone: str | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    sentinels: bool = True,
    skip_unreadable: bool = False,
    min_coverage: float = 0.0,
    keep_empty: bool | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    max_cells: int = MAX_CELLS,
) -> Data:
    """Read series and their graph. Whatever is not given is found from the data.

    Args:
        path: a text, Excel, Parquet, NumPy, HDF5 or NetCDF file, maybe packed; a folder, a
            pattern such as "pm10_*.csv", a data frame, an array, or a list of these.
        stations: names with coordinates or polygons: a table, GeoJSON or a GeoDataFrame.
        edges: a table of source, target and maybe weight, a list of such tuples, or a GAL file.
        adjacency: a square table or matrix of weights.
        distances: whether `edges` or `adjacency` hold distances, from which `neighbors` chooses.
        graph: True to insist on a graph; False to build none and keep every station.
        neighbors: how many of the nearest stations each is joined to.
        variables: those to read, in this order; for a wide table, the name of its one variable.
        inputs: the variables that are known ahead. They come last in `x`, and rows that have
            inputs but no value extend the times into the future.
        where: the rows to read, such as ["unit=PC", "sex=T"] or {"geo": ["DE", "FR"]}.
        layout: "long", "wide", "transposed" or "per_station". An array is wide if time is its
            first axis, and transposed if it is the second.
        header: whether a first row of numbers or dates names the columns.
        node_column: the column of station names; several are joined with "-".
        time_column: one column; a date and a time of day; or year, month, day and so on.
        variable_column: the columns that name the variable of each row's value.
        coordinate_columns: longitude and latitude, or x and y.
        start, end: the period to read, both included, such as 2005 or "2005-06-30".
        step: such as "1h", "1D", "month", "B" or "1h Mon-Fri 09:00-17:00".
        aggregate: "mean" or "sum", for several values within one step. By default their mean.
        absent: "zero" if a station and time without a row had the value 0.
        timezone: the zone of times without an offset, and of the result.
        dayfirst: whether 01/02/2019 is in February.
        time_format: a `strptime` pattern, "excel", "unix", "integer", "week" or "epiweek".
        missing: further texts or numbers that mean no value.
        sentinels: whether marks such as -999, far outside the other values, count as missing.
        skip_unreadable: leave out cells and times that cannot be read, rather than stop.
        min_coverage: leave out stations with values at less than this share of the steps.
        keep_empty: keep stations with no values; by default, unless they outnumber the others.
        encoding, separator, decimal: of text files.
        sheet: the one sheet to read from a workbook, or array from an .npz or HDF5 file.
        max_cells: the largest nodes × time × variables to allocate.

    Returns:
        A PyG `Data` with `x` [nodes, time, variables] (NaN where missing), `edge_index`,
        `edge_weight`, `pos`, `spherical`, `node_ids`, `times`, `variables` and `input_names`. Its
        `notes` say what was read, what was left out, and why; `cautions` are those that may call
        for a setting, and `reading` has the keywords that repeat this reading. It has `node_names`
        if a file names the codes, and `outlines` if the nodes are areas.

    Raises:
        InputError: if the input is unusable or ambiguous, with the place and the remedy.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    if is_json(path):
        _refuse_for_json(keywords)
        return read_json(path, start=start, step=step)
    return read_with(path, Options(**keywords))


def is_json(path: object) -> TypeGuard[str | os.PathLike]:
    return isinstance(path, str | os.PathLike) and str(path).lower().endswith((".json", ".json.gz"))


def read_with(path: object, options: Options) -> Data:
    tables = load_series(path, options)
    from_epa = all(map(is_airdata, tables)) or (
        all(map(is_epa, tables)) and not options.time_column
    )
    if from_epa and not (options.layout or options.node_column):
        return read_epa_tables(tables, options)
    files = GraphFiles.load(options)
    if len(tables) > 1:
        tables = sort_out(tables, files, options)
    _adopt_zone(tables[0], options)
    known = files.known(options)
    return assemble(read_records(tables, known, options), files, known.names, options)


def _refuse_for_json(keywords: dict[str, Any]) -> None:
    defaults = Options.__dataclass_fields__
    for name, value in keywords.items():
        default = defaults[name].default
        given = value is not None if default is None else value != default
        if given and name not in ("start", "step", "graph", "variables"):
            raise InputError(f"{name} does not apply to a JSON file, which holds its own graph.")


def _adopt_zone(table: Table, options: Options) -> None:
    """Keep the named zone of a DataFrame's or Parquet file's times."""
    zones = (cells.type.tz for cells in table.columns[:50] if pa.types.is_timestamp(cells.type))
    options.timezone = options.timezone or next(filter(None, zones), None)
