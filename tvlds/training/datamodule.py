"""The Lightning data module: a network's series, split in time and summed into statistics."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import TYPE_CHECKING

import lightning as L
import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from tvlds.arguments import as_count, as_series
from tvlds.design.links import likeness_graph
from tvlds.design.moments import Moments, series_moments
from tvlds.design.splits import chronological_splits, window
from tvlds.design.transforms import Transform
from tvlds.errors import InputError
from tvlds.forecasting.intake import training_axes
from tvlds.graph import Graph
from tvlds.model import GraphLDS

if TYPE_CHECKING:
    from torch_geometric.data import Data

PERIODS = {"train": "training", "val": "validation", "test": "test"}
MAX_GRAM_ENTRIES = 2_000_000_000


class NetworkDataModule(L.LightningDataModule):
    """Splits a network's series chronologically and serves each period as one batch.

    The batch is the period's `Moments`, which is all that the loss needs, so an epoch costs the
    same however long the series is. Gaps are left out and never filled.

    Args:
        data: a PyG `Data` with `x` [nodes, time, dim], `edge_index` and maybe `edge_weight`.
            Without edges, nodes whose training series are alike are joined.
        lags: past states per prediction.
        bias: whether the model has a constant term.
        train: the size of a period, in steps (an int) or as a share of the observed transitions
            (a float below 1). None takes all that is left.
        val: likewise.
        test: likewise.
        buffer: steps left out between periods. None is 2% of the observed steps, at most 20.
        center: subtract the training mean of each "node", the "global" one, or "none".
        scale: bring every variable to unit size on the training period.
        log: take sign(x) log(1 + |x|) first.
        ragged: count a step at which a node has only some of the variables, when splitting.

    Attributes:
        source: the data as given.
        data: the same with a graph, and without the known inputs and their future rows.
        graph: the validated graph.
        splits: the steps predicted in each period, as slices `train`, `val` and `test`.
        transform: maps the user's units to the model's; `transform.inverse` maps back.
    """

    def __init__(
        self,
        data: Data,
        lags: int = 1,
        bias: bool = False,
        *,
        train: float | None = None,
        val: float = 0.15,
        test: float = 0.15,
        buffer: int | None = None,
        center: str = "node",
        scale: bool = True,
        log: bool = False,
        ragged: bool = False,
    ) -> None:
        super().__init__()
        self.source, self.data = data, _without_inputs(data)
        self.lags, self.bias = as_count(lags, "lags"), bias
        self.x = as_series(self.data.x, "data.x").detach().cpu().double()
        if self.x.ndim != 3:
            raise InputError(f"data.x must be [nodes, time, dim], not {list(self.x.shape)}.")
        self.num_nodes, _, self.dim = self.x.shape
        # One variable that is missing wherever the step does not count.
        missing = self.x.isnan().all(-1, True) if ragged else self.x.isnan().any(-1, True)
        self._presence = torch.zeros((), dtype=torch.float16).masked_fill(missing, torch.nan)
        self.splits = chronological_splits(self._presence, train, val, test, buffer)
        training, later = window(self.x, self.splits.train, 1), self.x[:, self.splits.val]
        self.transform = Transform.fit(training, center, scale, log, later=later)
        if data.edge_index is None:
            edges = np.zeros((2, 0))
            if self.num_nodes > 1:
                edges = likeness_graph(training.numpy()).edges
            self.data.edge_index = torch.tensor(np.hstack([edges, edges[::-1]])).long()
        self.graph = Graph.from_edge_index(self.data.edge_index, self.num_nodes, data.edge_weight)

    @cached_property
    def error_scale(self) -> Tensor:
        """What makes errors in different variables comparable: [dim], in the data's units."""
        if self.dim == 1:
            return torch.ones(1, dtype=torch.float64)
        if not self.transform.log:
            return self.transform.scale
        return Transform.fit(window(self.x, self.splits.train, 1)).scale

    def transitions(self, period: str) -> Tensor:
        """How many steps of the period follow `lags` observed steps at each node, [nodes]."""
        missing = window(self._presence, getattr(self.splits, period), self.lags)[..., 0].isnan()
        if missing.shape[1] <= self.lags:
            return torch.zeros(self.num_nodes, dtype=torch.int64)
        return (~missing.unfold(1, self.lags + 1, 1).any(dim=-1)).sum(dim=1)

    def series(self, period: str, lags: int | None = None) -> Tensor:
        """A period in the model's units, after the `lags` steps that lead into it.

        Args:
            period: "train", "val" or "test".
            lags: by default the module's own.

        Returns:
            [nodes, time, dim]. It may share memory with the data: do not write to it.
        """
        if period not in PERIODS:
            raise InputError(f"period must be one of {', '.join(PERIODS)}, not {period!r}.")
        lags = self.lags if lags is None else lags
        return self.transform(window(self.x, getattr(self.splits, period), lags))

    def moments(self, period: str, lags: int | None = None, bias: bool | None = None) -> Moments:
        """The summed transitions of a period, by default with the module's lags and bias."""
        lags = self.lags if lags is None else lags
        bias = self.bias if bias is None else bias
        if (entries := self.num_nodes * (lags * self.dim + bias) ** 2) > MAX_GRAM_ENTRIES:
            raise InputError(
                f"With {lags:,} lags of {self.dim} variables, the statistics of "
                f"{self.num_nodes:,} nodes would take {8e-9 * entries:,.0f} GB. Use fewer lags."
            )
        series = self.series(period, lags)
        moments = series_moments(series, lags, bias) if series.shape[1] > lags else None
        if moments is None or not moments.count.any():
            raise InputError(
                f"No node has {lags + 1} complete steps in a row in the {PERIODS[period]} period, "
                f"so nothing there can be predicted from {lags} lags. "
                "Use fewer lags or a longer period."
            )
        return moments

    def new_model(self, lags: int | None = None, bias: bool | None = None) -> GraphLDS:
        """An unfitted float64 model that suits this data."""
        lags = self.lags if lags is None else lags
        bias = self.bias if bias is None else bias
        return GraphLDS(self.num_nodes, self.dim, self.graph, lags=lags, bias=bias).double()

    def train_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        return self._loader("train")

    def val_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        return self._loader("test")

    def _loader(self, period: str) -> DataLoader[dict[str, Tensor]]:
        # A dict of the fields, because Lightning cannot move a frozen dataclass to a device.
        return DataLoader([vars(self.moments(period))], batch_size=None)  # type: ignore[arg-type]


def _without_inputs(data: Data) -> Data:
    """A shallow copy with only the variables to forecast, up to their last value."""
    targets = copy.copy(data)
    if getattr(data, "input_names", None):
        network, seen = training_axes(data)
        targets.x, targets.times = torch.from_numpy(seen.x), data.times[: seen.stop]
        targets.variables, targets.input_names = network.variables, []
    return targets
