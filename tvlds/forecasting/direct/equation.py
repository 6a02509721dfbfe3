"""One variable's fitted regressions, and their forecasts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from tvlds.design.past import Past
from tvlds.design.regressors import Regressors
from tvlds.design.terms import ForecastTerm
from tvlds.forecasting.direct.preparation import Block
from tvlds.forecasting.direct.spread import Spread

WHOLE_CHANGE = "size of the change"
# The regression knows nodes that report. After this many silent steps, it has half the say.
STALE_AGE = 25


class Equation(nn.Module):
    """x[l, t + h] = x[l, t] + Σ_j (coef[h, j] + Σ_d gains[l, d] directions[h, d, j]) z_j[l, t, h].

    Between two fitted horizons the coefficients are interpolated; beyond the last they stay.

    Attributes:
        horizons: those that were fitted, ascending
        coef: shared by all nodes, [horizons, columns]
        directions: the ways in which a node's coefficients may differ, [horizons, d, columns]
        gains: how far each node goes in each direction, [nodes, d]
        nonnegative: whether the variable was never below zero
        shares: of each of `groups` in the forecast change, [horizons, groups]
    """

    directions: Tensor

    def __init__(
        self,
        regressors: Regressors,
        horizons: np.ndarray,
        coef: np.ndarray,
        directions: np.ndarray,
        gains: np.ndarray,
        nonnegative: bool,
        spread: Spread,
        shares: np.ndarray,
    ) -> None:
        super().__init__()
        self.regressors, self.horizons, self.nonnegative = regressors, horizons, nonnegative
        self.spread, self.shares = spread, shares
        self.coef, self.gains = nn.Parameter(torch.tensor(coef)), nn.Parameter(torch.tensor(gains))
        self.register_buffer("directions", torch.tensor(directions))

    def forward(self, block: Block, variable: int) -> Tensor:
        """The means of a block's own nodes, [..., nodes, origins, horizons], not yet clipped."""
        past = block.pasts[variable]
        mix = torch.from_numpy(interpolation(self.horizons, past.layout.horizons)).to(past.values)
        coef = mix @ self.coef.to(mix)
        directions = torch.einsum("hf,fdj->jdh", mix, self.directions.to(mix))
        gains = self.gains[block.nodes[: block.size]].to(mix)
        mean = block.own(past.last)
        for index, column in enumerate(columns(self.regressors, block, variable)):
            mean = mean + column * (coef[:, index] + gains @ directions[index])[:, None]
        if not past.seen.all():
            fresh = 1 / (1 + (block.own(past.age) / STALE_AGE) ** 4)
            mean = torch.lerp(block.own(past.carried_ahead()).expand_as(mean), mean, fresh)
        return mean + block.effects[variable]

    def floor(self, x: Tensor) -> Tensor:
        """The least possible value after each step of `x`: 0 until a negative one is seen."""
        free = (x < 0).cumsum(-1).bool() | (not self.nonnegative)
        return torch.zeros_like(x).masked_fill(free, -torch.inf)


def columns(regressors: Regressors, block: Block, variable: int) -> Iterator[Tensor]:
    """Each regressor at a block's own nodes. A simple forecast enters less the last value."""
    past: Past = block.pasts[variable]
    others = [other for other in block.pasts if other is not past]
    forecasts: list[tuple[Callable[[Past], list[Tensor]], list[Tensor]]] = []
    for term in terms_of(regressors):
        past.others, past.forecasts = others, forecasts
        found = term.ahead(past)
        past.others = past.forecasts = ()  # a cycle of references would keep every block alive
        if term.forecasts:
            forecasts.append((term.ahead, found))
        for column in found:
            yield block.own(column - past.last if term.forecasts else column)


def terms_of(regressors: Regressors) -> Sequence[ForecastTerm]:
    return cast("Sequence[ForecastTerm]", regressors.terms)


def term_of_each_column(regressors: Regressors) -> list[ForecastTerm]:
    pairs = zip(terms_of(regressors), regressors.slices, strict=True)
    return [term for term, part in pairs for _ in range(part.start, part.stop)]


def groups_of(regressors: Regressors) -> list[str]:
    return list(dict.fromkeys(term.group for term in terms_of(regressors)))


def varying_columns(regressors: Regressors) -> dict[int, str]:
    """The columns whose coefficients may differ between nodes, with what that expresses."""
    pairs = zip(terms_of(regressors), regressors.slices, strict=True)
    return {part.start + at: name for term, part in pairs for at, name in term.varying.items()}


def interpolation(fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The weights, [wanted, fitted], that interpolate between horizons and hold beyond them."""
    return np.stack([np.interp(wanted, fitted, row) for row in np.eye(len(fitted))], axis=1)
