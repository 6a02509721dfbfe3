"""One linear dynamical system per node of a graph, tied by total variation.

The public names load on first use, so `import tvlds` itself costs nothing.
"""

from typing import TYPE_CHECKING

from tvlds import _lazy, _moved

if TYPE_CHECKING:
    from tvlds import theory
    from tvlds.context import ContextLDS
    from tvlds.design.streaming import accumulate
    from tvlds.errors import ConvergenceError, ConvergenceWarning
    from tvlds.estimators.fitting import fit
    from tvlds.estimators.path import fit_path
    from tvlds.estimators.tuning import tune
    from tvlds.forecasting import Forecaster, load
    from tvlds.functional import solve, tv_prox
    from tvlds.model import GraphLDS
    from tvlds.optim import ProximalAdam, ProximalTV
    from tvlds.pipeline import train
    from tvlds.reading.inspection import inspect_table
    from tvlds.reading.table import read_table
    from tvlds.sample import sample_data
    from tvlds.simulation import simulate

_lazy.install()
_moved.install()

_HOMES = {
    "ContextLDS": "context",
    "ConvergenceError": "errors",
    "ConvergenceWarning": "errors",
    "Forecaster": "forecasting",
    "GraphLDS": "model",
    "ProximalAdam": "optim",
    "ProximalTV": "optim",
    "accumulate": "design.streaming",
    "fit": "estimators.fitting",
    "fit_path": "estimators.path",
    "inspect_table": "reading.inspection",
    "load": "forecasting",
    "read_table": "reading.table",
    "sample_data": "sample",
    "simulate": "simulation",
    "solve": "functional",
    "train": "pipeline",
    "tune": "estimators.tuning",
    "tv_prox": "functional",
}

__all__ = [
    "ContextLDS",
    "ConvergenceError",
    "ConvergenceWarning",
    "Forecaster",
    "GraphLDS",
    "ProximalAdam",
    "ProximalTV",
    "accumulate",
    "fit",
    "fit_path",
    "inspect_table",
    "load",
    "read_table",
    "sample_data",
    "simulate",
    "solve",
    "theory",
    "train",
    "tune",
    "tv_prox",
]

__getattr__ = _lazy.exporter(__name__, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
