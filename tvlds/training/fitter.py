"""What a run asks of a model. The `_target_` of a config in `configs/model` is a `Fitter`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import lightning as L
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import Tensor, nn

from tvlds.errors import InputError
from tvlds.forecasting import Forecaster
from tvlds.model import GraphLDS
from tvlds.training.callbacks import AtomicCheckpointIO
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.rules import FLAG, check_fields, check_keys, either, number, optional, whole

TRAINER_DEFAULTS = {"accelerator": "cpu", "devices": 1, "max_epochs": -1}
_EPOCHS = either(number(lambda value: value == -1, "-1"), whole(1), wanted="-1, or 1 or more")


@dataclass(frozen=True)
class Session:
    """Where a fitter works.

    Attributes:
        checkpoints: a directory for the fitter's state. What it holds at the start was left by
            an interrupted run with the same settings and data, and may be resumed from.
        logger: the run's TensorBoard logger.
        trainer_options: the `trainer` config group, as arguments of `lightning.Trainer`.
        path_callbacks: further callbacks for a `GraphLDSModule`; they record its path.
        steps: the horizons that the run forecasts.
    """

    checkpoints: Path
    logger: TensorBoardLogger
    seed: int = 0
    trainer_options: dict[str, Any] = field(default_factory=dict)
    path_callbacks: Sequence[L.Callback] = ()
    steps: int = 1

    def unused_trainer(self, model: str) -> list[str]:
        """For a model without a trainer, a sentence on each option that would have set one up."""
        given = {k: v for k, v in self.trainer_options.items() if v != TRAINER_DEFAULTS.get(k)}
        given.pop("enable_progress_bar", None)
        return [f"trainer.{key} is ignored: model={model} has no trainer." for key in given]

    def trainer(self, callbacks: Sequence[L.Callback] = (), **options: Any) -> L.Trainer:
        """A trainer that logs to the run and writes its checkpoints atomically."""
        defaults: dict[str, Any] = {
            "logger": self.logger,
            "callbacks": list(callbacks),
            "plugins": [AtomicCheckpointIO()],
            "enable_model_summary": False,
            "num_sanity_val_steps": 0,
            "log_every_n_steps": 1,
        }
        try:
            return L.Trainer(**(defaults | self.trainer_options | options))
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"Lightning refuses the trainer settings: {error}") from error


@dataclass(frozen=True)
class Fitted:
    """What a fitter found, in the transformed units of the data module.

    Attributes:
        name: the model's row in the test table.
        model: the linear model that is saved, forecast from and reported. None for a model that
            is not a `GraphLDS`; those files then come from `forecaster` or the TV fit beside it.
        lam: the λ of `model`; NaN if it has no single one.
        penalty: with `lam` and `settings`, the `Recipe` by which a saved model is updated.
        predict: for a network, one-step predictions as `GraphLDS.forward` makes them:
            [nodes, time, dim] to [nodes, time − context + 1, dim].
        context: the number of past steps that `predict` needs.
        network: a `Hybrid` whose linear part is `model`. It is then what is saved.
        forecaster: a complete forecaster, fitted on all the data. It is then what is saved.
        tested: the same fitted before the test period, which is what the run scores.
        history: one row per λ tried, with at least "lam" and "val_mse".
        uses_validation: whether `model` was finally fitted on the validation period as well.
        details: plain values for metrics.json. A "description" is also shown in the terminal.
        notes: sentences for the terminal and the report.
    """

    name: str
    model: GraphLDS | None
    lam: float
    penalty: str = "tv"
    kkt: float | None = None
    predict: Callable[[Tensor], Tensor] | None = None
    context: int = 1
    network: nn.Module | None = None
    forecaster: Forecaster | None = None
    tested: Forecaster | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    uses_validation: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Fitter(Protocol):
    def __call__(self, data: NetworkDataModule, session: Session) -> Fitted:
        """Fit and select a model on the training and validation periods. The run tests it."""
        ...


def check_lags_and_bias(fitter: Fitter) -> None:
    check_fields(fitter, "model", lags=optional(whole(1)), bias=optional(FLAG))


def check_trainer_options(options: Mapping[str, Any]) -> None:
    """Refuse a key that `lightning.Trainer` does not have. It checks most values itself."""
    check_keys(options, inspect.signature(L.Trainer).parameters, "trainer.")
    _EPOCHS.check("trainer.max_epochs", options.get("max_epochs", -1))
    FLAG.check("trainer.enable_progress_bar", options.get("enable_progress_bar", True))
