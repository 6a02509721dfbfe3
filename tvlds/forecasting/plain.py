"""Convert to and from the values that a model file may hold."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from tvlds.arguments import as_tensor
from tvlds.errors import InputError


def to_plain(value: Any) -> Any:
    """Only what `torch.load(weights_only=True)` accepts, so that a saved file always opens."""
    if isinstance(value, np.ndarray | torch.Tensor):
        tensor = as_tensor(value).detach().cpu().contiguous()
        return tensor if tensor.untyped_storage().nbytes() == tensor.nbytes else tensor.clone()
    if isinstance(value, dict):
        return {to_plain(key): to_plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise InputError(f"A model file holds tensors and plain values, not a {type(value).__name__}.")


class Stored(dict[str, Any]):
    """A dictionary from a model file, with checked access to its tensors."""

    def array(self, name: str, *shape: int, gaps: bool = False) -> np.ndarray:
        """The named tensor as an array. In `shape`, −1 stands for any positive length.

        Raises:
            ValueError: if it has another shape or, without `gaps`, a value that is not finite
        """
        values = self[name].numpy()
        fits = (
            n > 0 if size < 0 else n == size for n, size in zip(values.shape, shape, strict=True)
        )
        if values.ndim != len(shape) or not all(fits):
            raise ValueError(f"{name} has shape {list(values.shape)}")
        if not gaps and not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return values
