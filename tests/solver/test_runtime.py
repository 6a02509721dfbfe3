import gc
import signal
import threading

import numpy as np
import pytest
from numba import TypingError

from tvlds.errors import InputError
from tvlds.graph import Graph, topologies
from tvlds.solver import TVSolver, runtime, tv


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 3600, 8, 2))
    return z.mT @ z, y.mT @ z, Graph.from_edge_index(topologies.grid(60, 60), 3600)


def test_the_result_does_not_depend_on_the_threads(problem, monkeypatch):
    results = []
    for threads in "12":
        monkeypatch.setenv("TVLDS_THREADS", threads)
        results.append(TVSolver(*problem).solve(3e-4).check().coef)
    assert np.array_equal(*results)


def test_ctrl_c_stops_the_kernel_and_leaves_the_solver_usable(problem, monkeypatch):
    solve_row, outcomes = tv.solve_row, []

    def interrupted(*arguments):
        stop = arguments[-1]
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(1000):
            if not stop[0]:
                threading.Event().wait(0.01)
        outcomes.append(solve_row(*arguments))
        return outcomes[-1]

    monkeypatch.setenv("TVLDS_THREADS", "1")
    solver = TVSolver(*problem)
    expected = solver.solve(3e-4).coef
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tv, "solve_row", interrupted)
        solver.solve(1e-5)
    signal.signal(signal.SIGINT, previous)
    assert outcomes == [(np.inf, 1)]
    np.testing.assert_allclose(solver.solve(3e-4).check().coef, expected, atol=1e-8)


def test_a_bad_thread_count(monkeypatch):
    monkeypatch.setenv("TVLDS_THREADS", "many")
    with pytest.raises(InputError, match="TVLDS_THREADS is 'many'"):
        runtime.thread_count()


def test_a_kernel_with_nowhere_to_cache_still_runs():
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # It has no source file to cache beside.
    assert runtime.kernel(scope["double"])(21) == 42


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(collecting):
    scope = {}
    exec("def broken(x):\n    return x.no_such_field", scope)
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(TypingError):
            runtime.kernel(scope["broken"])(1)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
