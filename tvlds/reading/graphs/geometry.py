"""Which nodes the network has, and the edges between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.graph import Graph, knn_edges, nearest
from tvlds.reading.cells import Shape
from tvlds.reading.graphs.links import Links
from tvlds.reading.graphs.stations import Stations
from tvlds.reading.names import match_names, natural_order
from tvlds.reading.options import Options
from tvlds.reading.wording import count, listing, setting


@dataclass
class Nodes:
    """Sorted names, which of them have observations, and [nodes, 2] positions, NaN if unknown."""

    names: pa.Array
    observed: np.ndarray
    pos: np.ndarray

    def select(self, kept: np.ndarray) -> "Nodes":
        return Nodes(self.names.filter(kept), self.observed[kept], self.pos[kept])


def choose_nodes(
    names: pa.Array,
    observed: np.ndarray,
    stations: Stations | None,
    links: Links | None,
    options: Options,
) -> Nodes:
    """The nodes of the data that the graph can hold, and those that only the graph's files name."""
    nodes = Nodes(names, observed, np.full((len(names), 2), np.nan))
    placed = np.ones(len(names), dtype=bool)
    source = links or stations
    if source is not None and options.graph is not False:
        assert source.names is not None
        found = match_names(names, source.names)
        _check_agreement(names.filter(observed), found[observed], source.names, options)
        extra = np.ones(len(source.names), dtype=bool)
        extra[found[found >= 0]] = False
        merged = pa.concat_arrays([names, source.names.filter(extra)])
        order = natural_order(merged) if extra.any() else np.arange(len(names))
        observed = np.append(observed, np.zeros(extra.sum(), dtype=bool))[order]
        placed = np.append(found >= 0, np.ones(extra.sum(), dtype=bool))[order]
        nodes = Nodes(merged.take(order), observed, np.full((len(merged), 2), np.nan))
    if stations is not None:
        nodes.pos = stations.of(nodes.names).pos
    if links is None and stations is not None and options.graph is not False:
        placed = ~np.isnan(nodes.pos).any(axis=1)
        if not (placed & observed).any():
            raise InputError("No station with data has coordinates. Fill them in, or give edges.")
        note_nodes(nodes, observed & ~placed, "Left out {} without coordinates", options)
        nodes.observed = observed & placed
    empty = ~observed & placed
    keep = options.keep_empty
    if keep is None:
        keep = empty.sum() <= nodes.observed.sum() or source is None
    note_nodes(
        nodes, ~observed & ~placed, "Left out {} with no values and no place in the graph", options
    )
    if keep:
        note_nodes(nodes, empty, "{} with no values, kept to take after their neighbours", options)
    else:
        hint = f"; to keep them, set {setting('keep_empty', True)}"
        note_nodes(nodes, empty, "Left out {} with no values" + hint, options)
    return nodes.select(nodes.observed | (empty & keep))


def _check_agreement(
    names: pa.Array, found: np.ndarray, listed: pa.Array, options: Options
) -> None:
    """Either file may hold a part of the other. If most of both go unmatched, names differ."""
    shared = np.count_nonzero(found >= 0)
    advice = (
        f"Use the same names in both. If the wrong columns were taken for stations, set "
        f"{setting('node_column')} or {setting('layout')}."
    )
    if not shared:
        raise InputError(
            f"No station of the data ({listing(names, 5)}) is named in the graph's file "
            f"({listing(listed, 5) or 'none'}). {advice}"
        )
    if 2 * shared < min(len(names), len(listed)) and options.keep_empty is None:
        unmatched = listed.filter(~np.isin(np.arange(len(listed)), found))
        raise InputError(
            f"Only {shared:,} of the data's {count(len(names), 'station')} are among the "
            f"{len(listed):,} in the graph's file. The data also has "
            f"{listing(names.filter(found < 0), 3)}, and the graph {listing(unmatched, 3)}. "
            f"{advice} If they are different stations, set {setting('keep_empty', False)}."
        )


