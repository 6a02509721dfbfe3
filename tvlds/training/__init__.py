"""Training with Lightning: one epoch per λ, and the best kept by validation error."""

from tvlds.training.datamodule import NetworkDataModule

__all__ = ["NetworkDataModule"]
