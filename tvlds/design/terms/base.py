"""The regressors of a forecast some steps ahead, and how a model gets its set of them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from tvlds.design.cycles import Season
from tvlds.design.past import Past
from tvlds.design.regressors import Regressors, Term

OWN_PAST, SEASON, NETWORK = "own past", "season", "network"


@dataclass(frozen=True)
class Traits:
    """What decides which terms a variable's regression has.

    Attributes:
        nonnegative: whether the variable is never below zero
        others, inputs: the names of the other variables and of the known inputs
        led: whether some node has a leader
        steps, reach: the longest horizon that is wanted, and that is fitted
    """

    seasons: Sequence[Season] = ()
    nonnegative: bool = False
    others: Sequence[str] = ()
    inputs: Sequence[str] = ()
    led: bool = False
    lags: int = 3
    intercept: bool = False
    steps: int = 1
    reach: int = 1


class ForecastTerm(Term):
    """Columns in the variable's own units, computed from its `Past`.

    To add a kind of regressor, subclass this in a module that `tvlds.design.terms` imports.

    Attributes:
        group: the name under which `Forecaster.contributions` reports it
        forecasts: whether each column is a simple forecast of its own. The fit starts from an
            average of those, and shrinks the coefficients of all other columns towards zero.
        shrinkage: a factor of the ridge penalty, above 1 for columns that are noisy estimates
        combines: whether it reads the other terms' forecasts, and so comes after them
    """

    group: ClassVar[str] = OWN_PAST
    forecasts: ClassVar[bool] = True
    shrinkage: ClassVar[float] = 1.0
    combines: ClassVar[bool] = False

    @classmethod
    def propose(cls, traits: Traits) -> Sequence[ForecastTerm]:
        """The terms of this class that suit a variable."""
        return [cls()]

    @abstractmethod
    def ahead(self, past: Past) -> list[Tensor]:
        """The columns, each [..., nodes, origins, 1 or horizons]."""

    @property
    def varying(self) -> dict[int, str]:
        """The columns whose coefficients may differ between nodes, with what that expresses."""
        return {}


def propose_regressors(traits: Traits) -> Regressors:
    """The terms of every kind that suit a variable."""
    kinds = sorted(_kinds(), key=lambda kind: kind.combines)
    return Regressors(tuple(term for kind in kinds for term in kind.propose(traits)))


def _kinds(base: type[ForecastTerm] = ForecastTerm) -> Iterator[type[ForecastTerm]]:
    for each in base.__subclasses__():
        yield from [each] if "kind" in vars(each) else []
        yield from _kinds(each)
