"""Sort the tables of a folder, an archive or a workbook into series, graph and the rest."""

from tvlds.errors import InputError
from tvlds.reading.cells import Grid, Table
from tvlds.reading.graphs.files import GraphFiles
from tvlds.reading.graphs.links import is_edge_list, is_square
from tvlds.reading.graphs.stations import has_coordinates, with_names
from tvlds.reading.layouts import columns
from tvlds.reading.layouts.transposed import is_transposed
from tvlds.reading.options import Options
from tvlds.reading.sources import is_description


def sort_out(tables: list[Table], files: GraphFiles, options: Options) -> list[Table]:
    """The tables of observations. Those that describe the graph are added to `files`."""
    timed = [_has_times(table, options) for table in tables]
    named = any(
        table.find("date", "clock", "year") is not None or is_transposed(table, options)
        for table, has_times in zip(tables, timed, strict=True)
        if has_times
    )
    series, rest = [], []
    linked = options.edges is not None or options.adjacency is not None
    for table, has_times in zip(tables, timed, strict=True):
        if has_times and not (named and _only_describes(table, options)):
            series.append(table)
        elif options.stations is None and has_coordinates(table, options):
            options.note(f"Coordinates are from {table.name}.")
            files.stations.append(with_names(table, options))
        elif not linked and (is_edge_list(table) or (_is_matrix(table) and files.matrix is None)):
            options.note(f"Edges are from {table.name}.")
            files.add_links([table], not is_edge_list(table), options)
        else:
            rest.append(table)
    if not series:  # they may be bare numbers
        return [table for table in rest if not _is_matrix(table)] or tables
    for table in rest:
        options.note(f"Left out {table.name}, which holds no series.")
    return series


def _has_times(table: Table, options: Options) -> bool:
    if isinstance(table, Grid) or not len(table):
        return bool(len(table) and table.columns)
    if is_transposed(table, options):
        return True
    try:
        times = columns.require_time_columns(table, options)
    except InputError:
        return False
    return columns.holds_times(table, times[0]) and not is_square(table)


def _only_describes(table: Table, options: Options) -> bool:
    """Whether a table's dates say when its stations opened or its contents were revised."""
    if isinstance(table, Grid) or is_transposed(table, options) or options.time_column:
        return False
    times = columns.time_columns(table, options)
    if len(times) > 1 or table.find("date", "clock", "year", "step") in times:
        return False
    if is_description(table.name):
        return True
    searched = range(min(len(table.header), columns.SEARCHED_COLUMNS))
    wordy = all(columns.holds_words(table, column) for column in searched if column not in times)
    nodes = table.find_all("node")[:1]
    one_each = bool(nodes) and len(columns.read_nodes(table, nodes)[1]) > len(table) / 2
    return wordy or (one_each and has_coordinates(table, options))


def _is_matrix(table: Table) -> bool:
    if isinstance(table, Grid):
        return table.values.ndim == 2 and table.values.shape[0] == table.values.shape[1]
    return is_square(table)
