"""One cell of the paper's simulations: draw a network, fit every method, and score it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor
from torch_geometric.data import Data

from tvlds.arguments import as_count
from tvlds.design.moments import series_moments
from tvlds.design.splits import chronological_splits, window
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.simulation import simulate
from tvlds.studies.grid import Row
from tvlds.studies.selection import select
from tvlds.studies.summary import METHODS


@dataclass(frozen=True, eq=False)
class Trial:
    """Three periods of one simulation, each [nodes, transitions + 1, dim], and the true A."""

    train: Tensor
    val: Tensor
    test: Tensor
    A: np.ndarray
    graph: Graph

    @property
    def spectral_radius(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.A)).max())

    def parameter_mse(self, coef: np.ndarray) -> float:
        """(1/m) Σ_l ‖Â_l − A_l‖²."""
        return float(np.square(coef - self.A).sum() / len(coef))

    def prediction_mse(self, coef: np.ndarray) -> float:
        """The squared one-step test error per node and step, summed over the variables."""
        x = self.test.numpy()
        return float(np.square(x[:, :-1] @ coef.mT - x[:, 1:]).sum(-1).mean())


def simulate_named(graph: str, num_nodes: int, length: int, **options: Any) -> Data:
    """`simulate` on a graph named with its parameter, like "erdos_renyi:0.3" or "knn:5"."""
    topology, colon, parameter = str(graph).partition(":")
    if colon:
        try:
            name, kind = {"erdos_renyi": ("edge_probability", float), "knn": ("k", int)}[topology]
            options[name] = kind(parameter)
        except (KeyError, ValueError):
            raise InputError(
                f"Cannot read the graph {graph!r}. Two take a parameter: erdos_renyi:0.3 and knn:5."
            ) from None
    return simulate(topology, num_nodes, length, **options)


def draw_trial(
    graph: str = "grid",
    num_nodes: int = 64,
    train: int = 10,
    val: int = 4,
    test: int = 8,
    buffer: int = 100,
    **options: Any,
) -> Trial:
    """Simulate training, a buffer, validation, a buffer and testing, all counted in transitions.

    The other options, such as `signal`, `jump` and `seed`, are those of `simulate`.
    """
    train, val, test = as_count(train, "train"), as_count(val, "val"), as_count(test, "test")
    length = 1 + train + val + test + 2 * as_count(buffer, "buffer", 0)
    data = simulate_named(graph, num_nodes, length, **options)
    splits = chronological_splits(data.x, train, val, test, buffer)
    return Trial(
        train=window(data.x, splits.train, lags=1),
        val=window(data.x, splits.val, lags=1),
        test=window(data.x, splits.test, lags=1),
        A=data.A.numpy(),
        graph=Graph.from_edge_index(data.edge_index, num_nodes),
    )


def errors(
    methods: Sequence[str] = METHODS,
    spacing: float = 2.0,
    resolution: float = 1.1,
    **options: Any,
) -> list[Row]:
    """One row of errors for each method, all on the same `draw_trial(**options)`."""
    known = {*draw_trial.__annotations__, *simulate.__annotations__}
    known -= {"options", "return", "topology", "length"}
    if unknown := sorted(set(options) - known):
        raise InputError(
            f"There is no setting {unknown[0]}. Choose from {', '.join(sorted(known))}."
        )
    trial = draw_trial(**options)
    train, val, radius = (
        series_moments(trial.train),
        series_moments(trial.val),
        trial.spectral_radius,
    )
    rows = []
    for method in [methods] if isinstance(methods, str) else methods:
        estimate = select(method, train, val, trial.graph, spacing=spacing, resolution=resolution)
        rows.append(
            {
                "method": method,
                "parameter_mse": trial.parameter_mse(estimate.coef),
                "prediction_mse": trial.prediction_mse(estimate.coef),
                "lam": estimate.lam,
                "kkt": estimate.kkt,
                "spectral_radius": radius,
            }
        )
    return rows