def nearest_edges(nodes: Nodes, spherical: bool, options: Options) -> Graph:
    """Join observed nodes among themselves; a node without history only hangs on to those."""
    observed, empty = np.flatnonzero(nodes.observed), np.flatnonzero(~nodes.observed)
    pos = nodes.pos[observed]
    edges = observed[knn_edges(pos, options.neighbors, spherical)]
    if len(empty):
        _, found = nearest(pos, nodes.pos[empty], options.neighbors, spherical)
        edges = np.hstack([edges, [empty.repeat(found.shape[1]), observed[found.ravel()]]])
    graph = Graph.from_edge_index(edges, len(nodes.names))
    together = graph.edges[:, (nodes.pos[graph.edges[0]] == nodes.pos[graph.edges[1]]).all(axis=1)]
    coincident = np.bincount(together.ravel(), minlength=graph.num_nodes) > 0
    note_nodes(
        nodes, coincident, "{} sharing a position with another, kept apart and joined", options
    )
    _describe(graph, nodes, f"from each station's {options.neighbors} nearest", options)
    return graph


def border_edges(nodes: Nodes, shapes: list[Shape], options: Options) -> Graph:
    from tvlds.reading.graphs.areas import shared_borders  # loads shapely

    graph = Graph.from_edge_index(shared_borders(shapes), len(nodes.names))
    _describe(graph, nodes, "between areas that share a border", options)
    return graph


def listed_edges(nodes: Nodes, links: Links, options: Options) -> Graph:
    found = match_names(nodes.names, links.names)
    number = np.full(len(links.names or ()), -1)
    number[found[found >= 0]] = np.flatnonzero(found >= 0)
    ends = number[links.ends]
    weight = np.ones(ends.shape[1]) if links.weight is None else links.weight
    kept = (ends >= 0).all(axis=0)
    if not kept.all():
        options.note(f"Left out {count((~kept).sum(), 'edge')} to stations that were left out.")
    if loops := np.count_nonzero(kept & (ends[0] == ends[1])):
        options.note(f"Left out {count(loops, 'edge')} from a station to itself.")
    if options.distances:
        graph = Graph.from_edge_index(
            _nearest_listed(ends[:, kept], weight[kept], nodes, options.neighbors), len(nodes.names)
        )
        _describe(graph, nodes, f"from each station's {options.neighbors} nearest", options)
        return graph
    order = np.flatnonzero(kept)[np.argsort(weight[kept], kind="stable")]
    graph = Graph.from_edge_index(ends[:, order], len(nodes.names), weight[order])
    real = graph.origin >= 0
    if not np.allclose(graph.weight[graph.origin[real]], weight[order][real]):
        options.note("Where an edge is given twice with different weights, their mean is used.")
    _describe(graph, nodes, "as given", options)
    return graph


def _nearest_listed(ends: np.ndarray, distance: np.ndarray, nodes: Nodes, most: int) -> np.ndarray:
    """[2, edges], from each node to its nearest observed ones, by the shorter direction."""
    source, target = np.hstack([ends, ends[::-1]])
    pairs = pd.DataFrame({"source": source, "distance": np.tile(distance, 2), "target": target})
    pairs = pairs[(source != target) & nodes.observed[target]].sort_values(list(pairs))
    closest = pairs.drop_duplicates(["source", "target"]).groupby("source").head(most)
    return closest[["source", "target"]].to_numpy().T


def note_nodes(nodes: Nodes, flagged: np.ndarray, sentence: str, options: Options) -> None:
    """Note `sentence`, with the number of flagged nodes in place of {}, and their names."""
    if flagged.any():
        sentence, _, hint = sentence.format(count(flagged.sum(), "station")).partition("; ")
        hint = f" {hint[0].upper()}{hint[1:]}." if hint else ""
        options.caution(f"{sentence}: {listing(nodes.names.filter(flagged))}.{hint}")


def _describe(graph: Graph, nodes: Nodes, origin: str, options: Options) -> None:
    parts, _ = graph.components()
    pieces = f", in {parts:,} separate parts" if parts > 1 else ""
    options.note(f"The graph has {count(graph.num_edges, 'edge')}, {origin}{pieces}.")
    alone = np.bincount(graph.edges.ravel(), minlength=graph.num_nodes) == 0
    note_nodes(nodes, alone, "{} without any edge, fitted alone", options)
