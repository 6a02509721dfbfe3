"""The settings of a run. A mistyped key or value raises `InputError` when they are built."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from tvlds.errors import InputError
from tvlds.training.rules import (
    AMOUNT,
    FLAG,
    SHARE,
    check_fields,
    check_keys,
    either,
    one_of,
    one_or_more,
    optional,
    whole,
)

if TYPE_CHECKING:
    from tvlds.training.fitter import Fitter

SEED = whole(0, 2**32 - 1)
_SIZE = either(whole(1), SHARE, wanted="a number of steps, or a share between 0 and 1")


@dataclass(frozen=True)
class _Section:
    key: ClassVar[str]

    @classmethod
    def of(cls, given: Self | Mapping[str, Any] | None, **defaults: Any) -> Self:
        """Build the section from a mapping of its fields, on top of `defaults`."""
        if isinstance(given, cls):
            return given
        if not isinstance(given, Mapping | None):
            raise InputError(f"{cls.key} must be a dict or a {cls.__name__}, not {given!r}.")
        check_keys(given or {}, [each.name for each in fields(cls)], f"{cls.key}.")
        return cls(**{**defaults, **(given or {})})


@dataclass(frozen=True)
class SplitSettings(_Section):
    """The sizes of the periods: a number of steps, or a share of the observed transitions.

    Attributes:
        train: None takes all that is left.
        buffer: steps left out between periods. None is 2% of the series, at most 20.
    """

    key = "split"
    train: float | None = None
    val: float = 0.15
    test: float = 0.15
    buffer: int | None = None

    def __post_init__(self) -> None:
        check_fields(
            self, self.key, train=optional(_SIZE), val=_SIZE, test=_SIZE, buffer=optional(whole(0))
        )


@dataclass(frozen=True)
class TransformSettings(_Section):
    """The change of units before a fit, estimated on the training period.

    Attributes:
        center: subtract each node's mean, the global mean, or nothing.
        scale: bring each variable to unit size.
        log: take sign(x) log(1 + |x|) first.
    """

    key = "transform"
    center: Literal["node", "global", "none"] = "node"
    scale: bool = True
    log: bool = False

    def __post_init__(self) -> None:
        check_fields(self, self.key, center=one_of("node", "global", "none"), scale=FLAG, log=FLAG)


@dataclass(frozen=True)
class ForecastSettings(_Section):
    """The number of steps to forecast, and the probability of the intervals, or several."""

    key = "forecast"
    steps: int = 7
    level: float | Sequence[float] = 0.9

    def __post_init__(self) -> None:
        check_fields(self, self.key, steps=whole(1), level=one_or_more(SHARE))


@dataclass(frozen=True)
class RegimeSettings(_Section):
    """How the regimes are found.

    Attributes:
        replicates: of the block bootstrap. None is 100, and fewer for a large model.
        tolerance: neighbouring groups whose coefficients are this close form one regime.
    """

    key = "regimes"
    replicates: int | None = None
    tolerance: float = 0.05

    def __post_init__(self) -> None:
        check_fields(self, self.key, replicates=optional(whole(0)), tolerance=AMOUNT)


SECTIONS = (SplitSettings, TransformSettings, ForecastSettings, RegimeSettings)


@dataclass(frozen=True)
class Settings:
    """Everything that decides a run, apart from its data.

    Attributes:
        model: the fitter, such as a `tvlds.training.PathFitter`.
        trainer: arguments of `lightning.Trainer`.
        default_lags: for the baselines and the paper's estimator, unless the model has `lags`.
    """

    model: Fitter
    split: SplitSettings = SplitSettings()
    transform: TransformSettings = TransformSettings()
    forecast: ForecastSettings = ForecastSettings()
    regimes: RegimeSettings = RegimeSettings()
    trainer: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    default_lags: int = 2

    def __post_init__(self) -> None:
        from tvlds.training.fitter import check_trainer_options  # imports Lightning

        SEED.check("seed", self.seed)
        check_trainer_options(self.trainer)

    @property
    def lags(self) -> int:
        return getattr(self.model, "lags", None) or self.default_lags

    @property
    def bias(self) -> bool:
        return bool(getattr(self.model, "bias", None))

    def as_config(self) -> dict[str, Any]:
        """The settings under the keys of `configs/config.yaml`."""
        kind = type(self.model)
        options: dict[str, object] = asdict(self.model) if is_dataclass(self.model) else {}
        return {
            "seed": self.seed,
            "penalty": options.get("penalty", "tv"),
            **{section.key: asdict(getattr(self, section.key)) for section in SECTIONS},
            "model": {"_target_": f"{kind.__module__}.{kind.__qualname__}", **options},
            "trainer": dict(self.trainer),
        }
