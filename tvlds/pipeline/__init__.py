"""The main job: read, split, fit, test and answer."""

from typing import TYPE_CHECKING

from tvlds import _lazy
from tvlds.pipeline.settings import RegimeSettings, SplitSettings, TransformSettings

if TYPE_CHECKING:
    from tvlds.pipeline.api import train
    from tvlds.pipeline.run import Run

__all__ = ["RegimeSettings", "Run", "SplitSettings", "TransformSettings", "train"]

# The command line checks its settings before it imports PyTorch.
__getattr__ = _lazy.exporter(__name__, {"Run": "run", "train": "api"})
