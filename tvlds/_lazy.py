"""Import on first use: exported names, and `tvlds.a.b` after a bare `import tvlds`."""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from tvlds._moved import submodule


def install() -> None:
    if not any(isinstance(finder, _PackageFinder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _PackageFinder())


class _PackageFinder(MetaPathFinder):
    """Finds the subpackages of tvlds where Python would, and gives them a `_PackageLoader`."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith("tvlds."):
            return None
        spec = PathFinder.find_spec(fullname, path, target)
        if spec is None or not spec.submodule_search_locations:
            return None
        if not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _PackageLoader(fullname, spec.loader.path)
        return spec


class _PackageLoader(SourceFileLoader):
    """Adds a module-level `__getattr__` to a package that has none."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", partial(submodule, module.__name__))


@contextmanager
def collector_paused(freeze: bool = False) -> Iterator[None]:
    """Pause the garbage collector, which would walk all of PyTorch's objects again and again.

    Args:
        freeze: if PyTorch was imported meanwhile, also keep its objects out of all later
            collections, the one at exit included. Only a program may ask for this.
    """
    enabled, imported = gc.isenabled(), "torch" in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if freeze and not imported:
            gc.freeze()
        if enabled:
            gc.enable()


def exporter(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for `package` that imports each name from its home module on first use."""

    def look_up(name: str) -> Any:
        if name not in homes:
            return submodule(package, name)
        with collector_paused():
            value = getattr(import_module(f"{package}.{homes[name]}"), name)
        setattr(sys.modules[package], name, value)
        return value

    return look_up
