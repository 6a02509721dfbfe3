"""Sum transitions into Gram and cross matrices, in one pass over the series."""

import numpy as np

from tvlds.solver.runtime import fast_kernel, for_kernel, run_tasks, thread_count

# Transitions are copied in blocks of this many, small enough to stay in the first-level cache.
BLOCK = 512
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
            series = (for_kernel(each[trajectory, part]) for each in (x, inputs))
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
    features, states, input_dim = gram.shape[1], lags * dim, inputs.shape[2]
    width = features + dim
    block = np.empty((width, BLOCK))  # Rows: the regressors, then the targets.
    infinite = False
    for node in range(nodes):
        for begin in range(np.uint64(lags), np.uint64(steps), np.uint64(BLOCK)):
            length = min(np.uint64(BLOCK), np.uint64(steps) - begin)
            for i in range(dim):
                for t in range(length):
                    block[features + i, t] = x[node, begin + t, i]
            for j in range(states):  # Each lag is the one before it, a step later.
                newer = j - dim if j >= dim else features + j
                block[j, 0] = x[node, np.int64(begin) - 1 - j // dim, j % dim]
                for t in range(np.int64(length) - 1):
                    block[j, t + 1] = block[newer, t]
            for j in range(states, features):
                for t in range(length):
                    is_input = j - states < input_dim
                    block[j, t] = (
                        inputs[node, np.int64(begin + t) - 1, j - states] if is_input else 1.0
                    )

            probe = 0.0
            for j in range(width):
                for t in range(length if j >= states else np.uint64(1)):
                    probe += block[j, t]
            count[node] += length
            for t in range(np.uint64(0) if abs(probe) < np.inf else length):
                complete = True
                for j in range(width):
                    complete &= abs(block[j, t]) < np.inf
                    infinite |= abs(block[j, t]) == np.inf
                if not complete:
                    count[node] -= 1
                    for j in range(width):
                        block[j, t] = 0.0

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
