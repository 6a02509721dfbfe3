"""From records and the graph's files to the finished network."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from torch_geometric.data import Data

from tvlds.design.timeline import Timeline, describe_time
from tvlds.errors import InputError
from tvlds.reading.cells import Table
from tvlds.reading.filling import fill
from tvlds.reading.graphs.geometry import (
    Nodes,
    choose_nodes,
    listed_edges,
    nearest_edges,
    note_nodes,
)
from tvlds.reading.graphs.links import Links, edge_tables, read_adjacency, read_edges
from tvlds.reading.graphs.stations import Stations, locate, name_columns, read_stations
from tvlds.reading.hints import note_hints
from tvlds.reading.names import match_names, read_names
from tvlds.reading.network import network_data
from tvlds.reading.options import Options
from tvlds.reading.quality import report_series
from tvlds.reading.records import Records
from tvlds.reading.series import observe, place_in_time
from tvlds.reading.sources import load_tables
from tvlds.reading.times.steps import Axis
from tvlds.reading.wording import count, listing, setting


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
            files.stations = load_tables(options.stations, "stations", options)
        if options.edges is not None:
            files.edges = edge_tables(options.edges, options)
        if options.adjacency is not None:
            files.matrix = read_adjacency(options.adjacency, options)
        return files

    def names(self, options: Options) -> pa.Array | None:
        """Every name in these files; they help to tell the layout of the observations."""
        names = [
            read_names(table.columns[column])[1]
            for table in self.stations
            for column in table.find_all("node") or name_columns(table, options)[:1]
        ]
        links = self.links(None, options)
        if links is not None and links.names is not None:
            names.append(links.names)
        return pa.concat_arrays(names).unique() if names else None

    def links(self, nodes: pa.Array | None, options: Options) -> Links | None:
        return read_edges(self.edges, nodes, options) if self.edges else self.matrix


def assemble(
    records: Records,
    files: GraphFiles,
    known: pa.Array | None,
    options: Options,
    usual_dayfirst: bool | None = None,
) -> Data:
    observed = observe(records, known, options, usual_dayfirst)
    records = observed.records
    stations = None
    if files.stations:
        stations = read_stations(files.stations, records.names, options)
    elif records.located:
        stations = locate(records.located, options).of(records.names)
    links = _named(files.links(records.names, options), stations, observed.file_order, options)
    if links is None and stations is None and options.graph:
        raise InputError(
            f"{records.tables[0].name} has no longitude and latitude, so there is no graph. Give "
            f"coordinates with {setting('stations', 'stations.csv')}, or the graph itself with "
            f"{setting('edges')} or {setting('adjacency')}."
        )
    has_rows = np.bincount(records.node[records.has_value()], minlength=len(records.names)) > 0
    nodes = choose_nodes(records.names, has_rows, stations, links, options)
    records, axis = place_in_time(observed, _renumber(records, nodes), options)
    if options.min_coverage:
        nodes = _well_covered(records, axis, nodes, options)
        records = _renumber(records, nodes)
    x, times = fill(records, axis, len(nodes.names), options)
    report_series(x, nodes.names, list(records.values), options)
    rows_may_be_zero = not (records.by_column or observed.had_blank_rows or options.step)
    note_hints(x, times, nodes.names, list(records.values), rows_may_be_zero, options)
    options.notes.insert(0, summary(x, times, list(records.values), axis.timeline))
    return _pack(x, times, list(records.values), nodes, stations, links, options)


def summary(x: np.ndarray, times: pd.Index, variables: list[str], timeline: Timeline) -> str:
    first, last = describe_time(times[0]), describe_time(times[-1])
    step = "" if timeline.duration is None else f" of {timeline.describe()}"
    return (
        f"Read {count(len(x), 'station')} and {count(len(times), 'step')}{step}, "
        f"from {first} to {last}, with {listing(variables)}; "
        f"{np.isnan(x).mean():.1%} of the values are missing."
    )


def _named(
    links: Links | None, stations: Stations | None, file_order: pa.Array, options: Options
) -> Links | None:
    """Give a matrix without labels the names of the station file, or of the data's columns."""
    if links is None or links.names is not None:
        return links
    if stations is not None and options.stations is not None:
        names, source = stations.names, "the station file"
    else:
        names, source = file_order, "the data"
    if len(names) != links.size:
        raise InputError(
            f"The adjacency matrix has {count(links.size, 'row')} and no names, but {source} has "
            f"{count(len(names), 'station')}. Put the names in its first row and column."
        )
    options.note(f"The adjacency matrix has no names; its rows are taken as {listing(names, 5)}.")
    return replace(links, names=names)


def _renumber(records: Records, nodes: Nodes) -> Records:
    if records.names.equals(nodes.names):
        return records
    number = match_names(records.names, nodes.names)
    records = records.select(number[records.node] >= 0)
    return replace(records, names=nodes.names, node=number[records.node])


def _well_covered(records: Records, axis: Axis, nodes: Nodes, options: Options) -> Nodes:
    x, _ = fill(records, axis, len(nodes.names), replace(options))  # a copy, with its own notes
    x = x[..., : x.shape[2] - len(options.inputs)]
    last = np.flatnonzero(~np.isnan(x).all(axis=(0, 2))).max(initial=0)
    coverage = (~np.isnan(x[:, : last + 1])).all(axis=2).mean(axis=1)
    poor = nodes.observed & (coverage < options.min_coverage)
    if not (nodes.observed & ~poor).any():
        raise InputError(
            f"No station has values at {options.min_coverage:.0%} of the steps; the best has "
            f"{coverage.max():.0%}. Lower {setting('min_coverage')}, or set start and end."
        )
    sentence = f"Left out {{}} with values at under {options.min_coverage:.0%} of the steps"
    note_nodes(nodes, poor, sentence, options)
    return nodes.select(~poor)


def _pack(
    x: np.ndarray,
    times: pd.Index,
    variables: list[str],
    nodes: Nodes,
    stations: Stations | None,
    links: Links | None,
    options: Options,
) -> Data:
    graph = None
    if options.graph is not False:
        if links is not None:
            graph = listed_edges(nodes, links, options)
        elif stations is not None:
            graph = nearest_edges(nodes, stations.spherical, options)
        else:
            options.note("There is no graph: no coordinates, edges or adjacency were given.")
    unplaced = np.isnan(nodes.pos).any(axis=1)
    if stations is not None and links is not None and graph is not None:
        note_nodes(nodes, unplaced, "No map can be drawn, with {} lacking coordinates", options)
    mapped = stations is not None and (options.graph is False or not unplaced.any())
    return network_data(
        x,
        None if graph is None else graph.edges,
        edge_weight=graph.weight if graph and links and links.weight is not None else None,
        pos=nodes.pos if mapped else None,
        spherical=bool(mapped and stations and stations.spherical),
        node_ids=nodes.names.to_pylist(),
        times=times,
        variables=variables,
        notes=options.notes,
        input_names=options.inputs,
        reading=options.reading(),
    )
