"""What is known about one variable at each forecast origin: the state that regressors read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from tvlds.design.running import Cycles, Profile, discounted_sum, divide

# A running mean of span n gives the newest value the weight 1 / n.
LONG_RUN_SPAN = 300
# After a shift of its level, a node's values weigh this much more than those before.
SHIFT_WEIGHT, MOST_SHIFTS = 1e3, 50
# One node adds at most this many of its scales to an average over nodes.
LARGEST_SCORE = 8.0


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
    """

    def __init__(
        self, x: Tensor, layout: Layout, shifts: Tensor | None = None, persistence: float = 0.9
    ) -> None:
        self.layout, self.seen = layout, ~x.isnan()
        self.leaders = np.zeros((3, 0), dtype=np.int64)
        self.others: Sequence[Past] = ()
        self.inputs: Sequence[Tensor] = ()
        self.origins = torch.from_numpy(layout.origins).to(x.device)
        self.horizons = torch.from_numpy(layout.horizons).to(x)
        self.observed, self.counted = x.nan_to_num(), self.seen.to(x.dtype)
        self._recency: Tensor | float = 1.0
        if shifts is not None and shifts.any():
            self._recency = SHIFT_WEIGHT ** shifts.cumsum(-1).clamp(max=MOST_SHIFTS).to(x.dtype)
        self.weight = self.counted * self._recency
        self._totals: dict[tuple[int, float], tuple[Tensor, Tensor]] = {}
        self._means: dict[float, Tensor] = {}
        self._profiles: dict[int, Profile] = {}
        self._usual: dict[int, tuple[Tensor, Tensor]] = {}

        discount = 1 - 1 / LONG_RUN_SPAN
        total = discounted_sum(self.observed * self.weight, discount)
        self.long_run = divide(total, discounted_sum(self.weight, discount))
        self.values, self.filled_weight = self.observed, self.weight
        self.age = torch.zeros_like(self.at(x))
        if not self.seen.all():
            self._fill(persistence)

    def _fill(self, persistence: float) -> None:
        """In a gap, the last deviation from the usual value fades."""
        step = torch.arange(self.seen.shape[-1], device=self.seen.device)
        latest = step.where(self.seen, -1).cummax(-1).values
        usual = self.usual(0)[0] if self.layout.cycles else self.long_run
        age, started = (step - latest).to(usual.dtype), latest >= 0
        deviation = (self.observed - usual).gather(-1, latest.clamp(min=0))
        fading = (age * np.log(max(persistence, 1e-9))).clamp(min=-50).exp()
        self.values = self.observed.where(self.seen, (usual + deviation * fading) * started)
        self.filled_weight, self.age = started.to(usual.dtype) * self._recency, self.at(age)

    def at(self, series: Tensor, lag: int = 0) -> Tensor:
        """A whole series, `lag` steps before each origin."""
        return series.index_select(-1, (self.origins - lag).clamp(min=0))[..., None]

    def smooth(self, series: Tensor, span: float, weight: Tensor | None = None) -> Tensor:
        """The running mean of a whole series at the origins. Span 1 gives its last value."""
        if span == 1:
            return self.at(series)
        weight, discount = self.filled_weight if weight is None else weight, 1 - 1 / span
        if (key := (id(weight), span)) not in self._totals:
            self._totals[key] = weight, discounted_sum(weight, discount, self.origins)
        total = discounted_sum(series * weight, discount, self.origins)
        return divide(total, self._totals[key][1])[..., None]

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
    def count(self) -> Tensor:
        """The number of observations so far."""
        return self.at(self.counted.cumsum(-1))

    @cached_property
    def scale(self) -> Tensor:
        """The usual distance from the long-run mean; for Gaussian noise, the standard deviation."""
        distance = (self.values - self.long_run).abs()
        scale = 1.25 * self.smooth(distance, LONG_RUN_SPAN, self.counted)
        return scale * (scale > 1e-12 * self.mean(LONG_RUN_SPAN).abs())  # less is rounding error

    def volatility(self, span: float) -> Tensor:
        """The running mean of the absolute changes."""
        changes, weight = self._changes
        return self.smooth(changes, span, weight) + 1e-3 * self.scale

    @cached_property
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

    def network_mean(self, values: Tensor) -> Tensor:
        """The mean over the network of values that have no units."""
        panel = torch.from_numpy(self.layout.panel).to(values.device)
        votes = self._votes.index_select(-3, panel)
        total = (values.index_select(-3, panel) * votes).sum(-3, keepdim=True)
        return divide(total, votes.sum(-3, keepdim=True))

    def network(self, values: Tensor) -> Tensor:
        """The network's mean of `values`, converted to each node's scale."""
        return self.scale * self.network_mean(self.scores(values))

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
        if season not in self._profiles:
            self._profiles[season] = Profile(self.layout.cycles[season], self.observed, self.weight)
        return self._profiles[season]

    def usual(self, season: int) -> tuple[Tensor, Tensor]:
        """The profile at each step from earlier cycles, and whether a season's profile had one.

        An unseen phase takes the next shorter season's value, or else the long-run mean.
        """
        if season not in self._usual:
            mean, known = self.profile(season).before
            fallback, backed = self.usual(season - 1) if season else (self.long_run, known)
            self._usual[season] = mean.where(known, fallback), known | backed
        return self._usual[season]

    def usual_ahead(self, season: int) -> Tensor:
        """The same at the targets, as it is known at their origins."""
        mean, known = self.profile(season).at(self.layout.targets, self.layout.origins[:, None])
        fallback = self.usual_ahead(season - 1) if season else self.mean(LONG_RUN_SPAN)
        return mean.where(known, fallback)

    def residual_weight(self, known: Tensor) -> Tensor:
        """Weights for residuals from a profile. They hardly count until it is `known`."""
        return self.filled_weight.where(known, 1e-3 * self.filled_weight)
