"""Small routines that the kernels share. numba's own take far longer to compile."""

import numpy as np

from tvlds.solver.runtime import inner, leaf

# Unsigned, so that numba emits no test for negative indices.
Index = np.uint32


@inner
def indices(count: int) -> np.ndarray:
    """Uninitialised indices. One shared allocator compiles faster than many np.empty calls."""
    return np.empty(count, Index)


@inner
def zeros(count: int) -> np.ndarray:
    result = np.empty(count)
    for i in range(count):
        result[i] = 0.0
    return result


@leaf
def weight_at(weight: np.ndarray, index: int) -> float:
    """Equal weights are stored once, which leaves more of the cache to the flows."""
    return weight[index & Index(-(len(weight) > 1))]


@leaf
def find(parent: np.ndarray, item: int) -> int:
    """The root of `item` in a union-find forest, with path halving."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@inner
def sort_by_key(keys: np.ndarray, count: int, kinds: int) -> tuple[np.ndarray, np.ndarray]:
    """Stable counting sort of keys[:count]: key k's items are order[start[k]:start[k + 1]]."""
    start, order = indices(kinds + 2), indices(count)
    for key in range(kinds + 2):
        start[key] = 0
    for item in range(count):
        start[keys[item] + 2] += 1
    for key in range(kinds):
        start[key + 2] += start[key + 1]
    for item in range(count):
        order[start[keys[item] + 1]] = item
        start[keys[item] + 1] += 1
    return start, order
