"""Go along a chain block by block, with the method that suits the length of its segments."""

import numpy as np
from numpy.typing import ArrayLike

from tvlds.graph.edges import as_array
from tvlds.solver.chain.screening import BLOCK, fill_between_jumps, fill_pairs, prove_jumps
from tvlds.solver.chain.taut_string import taut_string
from tvlds.solver.runtime import for_kernel, kernel, run_tasks
from tvlds.solver.solution import Solution
from tvlds.solver.tv import TOL

# The taut string rereads entries, on smooth ramps very often. Then the general solver is faster.
MOST_PASSES = 100
# Where fewer than this share of a block's edges are proven jumps, the taut string takes a stretch.
FEWEST_JUMPS, STRETCH = 0.45, 30 * BLOCK
# Above this share, the capacities themselves are tight enough as bounds.
MOST_JUMPS = 0.52
# Otherwise the bounds get so many sweeps, for so many blocks.
SWEEPS, RETRY_BLOCKS = 3, 10


def chain_prox(y: np.ndarray, lam: np.ndarray, weight: np.ndarray | None = None) -> Solution:
    """`prox` where edge l joins nodes l and l + 1. The caller handles a failure to converge."""
    columns = for_kernel(y.T)
    weight = np.ones(0) if weight is None else for_kernel(weight)
    result = np.empty_like(columns)

    def task(column: int, stop: np.ndarray) -> float:
        return _solve_chain(
            columns[column], lam[column], weight, result[column], np.empty((6, BLOCK + 2))
        )

    residuals = run_tasks(task, len(columns), len(y) if len(columns) > 1 else 0)
    kkt = float(np.max(residuals))
    return Solution(result.T[:, :, None], kkt, kkt <= TOL, 1)


def lists_a_chain(edge_index: ArrayLike, nodes: int) -> bool:
    """Whether the edges are exactly (0, 1), (1, 2), ...: cheaper to ask than to build a Graph."""
    index = as_array(edge_index)
    if index.shape != (2, nodes - 1) or index.dtype != np.int64:
        return False
    return bool(_counts_up(for_kernel(index, np.int64)))


@kernel
def _counts_up(index: np.ndarray) -> bool:
    wrong = 0
    for edge in range(index.shape[1]):
        wrong |= (index[0, edge] ^ edge) | (index[1, edge] ^ (edge + 1))
    return wrong == 0


@kernel
def _solve_chain(
    y: np.ndarray, lam: float, weight: np.ndarray, result: np.ndarray, work: np.ndarray
) -> float:
    """Fill `result` and return its relative KKT residual. An empty `weight` means ones."""
    begin, last, inflow, until_retry = np.uint64(0), np.uint64(len(y) - 1), 0.0, 0
    budget = np.empty(1, np.int64)  # of entries that the taut string may still read
    budget[0], worst, size = MOST_PASSES * len(y), 0.0, 0.0
    capacity = work[0]
    for at in range(BLOCK + 2):
        capacity[at] = lam
    while begin <= last:
        share, end = 0.0, begin + np.uint64(BLOCK + 1)
        if end <= last:
            for at in range(BLOCK + 1 if len(weight) else 0):
                capacity[at + 1] = lam * weight[begin + np.uint64(at)]
            if until_retry <= 0:
                share = prove_jumps(y[begin:end], inflow, np.int64(0), work) / BLOCK
                until_retry = 0 if share > MOST_JUMPS else RETRY_BLOCKS
            if until_retry > 0:
                share = prove_jumps(y[begin:end], inflow, np.int64(SWEEPS), work) / BLOCK
        if share < FEWEST_JUMPS:
            stop = begin + np.uint64(STRETCH)
            found = taut_string(y, lam, weight, result, budget, begin, stop, last, inflow, 0.0)
        elif until_retry > 0:
            found = fill_between_jumps(y, lam, weight, result, budget, begin, inflow, work)
        else:
            found = fill_pairs(y, lam, weight, result, budget, begin, inflow, work)
        until_retry -= 1
        begin, inflow, residual, largest = found
        if not residual < np.inf:
            return np.inf
        worst, size = max(worst, residual), max(size, largest)
    return worst / size if size > 0 else 0.0
