"""The types of arguments that many public functions share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from torch import Tensor

from tvlds.graph import Graph

if TYPE_CHECKING:
    from torch_geometric.data import Data

Array: TypeAlias = Tensor | np.ndarray
Edges: TypeAlias = Array | Sequence[Sequence[int]] | Graph
Weights: TypeAlias = Array | Sequence[float] | None
Lam: TypeAlias = float | Array | Sequence[float]
OnFailure: TypeAlias = Literal["raise", "warn"]
# A layer also takes a PyG `Data` or `Batch` that holds the series as `x`.
LayerInput: TypeAlias = "Tensor | np.ndarray | Data"
