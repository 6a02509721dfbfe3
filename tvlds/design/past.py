"""What is known about one variable at each forecast origin: the state that regressors read."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from tvlds.design.running import Cycles, Profile, discounted_sum, divide

# A running mean of span n gives the newest value the weight 1 / n.
LONG_RUN_SPAN, NEGLIGIBLE_SPANS = 300, 20
# After a shift of its level, a node's values weigh this much more than those before.
SHIFT_WEIGHT, MOST_SHIFTS = 1e3, 50
# One node adds at most this many of its scales to an average over nodes.
LARGEST_SCORE = 8.0
# A node's errors count as its size to this power: between least squares (2) and an equal say (0).
SIZE_POWER = 1.4
# A node counts as at most this many times the median node's size. One that is `ALIEN_SIZE` times
# larger is taken to have other units, and counts as the median node.
LARGEST_SIZE, ALIEN_SIZE = 50.0, 300.0

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Layout:
    """The nodes, origins and horizons at which regressors are computed.

    Attributes:
        origins: the last step that each forecast reads, ascending
        horizons: the steps ahead, from 1
        cycles: one for each season, by ascending period
        neighbours: weights, [nodes, nodes]
        panel: the nodes that stand for the whole network
    """

    origins: np.ndarray
    horizons: np.ndarray
    cycles: Sequence[Cycles]
    neighbours: csr_array
    panel: np.ndarray

    @cached_property
    def targets(self) -> np.ndarray:
        """[origins, horizons]"""
        return self.origins[:, None] + self.horizons


class Past:
    """Running statistics of a series. None reads beyond its origin, or mixes the nodes' units.

    Whole series are [..., nodes, time]. Values at the origins are [..., nodes, origins, 1], and
    those that depend on the horizon [..., nodes, origins, horizons].

    Args:
        x: NaN where missing
        shifts: the steps at which a shift of the level was detected, like `x`
        persistence: the share of a deviation from the usual value that lasts one step into a gap

    Attributes:
        values: the series with its gaps filled; 0 before a node's first observation
        leaders: the rows follower, leader and lag, [3, links]
        others: the other variables
        inputs: the known inputs, each [..., nodes, time + the longest horizon]
        of_panel: results that depend on the panel alone, which all blocks of nodes share
        forecasts: the simple forecasts so far, each term's with the function that gave them
    """

    def __init__(
        self, x: Tensor, layout: Layout, shifts: Tensor | None = None, persistence: float = 0.9
    ) -> None:
        self.seen = ~x.isnan()
        self.leaders = np.zeros((3, 0), dtype=np.int64)
        self.others: Sequence[Past] = ()
        self.inputs: Sequence[Tensor] = ()
        self.forecasts: Sequence[tuple[Callable[[Past], list[Tensor]], list[Tensor]]] = ()
        self.of_panel: dict[Hashable, Tensor] = {}
        self.observed, self.counted = x.nan_to_num(), self.seen.to(x.dtype)
        self._recency: Tensor | float = 1.0
        if shifts is not None and shifts.any():
            self._recency = SHIFT_WEIGHT ** shifts.cumsum(-1).clamp(max=MOST_SHIFTS).to(x.dtype)
        self.weight = self.counted * self._recency
        self._place(layout)
        self._shared: dict[Hashable, Any] = {}

        discount = 1 - 1 / LONG_RUN_SPAN
        total = discounted_sum(self.observed * self.weight, discount)
        self.long_run = divide(total, discounted_sum(self.weight, discount))
        self.values, self.filled_weight = self.observed, self.weight
        self._ages: Tensor | None = None
        if not self.seen.all():
            self._fill(persistence)

    def _place(self, layout: Layout) -> None:
        self.layout = layout
        self.origins = torch.from_numpy(layout.origins).to(self.observed.device)
        self.panel = torch.from_numpy(layout.panel).to(self.observed.device)
        self.horizons = torch.from_numpy(layout.horizons).to(self.observed)
        self._totals: dict[tuple[int, float], tuple[Tensor, int, Tensor]] = {}
        self._means: dict[float, Tensor] = {}

    def earlier(self, origins: np.ndarray, horizon: int) -> Past:
        """The same series at other origins, with the panel's edges alone, which all blocks have."""
        other = copy.copy(self)
        for name, attribute in vars(Past).items():
            if isinstance(attribute, cached_property):
                vars(other).pop(name, None)
        links, horizons = self.layout.neighbours.tocoo(), np.array([horizon])
        kept = np.isin(links.coords, self.layout.panel).all(axis=0)
        links = csr_array((links.data[kept], (links.row[kept], links.col[kept])), links.shape)
        other._place(replace(self.layout, origins=origins, horizons=horizons, neighbours=links))
        return other

    def shared(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Compute once what does not depend on the origins."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def _fill(self, persistence: float) -> None:
        """In a gap, the last deviation from the usual value fades."""
        step = torch.arange(self.seen.shape[-1], device=self.seen.device)
        latest = step.where(self.seen, -1).cummax(-1).values
        usual = self.usual(0)[0] if self.layout.cycles else self.long_run
        age, started = (step - latest).to(usual.dtype), latest >= 0
        deviation = (self.observed - usual).gather(-1, latest.clamp(min=0))
        fading = (age * np.log(max(persistence, 1e-9))).clamp_(min=-50).exp_()
        self.values = self.observed.where(self.seen, (usual + deviation * fading) * started)
        self.filled_weight, self._ages = started.to(usual.dtype) * self._recency, age

    def at(self, series: Tensor, lag: int = 0) -> Tensor:
        """A whole series, `lag` steps before each origin."""
        return series.index_select(-1, (self.origins - lag).clamp(min=0))[..., None]

    def smooth(self, series: Tensor, span: float, weight: Tensor | None = None) -> Tensor:
        """The running mean of a whole series at the origins. Span 1 gives its last value."""
        if span == 1:
            return self.at(series)
        weight, discount = self.filled_weight if weight is None else weight, 1 - 1 / span
        if (key := (id(weight), span)) not in self._totals:
            # Old steps are negligible, unless a node has had no weight since.
            earliest = int(self.layout.origins[0])
            first = self.first_step(span) if (weight[..., earliest] > 0).all() else 0
            total = discounted_sum(weight[..., first:], discount, self.origins - first)
            self._totals[key] = weight, first, total
        _, first, count = self._totals[key]
        total = discounted_sum(
            series[..., first:] * weight[..., first:], discount, self.origins - first
        )
        return divide(total, count)[..., None]

    def first_step(self, span: float) -> int:
        """The first step that counts in a running mean at any origin."""
        return max(int(self.layout.origins[0] - NEGLIGIBLE_SPANS * span), 0)

    def mean(self, span: float) -> Tensor:
        """The running mean of the values."""
        if span not in self._means:
            long = span == LONG_RUN_SPAN
            self._means[span] = self.at(self.long_run) if long else self.smooth(self.values, span)
        return self._means[span]

    @property
    def last(self) -> Tensor:
        return self.mean(1)

    def lag(self, steps: int) -> Tensor:
        """The value `steps` before the last; the long-run mean before a node's first value."""
        started = self.at(self.filled_weight, steps) > 0
        return self.at(self.values, steps).where(started, self.mean(LONG_RUN_SPAN))

    @cached_property
    def age(self) -> Tensor:
        """The steps since the last observation."""
        return torch.zeros_like(self.last) if self._ages is None else self.at(self._ages)

    @cached_property
    def count(self) -> Tensor:
        """The number of observations so far."""
        return self.at(self.shared("count", lambda: self.counted.cumsum(-1)))

    @cached_property
    def scale(self) -> Tensor:
        """The usual distance from the long-run mean; for Gaussian noise, the standard deviation."""
        distance = self.shared("distance", lambda: (self.values - self.long_run).abs())
        scale = 1.25 * self.smooth(distance, LONG_RUN_SPAN, self.counted)
        return scale * (scale > 1e-12 * self.mean(LONG_RUN_SPAN).abs())  # less is rounding error

    def volatility(self, span: float) -> Tensor:
        """The running mean of the absolute changes."""
        changes, weight = self.shared("changes", self._changes)
        return self.smooth(changes, span, weight) + 1e-3 * self.scale

    def _changes(self) -> tuple[Tensor, Tensor]:
        before = torch.nn.functional.pad(self.filled_weight > 0, (1, -1))
        changes = self.values.diff(prepend=self.values[..., :1]).abs()
        return changes, self.counted * before

    def scores(self, values: Tensor) -> Tensor:
        """`values` in units of each node's scale."""
        return divide(values, self.scale).clamp(-LARGEST_SCORE, LARGEST_SCORE)

    @cached_property
    def _votes(self) -> Tensor:
        """Each node's weight in an average over nodes: it fades once the node stops reporting."""
        return (self.scale > 0) * 0.2 ** self.age.clamp(max=50)

    @cached_property
    def _turnout(self) -> Tensor:
        """Shrinks the network's mean when few nodes report, so that its noise does not grow."""
        votes, able = (each.index_select(-3, self.panel) for each in (self._votes, self.scale > 0))
        share = divide(votes.sum(-3, keepdim=True), able.to(votes).sum(-3, keepdim=True))
        return (2 * share).clamp(max=1).sqrt()

    def network_mean(self, values: Tensor) -> Tensor:
        """The mean over the network of values that have no units."""
        votes = self._votes.index_select(-3, self.panel)
        total = (values.index_select(-3, self.panel) * votes).sum(-3, keepdim=True)
        return divide(total, votes.sum(-3, keepdim=True))

    def network(self, values: Tensor) -> Tensor:
        """The network's mean of `values`, converted to each node's scale."""
        return self.scale * self._turnout * self.network_mean(self.scores(values))

    def rescaled(self, values: Tensor, actual: Tensor, expected: Tensor) -> Tensor:
        """`values` times the network's ratio of `actual` to `expected`, for series above zero."""
        level = self.mean(LONG_RUN_SPAN).abs()
        above, below = (
            self.network_mean(divide(each, level).clamp(0, 20)) + 0.1 for each in (actual, expected)
        )
        return values * (1 + self.following * ((above / below).clamp(0.2, 5) - 1))

    @cached_property
    def following(self) -> Tensor:
        """The share of the network's relative changes that a node takes part in.

        It is below 1 at a node that varies far less than the others, relative to its level.
        """
        variation = divide(self.scale, self.scale + self.mean(LONG_RUN_SPAN).abs())
        return self._turnout * divide(1.5 * variation, self.network_mean(variation)).clamp(max=1)

    def nearby(self, values: Tensor) -> Tensor:
        """Likewise the neighbours' mean. A node without any that report takes its own value."""
        links = self.layout.neighbours.tocoo()
        node, other = (torch.from_numpy(each).long().to(values.device) for each in links.coords)
        weight = torch.from_numpy(links.data).to(values)[:, None, None]
        both = torch.cat([self.scores(values) * self._votes, self._votes], dim=-1)
        sums = torch.zeros_like(both).index_add(-3, node, both.index_select(-3, other) * weight)
        total, votes = sums[..., :-1], sums[..., -1:]
        return (self.scale * divide(total, votes)).where(votes > 1e-20, values)

    def profile(self, season: int) -> Profile:
        """The mean of the observations at each phase of a season, given by its index."""
        cycles = self.layout.cycles[season]
        return self.shared(("profile", season), lambda: Profile(cycles, self.observed, self.weight))

    def usual(self, season: int) -> tuple[Tensor, Tensor]:
        """The profile at each step from earlier cycles, and whether a season's profile had one.

        An unseen phase takes the next shorter season's value, or else the long-run mean.
        """

        def compute() -> tuple[Tensor, Tensor]:
            mean, known = self.profile(season).before
            fallback, backed = self.usual(season - 1) if season else (self.long_run, known)
            return mean.where(known, fallback), known | backed

        return self.shared(("usual", season), compute)

    def usual_ahead(self, season: int) -> Tensor:
        """The same at the targets, as it is known at their origins."""
        mean, known = self.profile(season).at(self.layout.targets, self.layout.origins[:, None])
        fallback = self.usual_ahead(season - 1) if season else self.mean(LONG_RUN_SPAN)
        return mean.where(known, fallback)

    def carried_ahead(self) -> Tensor:
        """The last value, moved to the targets along the shortest season's profile."""
        if not self.layout.cycles:
            return self.last
        return self.last + self.usual_ahead(0) - self.at(self.usual(0)[0])

    def residual_weight(self, season: int) -> Tensor:
        """Weights for residuals from a profile. They hardly count until it is known."""
        weight, known = self.filled_weight, self.usual(season)[1]
        return self.shared(("weight", season), lambda: weight.where(known, 1e-3 * weight))


def importance(size: Tensor, dim: int = -1) -> Tensor:
    """What the standardised errors of nodes count for, given their sizes along `dim`."""
    median = size.where(size > 0, torch.nan).nanmedian(dim, keepdim=True).values.nan_to_num()
    relative = divide(size, median)
    return relative.clamp(max=LARGEST_SIZE).masked_fill(relative > ALIEN_SIZE, 1) ** SIZE_POWER
