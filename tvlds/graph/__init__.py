"""Edges, neighbours and topologies."""

from tvlds.graph.edges import Graph
from tvlds.graph.neighbours import knn_edges, nearest

__all__ = ["Graph", "knn_edges", "nearest"]
