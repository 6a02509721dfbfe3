"""Training with Lightning: one epoch per λ, and the best kept by validation error."""

from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.module import GraphLDSModule

__all__ = ["GraphLDSModule", "NetworkDataModule"]
