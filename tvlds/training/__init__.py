"""Training with Lightning, and the fitters behind the choices of `model`."""

from typing import TYPE_CHECKING

from tvlds import _lazy

if TYPE_CHECKING:
    from tvlds.training.auto_fitter import TuneFitter
    from tvlds.training.datamodule import NetworkDataModule
    from tvlds.training.direct_fitter import DirectFitter
    from tvlds.training.fusion import FusionMonitor
    from tvlds.training.module import GraphLDSModule
    from tvlds.training.neural_fitters import ContextFitter, HybridFitter, NetworkFitter
    from tvlds.training.path_fitter import PathFitter

_HOMES = {
    "ContextFitter": "neural_fitters",
    "DirectFitter": "direct_fitter",
    "FusionMonitor": "fusion",
    "GraphLDSModule": "module",
    "HybridFitter": "neural_fitters",
    "NetworkDataModule": "datamodule",
    "NetworkFitter": "neural_fitters",
    "PathFitter": "path_fitter",
    "TuneFitter": "auto_fitter",
}

__all__ = [
    "ContextFitter",
    "DirectFitter",
    "FusionMonitor",
    "GraphLDSModule",
    "HybridFitter",
    "NetworkDataModule",
    "NetworkFitter",
    "PathFitter",
    "TuneFitter",
]

__getattr__ = _lazy.exporter(__name__, _HOMES)
