"""The columns of a regression: which there are, in what order, and under what names."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import torch
from torch import Tensor

from tvlds.errors import InputError

_KINDS: dict[str, type[Term]] = {}


@dataclass(frozen=True)
class Term(ABC):
    """A group of columns. A subclass is a frozen dataclass whose fields are plain values.

    `class Trend(Term, kind="trend")` registers the class under the name that files store.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls.kind, _KINDS[kind] = kind, cls

    @abstractmethod
    def names(self, variables: Sequence[str]) -> list[str]:
        """One name per column, for a series with these variables."""

    def state(self) -> dict[str, Any]:
        """The kind and the fields, from which `Term.from_state` rebuilds the term."""
        return {"kind": self.kind} | {each.name: getattr(self, each.name) for each in fields(self)}

    @staticmethod
    def from_state(state: Mapping[str, Any]) -> Term:
        """Rebuild a term. Lists become tuples, so that it stays hashable."""
        values = {key: tuple(v) if isinstance(v, list) else v for key, v in state.items()}
        kind = values.pop("kind")
        if kind not in _KINDS:
            raise InputError(f"This tvlds knows no regressor of the kind {kind!r}. Upgrade it.")
        return _KINDS[kind](**values)


class WindowTerm(Term):
    """A term that is computed from the last few states and the present inputs alone."""

    @abstractmethod
    def columns(self, x: Tensor, inputs: Tensor | None, first: int) -> list[Tensor]:
        """Blocks of columns, each [..., nodes, time − first, k], for the steps from `first` on."""


@dataclass(frozen=True)
class Lags(WindowTerm, kind="lags"):
    """The last `count` states, newest first."""

    count: int

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{name}[t-{lag}]" for lag in range(1, self.count + 1) for name in variables]

    def columns(self, x: Tensor, inputs: Tensor | None, first: int) -> list[Tensor]:
        return [x[..., first - lag : x.shape[-2] - lag, :] for lag in range(self.count)]


@dataclass(frozen=True)
class Inputs(WindowTerm, kind="inputs"):
    """Exogenous inputs, one column for each label."""

    labels: tuple[str, ...]

    def names(self, variables: Sequence[str]) -> list[str]:
        return list(self.labels)

    def columns(self, x: Tensor, inputs: Tensor | None, first: int) -> list[Tensor]:
        assert inputs is not None
        return [inputs[..., first:, :].to(x.dtype)]


@dataclass(frozen=True)
class Intercept(WindowTerm, kind="intercept"):
    """The constant 1."""

    def names(self, variables: Sequence[str]) -> list[str]:
        return ["intercept"]

    def columns(self, x: Tensor, inputs: Tensor | None, first: int) -> list[Tensor]:
        return [torch.ones_like(x[..., first:, :1])]


@dataclass(frozen=True)
class Regressors:
    """An ordered tuple of terms, for a series of `dim` variables.

    Example:
        >>> regressors = Regressors.autoregressive(dim=1, lags=2, bias=True)
        >>> regressors.names(["PM10"])
        ['PM10[t-1]', 'PM10[t-2]', 'intercept']
        >>> regressors.slice_of(Lags)
        slice(0, 2, None)
    """

    terms: tuple[Term, ...]
    dim: int = 1

    @classmethod
    def autoregressive(cls, dim: int, lags: int, bias: bool = False, inputs: int = 0) -> Regressors:
        """The regressors of `GraphLDS`: past states, then `inputs` inputs, then the intercept."""
        terms: list[Term] = [Lags(int(lags))]
        if inputs:
            terms.append(Inputs(tuple([f"input {number + 1}" for number in range(inputs)])))
        if bias:
            terms.append(Intercept())
        return cls(tuple(terms), dim)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """The columns of each term."""
        ends = accumulate((len(term.names([""] * self.dim)) for term in self.terms), initial=0)
        return tuple(slice(start, stop) for start, stop in pairwise(ends))

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.slices[-1].stop if self.terms else 0

    @property
    def lags(self) -> int:
        """The number of past states among the columns."""
        return max([0] + [term.count for term in self.terms if isinstance(term, Lags)])

    def slice_of(self, kind: type[Term]) -> slice:
        """The columns of the first term of this class; an empty slice if there is none."""
        pairs = zip(self.terms, self.slices, strict=True)
        return next((columns for term, columns in pairs if isinstance(term, kind)), slice(0, 0))

    def names(self, variables: Sequence[str]) -> list[str]:
        """One name per column."""
        return [name for term in self.terms for name in term.names(variables)]

    def coefficient_names(self, variables: Sequence[str]) -> list[str]:
        """One name for each of a node's coefficients, [dim, width], row by row."""
        return [f"{target} ← {name}" for target in variables for name in self.names(variables)]

    def columns(self, x: Tensor, inputs: Tensor | None = None) -> Tensor:
        """Compute the columns, if every term is a `WindowTerm`. Row t predicts x[t + lags].

        Args:
            x: [..., nodes, time, dim]
            inputs: [..., nodes, time, input_dim]; inputs[t] drives x[t + 1]

        Returns:
            [..., nodes, time − lags + 1, width]
        """
        blocks = []
        for term in self.terms:
            assert isinstance(term, WindowTerm)
            blocks += term.columns(x, inputs, self.lags - 1)
        return torch.cat(blocks, dim=-1)

    def state(self) -> dict[str, Any]:
        """Plain values, for a model file."""
        return {"terms": [term.state() for term in self.terms], "dim": self.dim}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Regressors:
        return cls(tuple(map(Term.from_state, state["terms"])), int(state["dim"]))
