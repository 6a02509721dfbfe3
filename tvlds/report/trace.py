"""What the report keeps of a path: its errors, and the coefficients of the nodes it draws."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data

from tvlds.aliases import Array, Lam
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.report.layout import layout, sample


def node_limit(dim: int) -> int:
    """How many nodes a page can hold; fewer when each has many coefficients."""
    return int(np.clip(16_384 // dim**2, 1_024, 4_096))


class PathTrace:
    """Call `record` once per λ. Its memory does not grow with the network.

    Attributes:
        lags: those of the fits, which name their coefficients; None takes them from the width
        nodes: the nodes that the report draws, ascending
        rows: (λ, training error, validation error) for each λ recorded
        frames: for each λ, [len(nodes), dim, features]
    """

    def __init__(self, data: Data, lags: int | None = None) -> None:
        self.lags = lags
        count, _, dim = data.x.shape
        self.nodes = np.arange(count)
        if count > node_limit(dim):
            graph = Graph.from_edge_index(data.edge_index, count, data.edge_weight)
            points = layout(graph, data.pos, getattr(data, "spherical", False))
            self.nodes = sample(points, node_limit(dim))
        self.rows: list[tuple[float, float, float]] = []
        self.frames: list[np.ndarray] = []

    def record(self, lam: Lam, coef: Array, train_error: float, validation_error: float) -> None:
        """Add a fit, with `coef` [nodes, dim, features]. A λ that comes again is replaced."""
        row = float(as_array(lam).max()), float(train_error), float(validation_error)
        kept = [index for index, other in enumerate(self.rows) if other[0] != row[0]]
        self.rows = [*(self.rows[index] for index in kept), row]
        frame = as_array(coef)[self.nodes].astype(np.float32)
        self.frames = [*(self.frames[index] for index in kept), frame]

    def state_dict(self) -> dict[str, Any]:
        frames = [torch.from_numpy(frame) for frame in self.frames]
        return {"rows": [list(row) for row in self.rows], "frames": frames}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows = [tuple(row) for row in state["rows"]]
        self.frames = [as_array(frame) for frame in state["frames"]]
