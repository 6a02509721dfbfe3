"""The constants that go into a bound, and the result that comes out."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from tvlds.theory.arguments import check_positive


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The constants that the paper proves to exist. The defaults are placeholders.

    Attributes:
        f1: c₁ of Lemma 1, inside ζ₁.
        f2: c₂√c₁ of Lemma 2, which multiplies F₂.
        f3: C₁ of Lemma 3, which multiplies F₃.
        margin: c of Theorem 1; each condition must stay below cT. The paper has c < 1/6.
        lam: c₁ in the λ for stable systems.
        sample_size: C in the conditions (C1) to (C3b).
        rate: C of Corollary 2.
    """

    f1: float = 1.0
    f2: float = 1.0
    f3: float = 1.0
    margin: float = 1 / 6
    lam: float = 1.0
    sample_size: float = 1.0
    rate: float = 1.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            check_positive(f"The constant {name}", value)


@dataclass(frozen=True)
class Condition:
    """The inequality `needed` ≤ `available`, for the chosen constants."""

    needed: float
    available: float

    @property
    def holds(self) -> bool:
        return bool(self.needed <= self.available)


@dataclass(frozen=True)
class Bound:
    """One of the paper's results, evaluated with the chosen constants. It is not a guarantee.

    Attributes:
        lam: the λ that the bound is for, on the scale of `tvlds.fit`.
        error: the bound on ‖â − a*‖₂.
        mse: error² / nodes, the bound on the parameter MSE.
        conditions: what the result assumes, by name.
        terms: the quantities it was computed from, under the paper's symbols.
        estimated: whether μ and μ′ were estimated, as they are on large graphs.
    """

    lam: float
    error: float
    mse: float
    conditions: dict[str, Condition]
    terms: dict[str, float]
    estimated: bool

    def __str__(self) -> str:
        lines = [f"lam = {self.lam:.4g}, error <= {self.error:.4g}, MSE <= {self.mse:.4g}, if"]
        lines += [
            f"  {name}: {each.needed:.4g} <= {each.available:.4g} "
            f"({'holds' if each.holds else 'FAILS'})"
            for name, each in self.conditions.items()
        ]
        if self.estimated:
            lines.append("mu and mu_prime are estimates, from below.")
        lines.append("The paper leaves its constants open, so this is a scaling, not a guarantee.")
        return "\n".join(lines)
