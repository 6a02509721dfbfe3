"""One linear dynamical system per node of a graph, tied by total variation.

The public names load on first use, so `import tvlds` itself costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvlds import theory
    from tvlds.context import ContextLDS
    from tvlds.data.simulation import simulate
    from tvlds.data.table import read_table
    from tvlds.errors import ConvergenceError, ConvergenceWarning
    from tvlds.fitting import fit
    from tvlds.forecasting import load
    from tvlds.functional import solve, tv_prox
    from tvlds.model import GraphLDS
    from tvlds.optim import ProximalAdam, ProximalTV
    from tvlds.path import fit_path
    from tvlds.streaming import accumulate
    from tvlds.tuning import tune

_HOMES = {
    "ContextLDS": "context",
    "ConvergenceError": "errors",
    "ConvergenceWarning": "errors",
    "GraphLDS": "model",
    "ProximalAdam": "optim",
    "ProximalTV": "optim",
    "accumulate": "streaming",
    "fit": "fitting",
    "fit_path": "path",
    "load": "forecasting",
    "read_table": "data.table",
    "simulate": "data.simulation",
    "solve": "functional",
    "tune": "tuning",
    "tv_prox": "functional",
}

__all__ = [
    "ContextLDS",
    "ConvergenceError",
    "ConvergenceWarning",
    "GraphLDS",
    "ProximalAdam",
    "ProximalTV",
    "accumulate",
    "fit",
    "fit_path",
    "load",
    "read_table",
    "simulate",
    "solve",
    "theory",
    "tune",
    "tv_prox",
]


def __getattr__(name: str) -> Any:
    if name in ("theory", "training"):
        return import_module(f"tvlds.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'tvlds' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"tvlds.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
