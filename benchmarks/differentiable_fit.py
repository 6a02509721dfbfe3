"""Forward and backward through the exact fit, against cvxpylayers at equal gradients.

python benchmarks/differentiable_fit.py [--nodes 64 400]

Both sides map (gram, cross, λ, edge weights) to A and back, on one thread, in CPU time. cvxpylayers
gets the smallest formulation we found, is not charged for building it, and is run with several
settings; the fastest whose gradients agree with ours counts.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", TVLDS_THREADS="1")

import argparse
import time
import warnings

import cvxpy as cp
import numpy as np
import torch
from cvxpylayers.torch import CvxpyLayer

import tvlds
from tvlds.design.moments import series_moments
from tvlds.graph import Graph

AGREEMENT = 1e-3  # the largest relative error in any of the four gradients
PATIENCE = 3.0  # seconds after which a measurement is not repeated
CLARABEL = {"solve_method": "Clarabel", "tol_gap_rel": 1e-11, "tol_gap_abs": 1e-11}
SETTINGS = {
    "SCS, default": {},
    "SCS 1e-6": {"eps": 1e-6},
    "SCS 1e-8": {"eps": 1e-8},
    "Clarabel": {"solve_method": "Clarabel"},
    "Clarabel 1e-11": CLARABEL,
    "Clarabel 1e-11, lsmr": CLARABEL | {"mode": "lsmr"},
    "Clarabel 1e-11, dense": CLARABEL | {"mode": "dense"},
}


def peer(graph, features):
    """`tvlds.solve` in cvxpylayers, one row of A to a problem, with gram = L Lᵀ."""
    nodes = graph.num_nodes
    a = cp.Variable((nodes, features))
    factors = [cp.Parameter((nodes, features - j)) for j in range(features)]
    linear, capacity = cp.Parameter((nodes, features)), cp.Parameter(graph.num_edges, nonneg=True)
    whitened = [cp.sum(cp.multiply(column, a[:, j:]), axis=1) for j, column in enumerate(factors)]
    residual = cp.vstack(whitened).T - linear
    variation = capacity @ cp.sum(cp.abs(graph.incidence() @ a), axis=1)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(residual) / (2 * nodes) + variation))
    layer = CvxpyLayer(problem, [*factors, linear, capacity], [a])

    def solve(gram, cross, lam, weight, settings):
        lower = torch.linalg.cholesky(gram)
        rows = torch.linalg.solve_triangular(lower, cross.mT, upper=False).permute(2, 0, 1)
        columns = [lower[:, j:, j] for j in range(features)]
        jobs = {"n_jobs_forward": 1, "n_jobs_backward": 1}
        return layer(*columns, rows, lam * weight, solver_args=jobs | settings)[0].transpose(0, 1)

    return solve


def measure(solve, arguments, truth, repeats, **options):
    """Median seconds forward and backward, and the gradients of the distance to the true A."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        A = solve(*arguments, **options)
        middle = time.process_time()
        gradients = torch.autograd.grad(A, arguments, A.detach() - truth)
        times.append((middle - start, time.process_time() - middle))
        if np.sum(times) > PATIENCE:
            break
    return *np.median(times, axis=0), gradients


def compare(nodes):
    data = tvlds.simulate("knn", nodes, 11)
    graph, moments = Graph.from_edge_index(data.edge_index, nodes), series_moments(data.x)
    weight = torch.from_numpy(np.random.default_rng(0).uniform(0.5, 1.5, graph.num_edges))
    lam = torch.tensor(1.0 / nodes, dtype=torch.float64)
    arguments = [each.requires_grad_() for each in (moments.gram, moments.cross, lam, weight)]

    def ours(gram, cross, lam, weight):
        return tvlds.solve(gram, cross, edge_index, lam, weight)

    edge_index = torch.from_numpy(graph.edges)
    measure(ours, arguments, data.A, 1)  # loads the compiled solver
    forward, backward, expected = measure(ours, arguments, data.A, 101)
    A = ours(*arguments)
    share = (A[graph.edges[0]] == A[graph.edges[1]]).double().mean()
    print(f"\n{nodes} nodes, {graph.num_edges} edges, {share:.0%} of them fused")
    print(f"{'':24}{'forward ms':>12}{'backward ms':>13}{'gradient error':>16}{'ratio':>8}")
    print(f"{'tvlds':24}{1e3 * forward:12.2f}{1e3 * backward:13.2f}")

    theirs, ratios = peer(graph, moments.gram.shape[-1]), []
    for name, settings in SETTINGS.items():
        if settings.get("mode") == "dense" and nodes > 100:
            continue  # cubic in the number of edges
        there, back, found = measure(theirs, arguments, data.A, 3, settings=settings)
        error = max((f - e).norm() / e.norm() for f, e in zip(found, expected, strict=True))
        ratio = (there + back) / (forward + backward)
        ratios += [ratio] if error <= AGREEMENT else []
        print(
            f"{name:24}{1e3 * there:12.0f}{1e3 * back:13.0f}{error:16.1e}{ratio:8.0f}", flush=True
        )
    print(f"at equal gradients: {min(ratios):.0f} times faster" if ratios else "no setting agrees")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, nargs="+", default=[64, 400])
    warnings.filterwarnings("ignore", module="cvxpy|diffcp|torch")
    for count in parser.parse_args().nodes:
        compare(count)
