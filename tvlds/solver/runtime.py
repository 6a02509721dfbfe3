"""How kernels are compiled, cached and spread over threads."""

import hashlib
import os
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from tvlds._lazy import collector_paused
from tvlds.errors import InputError

# Below this many array entries, handing work to a thread costs more than it saves.
THREADED_SIZE = 2_000
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_LEAF_OPTIONS: dict[str, Any] = _INNER_OPTIONS | {"_nrt": False}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls, and cache it on disk.

    numba caches beside the source or, in a read-only install, in the user's cache folder.
    """
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # Neither place can be written.
        compiled = numba.njit(**_OPTIONS, **options)(function)
    # numba's own stamp covers only the kernel's file, and misses a change to a function it calls.
    with suppress(AttributeError, KeyError, OSError):
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _source_digest(function.__module__)
    compiled.compile = collector_paused()(compiled.compile)
    return compiled


@cache
def _source_digest(module: str) -> str:
    """A hash of a module's source, and of the solver's modules that it imports, directly or not."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    imported = re.findall(rb"^from (tvlds\.solver\.[\w.]+) import", source, re.MULTILINE)
    digests = "".join(_source_digest(name.decode()) for name in imported)
    return hashlib.sha256(source + digests.encode()).hexdigest()


def fast_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` whose sums may be reordered, so that they use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return numba.njit(**_INNER_OPTIONS)(function)


def leaf(function: Callable[..., Any]) -> Any:
    """An `inner` function that allocates nothing, and so can skip reference counting."""
    return numba.njit(**_LEAF_OPTIONS)(function)


def fast_leaf(function: Callable[..., Any]) -> Any:
    """A `leaf` whose sums may be reordered."""
    return numba.njit(fastmath={"reassoc"}, **_LEAF_OPTIONS)(function)


def for_kernel(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """`array` as the one type that a kernel is compiled for, copied only if it must be."""
    return np.require(array, dtype, ["C", "W"])


class _CompileNotice(event.Listener):
    """Explain the pause of a first run, once."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("tvlds."):
            self.said = True
            print(
                "tvlds: compiling the solver. This takes up to a minute, and is cached.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

# The kernels allocate and free work arrays in every round. glibc returns such memory to the system,
# and faults it in again, until it has seen one larger block freed. This is that block.
np.empty(30 * 2**20, np.uint8)


def thread_count() -> int:
    """TVLDS_THREADS if it is set, or else the number of cores this process may use."""
    setting = os.environ.get("TVLDS_THREADS")
    if not setting:
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"TVLDS_THREADS is {setting!r}, but it must be a whole number, 1 or more.")
    return int(setting)


_worker = threading.local()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="tvlds")


if hasattr(os, "register_at_fork"):  # A forked child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def share_out(work: Callable[[Any, int], None], jobs: Iterable[Any], threads: int) -> None:
    """Call work(job, worker) for each job, here and on up to `threads` − 1 idle threads.

    No two calls at a time have the same `worker`, a number below `threads`.
    """
    waiting = deque(jobs)

    def serve(worker: int) -> None:
        while True:
            try:
                job = waiting.popleft()
            except IndexError:
                return
            work(job, worker)

    pool = _pool(thread_count())
    helpers = [pool.submit(serve, worker) for worker in range(1, min(threads, len(waiting)))]
    try:
        serve(0)
    finally:
        waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def run_tasks(task: Callable[[int, np.ndarray], Any], count: int, size: int) -> list[Any]:
    """Return task(i, stop) for each i below `count`. `size` is the entries that one task reads.

    Compiled code cannot see Ctrl-C. So large tasks run on other threads while this one waits,
    and they return early once it sets stop[0].
    """
    if hasattr(_worker, "stop"):  # Called from a task, whose flag it shares.
        return [task(index, _worker.stop) for index in range(count)]
    stop = np.zeros(1, dtype=np.uint8)
    threads = thread_count() if count * size >= THREADED_SIZE else 1
    if min(count, threads) == 1 and size < 10 * THREADED_SIZE:
        return [task(index, stop) for index in range(count)]

    def run(index: int) -> Any:
        _worker.stop = stop
        return task(index, stop)

    futures = [_pool(threads).submit(run, index) for index in range(count)]
    try:
        return [future.result() for future in futures]
    except BaseException:
        stop[0] = 1
        wait([future for future in futures if not future.cancel()])
        raise
