"""A sampling profiler that sees inside compiled kernels. It needs Linux and `perf`."""

import gc
import os
import re
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from numba.core.dispatcher import Dispatcher

LARGEST_FUNCTION = 100_000  # bytes


def _compiled_functions() -> dict[int, str]:
    """The address and `module.function` of everything that numba has loaded."""
    found = {}
    for kernel in (each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher"):
        assert isinstance(kernel, Dispatcher)
        for result in kernel.overloads.values():
            if result.library.name and kernel.stats.cache_path:
                engine = result.library.codegen._engine
                for function in result.library._get_module_for_linking().functions:
                    if not function.is_declaration:
                        found[engine.get_function_address(function.name)] = _demangle(function.name)
    return found


def _demangle(symbol: str) -> str:
    parts, rest = [], symbol.removeprefix("_ZN")
    while length := re.match(r"\d+", rest):
        end = length.end() + int(length[0])
        parts.append(rest[length.end() : end])
        rest = rest[end:]
    return ".".join(parts[-2:]) if parts[:1] == ["tvlds"] else "numba"


def profile(work: Callable[[], object]) -> Counter[str]:
    """The share of `work`'s CPU time in each compiled function or shared library.

    The kernels must have run before, so that they are loaded.
    """
    functions = _compiled_functions()
    starts = sorted(functions)
    symbols = Path(f"/tmp/perf-{os.getpid()}.map")  # Where perf looks for them.
    sizes = (
        min(end - start, LARGEST_FUNCTION)
        for start, end in zip(starts, [*starts[1:], 2**63], strict=True)
    )
    symbols.write_text(
        "".join(f"{a:x} {n:x} {functions[a]}\n" for a, n in zip(starts, sizes, strict=True))
    )
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "samples")
        options = ["-q", "-N", "-B", "--no-bpf-event", "-e", "cpu-clock", "-F", "2000"]
        recorder = subprocess.Popen(
            ["perf", "record", *options, "-o", data, "-p", str(os.getpid())]
        )
        while recorder.poll() is None and not (data.exists() and data.stat().st_size):
            time.sleep(0.05)
        try:
            work()
        finally:
            recorder.send_signal(signal.SIGINT)
            recorder.wait()
        lines = subprocess.check_output(
            ["perf", "script", "-i", data, "-F", "ip,sym,dso"], text=True
        )
    symbols.unlink()
    samples = re.findall(r"^\s*\w+ (.*) \((.*)\)$", lines, re.MULTILINE)
    counts = Counter(
        name if place == str(symbols) else Path(place).name.split(".")[0] for name, place in samples
    )
    return Counter({name: count / len(samples) for name, count in counts.items()})
