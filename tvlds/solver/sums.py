"""Sum transitions into Gram and cross matrices, in one pass over the series."""

import numpy as np

from tvlds.solver.runtime import fast_kernel, run_tasks, thread_count

# Transitions are copied in blocks of this many, small enough to stay in the first-level cache.
BLOCK = 256
TASK_SIZE = 4_000_000


def sum_transitions(
    x: np.ndarray, inputs: np.ndarray, lags: int, bias: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]:
    """Gram, cross, energy and count of the finite transitions, and whether x holds an infinity.

    Args:
        x: [trajectories, nodes, time, dim]
        inputs: [trajectories, nodes, time, input_dim]
    """
    trajectories, nodes, _, dim = x.shape
    features = lags * dim + inputs.shape[-1] + bias
    sums = (
        np.zeros((nodes, features, features)),
        np.zeros((nodes, dim, features)),
        np.zeros((nodes, dim)),
        np.zeros(nodes),
    )
    tasks = min(nodes, max(-(-x.size // TASK_SIZE), thread_count() if x.size > 2**17 else 1))
    bounds = np.linspace(0, nodes, tasks + 1).astype(int)

    def task(index: int, stop: np.ndarray) -> bool:
        part = slice(bounds[index], bounds[index + 1])
        infinite = False
        for trajectory in range(trajectories):
            series = (np.require(each[trajectory, part], np.float64, "CW") for each in (x, inputs))
            infinite |= _add(*series, int(lags), *(each[part] for each in sums))
        return infinite

    return *sums, any(run_tasks(task, tasks, x.size // tasks if tasks > 1 else 0))


@fast_kernel
def _add(
    x: np.ndarray,
    inputs: np.ndarray,
    lags: int,
    gram: np.ndarray,
    cross: np.ndarray,
    energy: np.ndarray,
    count: np.ndarray,
) -> bool:
    nodes, steps, dim = x.shape
    features = gram.shape[1]
    width = features + dim
    block = np.empty((width, BLOCK))  # Rows: the regressors, then the targets.
    complete = np.empty(BLOCK)
    infinite = False
    for node in range(nodes):
        for begin in range(lags, steps, BLOCK):
            length = min(BLOCK, steps - begin)
            for t in range(length):
                complete[t] = 1.0
            for j in range(width):
                if j < lags * dim or j >= features:
                    source, stride = x[node].reshape(-1), dim
                    first = begin * dim + (
                        j - features if j >= features else j % dim - (j // dim + 1) * dim
                    )
                elif j < lags * dim + inputs.shape[2]:
                    source, stride = inputs[node].reshape(-1), inputs.shape[2]
                    first = (begin - 1) * stride + j - lags * dim
                else:
                    for t in range(length):
                        block[j, t] = 1.0
                    continue
                for t in range(length):
                    block[j, t] = source[np.uint64(first + t * stride)]
                for t in range(length):
                    complete[t] = complete[t] if abs(block[j, t]) < np.inf else 0.0
            found = 0.0
            for t in range(length):
                found += complete[t]
            count[node] += found
            if found < length:
                for j in range(width):
                    for t in range(length):
                        block[j, t] = block[j, t] if complete[t] > 0 else 0.0
                for t in range(begin - lags, begin + length):
                    for i in range(dim):
                        infinite |= abs(x[node, t, i]) == np.inf
            for j in range(width):
                for k in range(min(j, features) + 1):
                    other = k if k < features else j
                    total = 0.0
                    for t in range(length):
                        total += block[j, t] * block[other, t]
                    if j < features:
                        gram[node, j, k] += total
                        gram[node, k, j] = gram[node, j, k]
                    elif k < features:
                        cross[node, j - features, k] += total
                    else:
                        energy[node, j - features] += total
    return infinite
