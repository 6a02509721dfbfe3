import gc
import importlib
import signal
import sys
import threading

import numpy as np
import pytest
from numba import TypingError

import tvlds.solver
from tvlds.errors import InputError
from tvlds.graph import Graph, topologies
from tvlds.solver import TVSolver, row, runtime, tv


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 2500, 8, 2))
    return z.mT @ z, y.mT @ z, Graph.from_edge_index(topologies.grid(50, 50), 2500)


def test_the_result_does_not_depend_on_the_threads(problem, monkeypatch):
    results = []
    for threads in "12":
        monkeypatch.setenv("TVLDS_THREADS", threads)
        results.append(TVSolver(*problem).solve(3e-4).check().coef)
    assert np.array_equal(*results)


def test_threads_share_one_row_without_changing_its_path(problem, monkeypatch):
    for module in row, tv:
        monkeypatch.setattr(module, "SHARED_NODES", 100)
    gram, cross, graph = problem
    lams, paths = np.geomspace(2e-3, 1e-4, tv.HALVED_STEPS), []
    for threads in "123":
        monkeypatch.setenv("TVLDS_THREADS", threads)
        solutions = TVSolver(gram, cross[:, :1], graph).solve_path(lams)
        paths.append([each.check().coef for each in solutions])
    assert np.array_equal(paths[0], paths[1]) and np.array_equal(paths[0], paths[2])
    solver = TVSolver(gram, cross[:, :1], graph)
    np.testing.assert_allclose([solver.solve(lam).coef for lam in lams], paths[0], atol=1e-8)


def test_ctrl_c_stops_the_kernel_and_leaves_the_solver_usable(problem, monkeypatch):
    solve_rows, outcomes = tv.solve_rows, []

    def interrupted(*arguments):
        stop = arguments[-1]
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(1000):
            if not stop[0]:
                threading.Event().wait(0.01)
        outcomes.append(solve_rows(*arguments))
        return outcomes[-1]

    monkeypatch.setenv("TVLDS_THREADS", "1")
    solver = TVSolver(*problem)
    expected = solver.solve(3e-4).coef
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tv, "solve_rows", interrupted)
        solver.solve(1e-5)
    signal.signal(signal.SIGINT, previous)
    assert [(each["kkt"][0], each["rounds"][0]) for each in outcomes] == [(np.inf, 1)]
    np.testing.assert_allclose(solver.solve(3e-4).check().coef, expected, atol=1e-8)


def test_a_bad_thread_count(monkeypatch):
    monkeypatch.setenv("TVLDS_THREADS", "many")
    with pytest.raises(InputError, match="TVLDS_THREADS is 'many'"):
        runtime.thread_count()


def test_a_kernel_with_nowhere_to_cache_still_runs():
    scope = {}
    exec("def double(x):\n    return 2 * x", scope)  # It has no source file to cache beside.
    assert runtime.kernel(scope["double"])(21) == 42


def test_a_cached_kernel_notices_a_change_in_another_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tvlds.solver, "__path__", [*tvlds.solver.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    header = "from tvlds.solver.runtime import kernel, leaf\n"
    caller = "from tvlds.solver.callee import number\n@kernel\ndef call():\n    return number()"
    (tmp_path / "caller.py").write_text(header + caller)
    for number, cached in (1, False), (1, True), (2, False):
        (tmp_path / "callee.py").write_text(f"{header}@leaf\ndef number():\n    return {number}")
        runtime._source_digest.cache_clear()
        importlib.invalidate_caches()
        call = importlib.import_module("tvlds.solver.caller").call
        assert (call(), bool(call.stats.cache_hits)) == (number, cached)
        del sys.modules["tvlds.solver.caller"], sys.modules["tvlds.solver.callee"]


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
