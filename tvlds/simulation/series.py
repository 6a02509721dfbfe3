"""Simulated networks of linear dynamical systems, with the true matrices attached."""

import math
import numbers
import warnings

import numpy as np
import torch
from torch_geometric.data import Data

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.reading.network import network_data
from tvlds.simulation import signals
from tvlds.simulation.signals import Array


class UnstableSystemWarning(UserWarning):
    """A simulated node has a spectral radius of 1 or more, so its series does not settle."""


def simulate(
    topology: str = "grid",
    num_nodes: int = 64,
    length: int = 100,
    *,
    signal: str = "piecewise",
    jump: float = 0.5,
    dim: int = 2,
    noise: float = 1.0,
    layout: str = "index",
    omega: float = math.pi / 4,
    edge_probability: float = 0.1,
    k: int = 5,
    seed: int | None = 0,
) -> Data:
    """Simulate x[l, t+1] = A_l x[l, t] + noise from rest, with A_l = [[β_l, 0.1], [0, 0.6]].

    The global random generators are left alone. With the same seed, a longer series continues a
    shorter one, and other topologies, signals and jumps receive the same noise.

    Args:
        topology: "path", "grid", "star", "complete", "erdos_renyi" (always connected), or "knn"
            (nearest neighbours among random points of the unit square)
        num_nodes: any number; the last row of a grid is short if it has to be
        length: time points per node, which is one more than the transitions
        signal: "piecewise", β in {s, 0, −s} on three equal groups, or "smooth",
            β = s cos(ω t₁) cos(ω t₂)
        jump: the largest difference of β across an edge, which sets s
        dim: size of the state; sizes other than 2 continue the two diagonals of A
        noise: standard deviation of the innovations
        layout: what orders the groups and gives (t₁, t₂): "index", the node's number (its position
            for "knn"); "spectral", the Laplacian's eigenvectors; or "random", a shuffle
        omega: ω of the smooth signal, in radians per unit of t₁ and t₂, which run from 0 to √m
        edge_probability: for "erdos_renyi"
        k: neighbours, for "knn"
        seed: None draws a fresh one

    Returns:
        The same `Data` as the readers give, x [nodes, length, dim] and so on, and the true
        A [nodes, dim, dim].

    Warns:
        UnstableSystemWarning: if the jump needs |β| ≥ 1 somewhere.
    """
    _check_choice("topology", topology, signals.TOPOLOGIES)
    _check_choice("signal", signal, signals.SIGNALS)
    _check_choice("layout", layout, signals.LAYOUTS)
    as_count(num_nodes, "num_nodes", 2)
    as_count(length, "length")
    as_count(dim, "dim")
    as_count(k, "k")
    if seed is not None:
        as_count(seed, "seed", 0)
    reals = {"jump": jump, "noise": noise, "omega": omega, "edge_probability": edge_probability}
    for name, value in reals.items():
        if not (isinstance(value, numbers.Real) and 0 <= value < math.inf):
            raise InputError(f"{name} must be a finite number, 0 or more, but it is {value!r}.")

    graph_rng, signal_rng, noise_rng = np.random.default_rng(seed).spawn(3)
    graph, pos = signals.draw_graph(topology, num_nodes, edge_probability, k, graph_rng)
    points = pos * math.sqrt(num_nodes) if topology == "knn" else signals.lattice(num_nodes)
    shape = signals.draw_signal(graph, signal, layout, omega, points, signal_rng)
    beta = signals.scale_to_jump(shape, graph, jump)
    matrices = signals.system_matrices(beta, dim)

    notes = [f"Simulated: {signal} signal, largest jump {jump:g}, {topology} graph, seed {seed}."]
    radius = np.abs(beta).max()  # A is triangular, and its other eigenvalues are 0.6
    if radius >= 1:
        notes.append(
            f"jump={jump:g} makes {np.sum(np.abs(beta) >= 1)} of the {num_nodes} systems unstable "
            f"(spectral radius up to {radius:.3g}). All are stable for jump < {jump / radius:.3g}."
        )
        warnings.warn(notes[-1], UnstableSystemWarning, stacklevel=2)
    x = trajectories(matrices, length, noise_rng, noise)
    if not np.isfinite(x[:, -1]).all():
        raise InputError(f"The series overflows before step {length}. {notes[-1]}")

    return network_data(x, graph, pos=pos, notes=notes, A=torch.from_numpy(matrices))


def trajectories(
    matrices: Array, length: int, rng: np.random.Generator, noise: float = 1.0
) -> Array:
    """States x₁ … x_length [nodes, length, dim] of the systems [nodes, dim, dim], from x₀ = 0."""
    num_nodes, dim, _ = matrices.shape
    states = rng.standard_normal((length, dim, num_nodes))  # nodes last, for long inner loops
    states *= noise
    by_entry = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(1, length):
            states[step] += np.einsum("ijn,jn->in", by_entry, states[step - 1])
    return np.ascontiguousarray(states.transpose(2, 0, 1))


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Choose one of {', '.join(choices)}.")
