"""The files and objects that the graph is built from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import Grid, Table
from tvlds.reading.graphs.links import Links, is_edge_list, is_square, names_in, read_edges
from tvlds.reading.graphs.matrices import read_matrix
from tvlds.reading.graphs.stations import has_coordinates, name_columns, with_names
from tvlds.reading.layouts.columns import holds_words
from tvlds.reading.names import read_names
from tvlds.reading.options import Options
from tvlds.reading.records import Known
from tvlds.reading.sources import load_tables
from tvlds.reading.wording import setting


@dataclass
class GraphFiles:
    """What the graph can be built from, besides coordinates among the observations."""

    stations: list[Table] = field(default_factory=list)
    edges: list[Table] = field(default_factory=list)
    matrix: Links | None = None

    @classmethod
    def load(cls, options: Options) -> "GraphFiles":
        files = cls()
        if options.stations is not None:
            tables = load_tables(options.stations, "stations", options)
            placed = [table for table in tables if has_coordinates(table, options)]
            files.stations = [with_names(table, options) for table in placed or tables]
        if options.edges is not None:
            files.add_links(load_tables(_as_frame(options.edges), "edges", options), False, options)
        if options.adjacency is not None:
            tables = load_tables(_as_matrix(options.adjacency), "adjacency", options)
            if len(tables) > 1:
                raise InputError(f"adjacency names {len(tables)} tables. Give one matrix.")
            files.add_links(tables, True, options)
        return files

    def add_links(self, tables: list[Table], as_matrix: bool, options: Options) -> None:
        """Areas and lists of neighbours are taken for what they are, under either keyword."""
        for table in tables:
            if table.shapes is not None:
                self.stations.append(table)
            elif as_matrix and not _lists_links(table):
                self.matrix = read_matrix(table, options)
            elif isinstance(table, Grid):
                self.edges.append(_index_table(table))
            else:
                self.edges.append(table)

    def names(self, options: Options) -> pa.Array | None:
        """Every name in these files; they help to tell the layout of the observations."""
        names = [
            read_names(table.columns[column])[1]
            for table in self.stations
            for column in _naming_columns(table, options)
        ]
        names += [each for table in self.edges for each in names_in(table)]
        if self.matrix is not None and self.matrix.names is not None:
            names.append(self.matrix.names)
        return pa.concat_arrays(names).unique() if names else None

    def known(self, options: Options) -> Known:
        names = self.names(options)
        order = None if self.matrix is None else self.matrix.names
        if order is None and len(self.stations) == 1:
            (table,) = self.stations
            order = read_names(table.columns[name_columns(table, options)[0]])[1]
        if self.matrix is not None:
            return Known(names, order, self.matrix.size)
        listed = order if order is not None else names
        return Known(names, order, 0 if listed is None else len(listed))

    def links(self, nodes: pa.Array, options: Options) -> Links | None:
        return read_edges(self.edges, nodes, options) if self.edges else self.matrix


def _lists_links(table: Table) -> bool:
    """Whether a table is too narrow for a matrix, or has names in two columns."""
    width = len(table.header)
    if is_edge_list(table) or not 1 < width < 6 or is_square(table):
        return is_edge_list(table)
    return width < len(table) - 1 or sum(holds_words(table, c) for c in range(width)) > 1


def _naming_columns(table: Table, options: Options) -> list[int]:
    candidates = name_columns(table, options)
    usual = table.find_all("node") or candidates[:1]
    if table.line_word != "feature":
        return usual
    codes = [
        column for column in candidates if not pa.types.is_floating(table.columns[column].type)
    ]
    return usual + [column for column in codes if len(table.text(column).unique()) == len(table)]


def _as_frame(edges: Any) -> Any:
    """Edges may be a list of (name, name) or (name, name, weight)."""
    if not (isinstance(edges, list | tuple) and edges and isinstance(edges[0], list | tuple)):
        return edges
    if {len(pair) for pair in edges} not in ({2}, {3}):
        raise InputError("Each of edges must be (name, name), or each (name, name, weight).")
    return pd.DataFrame(edges, columns=["source", "target", "weight"][: len(edges[0])])


def _as_matrix(source: Any) -> Any:
    if isinstance(source, list) and source and isinstance(source[0], list):
        return np.array(source)
    if isinstance(source, pd.DataFrame) and set(source.index) == set(source.columns):
        return source.rename(index=str)
    return source


def _index_table(grid: Grid) -> Table:
    """PyG's [2, edges], or [edges, 2]."""
    values = grid.values
    if not isinstance(values, np.ndarray) or values.ndim != 2 or 2 not in values.shape:
        raise InputError(
            f"{grid.name}, of shape {list(values.shape)}, is not a list of pairs. If it is a "
            f"square matrix, give it as {setting('adjacency')}."
        )
    ends = values if len(values) == 2 else values.T
    columns = [pa.array(np.ascontiguousarray(end)) for end in ends]
    return Table(grid.name, ["source", "target"], columns, np.arange(ends.shape[1]), "edge")
