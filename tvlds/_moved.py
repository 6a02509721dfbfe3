"""Keep modules importable under the names that earlier releases gave them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# An old module or package, and the modules that hold its names now.
MOVED: dict[str, tuple[str, ...]] = {
    "baselines": ("estimators.baselines",),
    "cli.dashboard": ("training.dashboard",),
    "cli.directory": ("pipeline.directory",),
    "cli.fitters": ("pipeline.fitting",),
    "cli.outputs": ("pipeline.outputs",),
    "data": ("reading",),
    "data.reading": ("reading",),
    "data.reading.layouts": ("reading.layouts.choice",),
    "data.signals": ("simulation.signals",),
    "data.simulation": ("simulation.series",),
    "data.splits": ("design.splits",),
    "data.timeaxis": ("design.timeline",),
    "design.timeaxis": ("design.timeline",),
    "data.transforms": ("design.transforms",),
    "fitting": ("estimators.fitting",),
    "forecasting.engine": ("forecasting.recursive.engine",),
    "forecasting.estimation": ("forecasting.recursive.estimation",),
    "forecasting.filtering": ("forecasting.recursive.filtering",),
    "forecasting.timeline": ("design.timeline",),
    "forecasting.updating": ("forecasting.recursive.updating",),
    "moments": ("design.moments",),
    "path": ("estimators.path",),
    "reading.columns": ("reading.layouts.columns",),
    "reading.dates": ("reading.times.dates",),
    "reading.delimited": ("reading.formats.delimited",),
    "reading.encoding": ("reading.formats.encoding",),
    "reading.frames": ("reading.formats.frames",),
    "reading.geometry": ("reading.graphs.geometry",),
    "reading.header": ("reading.formats.header",),
    "reading.links": ("reading.graphs.links",),
    "reading.long": ("reading.layouts.long",),
    "reading.stamps": ("reading.times.stamps",),
    "reading.stations": ("reading.graphs.stations",),
    "reading.steps": ("reading.times.steps",),
    "reading.wide": ("reading.layouts.wide",),
    "streaming": ("design.streaming",),
    "tuning": ("estimators.tuning",),
}


def install() -> None:
    if not any(isinstance(finder, _Forwarder) for finder in sys.meta_path):
        sys.meta_path.append(_Forwarder())


def submodule(package: str, name: str) -> ModuleType:
    """Import `package.name` for a package's `__getattr__`, so that dotted names resolve."""
    if name.startswith("_") or find_spec(f"{package}.{name}") is None:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


def _successors(module: str) -> list[str]:
    """The modules that replace `module`. A submodule follows its nearest moved package."""
    package, _, old = module.partition(".")
    moved = [each for each in MOVED if f"{old}.".startswith(f"{each}.")]
    if package != "tvlds" or not moved:
        return []
    nearest = max(moved, key=len)
    return [f"tvlds.{new}{old.removeprefix(nearest)}" for new in MOVED[nearest]]


class _Forwarder(MetaPathFinder, Loader):
    """Serves an old module as an empty one that looks its attributes up in its successors."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        successors = _successors(fullname)
        try:
            found = bool(successors) and all(map(find_spec, successors))
        except ModuleNotFoundError:
            found = False
        return ModuleSpec(fullname, self, is_package=True) if found else None

    def exec_module(self, module: ModuleType) -> None:
        successors = [import_module(each) for each in _successors(module.__name__)]

        def look_up(name: str) -> object:
            if name == "__all__" or not name.startswith("__"):
                for successor in successors:
                    if hasattr(successor, name):
                        return getattr(successor, name)
            return submodule(module.__name__, name)

        vars(module)["__getattr__"] = look_up
