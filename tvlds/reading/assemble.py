"""From records and the graph's files to the finished network."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.design.timeline import Timeline, describe_time
from tvlds.errors import InputError
from tvlds.reading.filling import fill
from tvlds.reading.graphs.files import GraphFiles
from tvlds.reading.graphs.geometry import (
    Nodes,
    border_edges,
    choose_nodes,
    listed_edges,
    nearest_edges,
    note_nodes,
)
from tvlds.reading.graphs.links import Links
from tvlds.reading.graphs.stations import Stations, full_names, locate, named_like
from tvlds.reading.hints import note_hints
from tvlds.reading.names import is_numbering, match_names, natural_order
from tvlds.reading.network import network_data
from tvlds.reading.options import Options
from tvlds.reading.quality import report_series
from tvlds.reading.records import Records
from tvlds.reading.series import Observed, observe, place_in_time
from tvlds.reading.times.steps import Axis
from tvlds.reading.wording import count, listing, setting

if TYPE_CHECKING:
    from torch_geometric.data import Data


def assemble(
    records: Records,
    files: GraphFiles,
    known: pa.Array | None,
    options: Options,
    usual_dayfirst: bool | None = None,
) -> Data:
    observed = observe(records, known, options, usual_dayfirst)
    records = observed.records
    located = [named_like(table, records.names, options) for table in files.stations]
    stations = None
    if located:
        stations = locate(located, options)
    elif records.located:
        stations = locate(records.located, options).of(records.names)
    links = _named(files.links(records.names, options), stations, observed, options)
    if options.distances and (links is None or links.weight is None):
        raise InputError(
            f"{setting('distances', True)} describes the numbers in {setting('adjacency')} or "
            f"{setting('edges')}, and there are none. Leave it out."
        )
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
    data = _pack(x, times, list(records.values), nodes, stations, links, options)
    data.node_names = full_names(located + records.located + records.named, nodes.names)
    return data


def summary(x: np.ndarray, times: pd.Index, variables: list[str], timeline: Timeline) -> str:
    first, last = describe_time(times[0]), describe_time(times[-1])
    step = "" if timeline.duration is None else f" of {timeline.describe()}"
    return (
        f"Read {count(len(x), 'station')} and {count(len(times), 'step')}{step}, "
        f"from {first} to {last}, with {listing(variables)}; "
        f"{np.isnan(x).mean():.1%} of the values are missing."
    )


def _named(
    links: Links | None, stations: Stations | None, observed: Observed, options: Options
) -> Links | None:
    """Give a graph that only numbers its nodes the names of the station file, or of the data."""
    if links is None:
        return None
    listed = stations is not None and options.stations is not None
    names = stations.names if stations is not None and listed else observed.file_order
    if links.names is not None:
        ordered = listed or observed.records.by_column or observed.records.by_row
        if not (ordered and len(names) == len(links.names) and is_numbering(links.names)):
            return links
        if (match_names(observed.records.names, links.names) >= 0).any():
            return links
        options.caution(f"The graph numbers its nodes; they are taken as {listing(names, 5)}.")
        return replace(links, names=names.take(natural_order(links.names).argsort()))
    if len(names) != links.size:
        raise InputError(
            f"The adjacency matrix has {count(links.size, 'row')} and no names, but "
            f"{'the station file' if listed else 'the data'} has {count(len(names), 'station')}. "
            "Put the names in its first row and column."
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
    graph, shapes = None, stations.of(nodes.names).shapes if stations and stations.shapes else None
    if options.graph is not False:
        if links is not None:
            graph = listed_edges(nodes, links, options)
        elif shapes and any(shapes):
            graph = border_edges(nodes, shapes, options)
        elif stations is not None:
            graph = nearest_edges(nodes, stations.spherical, options)
        else:
            options.note("There is no graph: no coordinates, edges or adjacency were given.")
    unplaced = np.isnan(nodes.pos).any(axis=1)
    if stations is not None and links is not None and graph is not None:
        note_nodes(nodes, unplaced, "No map can be drawn, with {} lacking coordinates", options)
    mapped = stations is not None and (options.graph is False or not unplaced.any())
    weighted = links is not None and links.weight is not None and not options.distances
    pack: Callable[..., Data] = SimpleNamespace if options.plain else network_data
    return pack(
        x=x,
        edge_index=None if graph is None else graph.edges,
        edge_weight=graph.weight if graph and weighted else None,
        pos=nodes.pos if mapped else None,
        spherical=bool(mapped and stations and stations.spherical),
        node_ids=nodes.names.to_pylist(),
        times=times,
        variables=variables,
        notes=options.notes,
        input_names=options.inputs,
        cautions=options.cautions,
        reading=options.reading(),
        outlines=[list(chain(*shape)) for shape in shapes] if mapped and shapes else None,
    )
