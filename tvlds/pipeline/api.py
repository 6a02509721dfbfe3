"""`tvlds.train`: the main job in one call."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor
from torch_geometric.data import Data

from tvlds.aliases import Array
from tvlds.design.seasons import SeasonSetting
from tvlds.errors import InputError, warn
from tvlds.pipeline.directory import FILE_KEYS, claim, input_files
from tvlds.pipeline.job import Job, read_logs, read_with_notes
from tvlds.pipeline.results import plain
from tvlds.pipeline.run import Run
from tvlds.pipeline.settings import (
    ForecastSettings,
    RegimeSettings,
    Settings,
    SplitSettings,
    TransformSettings,
)
from tvlds.reading.network import network_data
from tvlds.reading.table import read_table
from tvlds.training.auto_fitter import TuneFitter
from tvlds.training.direct_fitter import DirectFitter
from tvlds.training.fitter import TRAINER_DEFAULTS, Fitter
from tvlds.training.neural_fitters import ContextFitter, HybridFitter, NetworkFitter
from tvlds.training.path_fitter import PathFitter
from tvlds.training.rules import FLAG, check_keys, one_of

File = str | os.PathLike[str]

MODELS: dict[str, type[Fitter]] = {
    "auto": DirectFitter,
    "tune": TuneFitter,
    "lds": PathFitter,
    "hybrid": HybridFitter,
    "network": NetworkFitter,
    "context": ContextFitter,
}


def train(
    data: Data | Array | pd.DataFrame | File | Sequence[pd.DataFrame | File],
    steps: int = 7,
    *,
    season: SeasonSetting = "auto",
    inputs: str | Sequence[str] | None = None,
    level: float | Sequence[float] = 0.9,
    model: str | Fitter = "auto",
    lags: int | None = None,
    bias: bool | None = None,
    split: SplitSettings | Mapping[str, float | None] | None = None,
    transform: TransformSettings | Mapping[str, str | bool] | None = None,
    regimes: RegimeSettings | Mapping[str, float | None] | None = None,
    trainer: Mapping[str, object] | None = None,
    seed: int = 0,
    output_dir: File | None = None,
    overwrite: bool = False,
    **reading: object,
) -> Run:
    """Fit a model, test it against baselines, forecast and find the regimes, as `train.py` does.

    No file is left unless you give `output_dir` or call `Run.save`.

    Args:
        data: what `read_table` returns or reads, or an array [nodes, time, variables].
        steps: time steps to forecast and to test on.
        season: "auto" finds the seasons; or None, a number of steps, or several.
        inputs: columns that are known ahead. An input in the row of time t explains the value at
            t, and trailing rows with inputs but no value give the future.
        level: the probability that an interval holds its observation, or several.
        model: "auto", "lds" (the paper's estimator), "tune", "hybrid", "network" or "context".
            For its other settings pass the fitter, such as `tvlds.training.PathFitter(lam=0.02)`.
        lags: past states per prediction. None leaves them to the model.
        bias: whether the model has a constant term. None leaves it to the model.
        split: the sizes of the training, validation and test periods.
        transform: the change of units. EPA files are fitted on logarithms by default.
        regimes: the bootstrap's replicates, and the tolerance within a regime.
        trainer: arguments of `lightning.Trainer`.
        seed: for the bootstrap and the neural models.
        output_dir: work in this folder and save the run there. TensorBoard can follow the run,
            and the same call resumes it after an interruption.
        overwrite: replace an earlier run in `output_dir`.
        reading: keywords of `read_table`, such as `stations`.

    Returns:
        The `Run`, with `forecast`, `metrics`, `forecaster`, `notes` and `save`.

    Raises:
        InputError: for a mistyped setting, before any work, or for data that cannot be used.
        ConvergenceError: if a fit does not reach its tolerance.

    Warns:
        UserWarning: once for each note, but for those that only say what was read.

    Example:
        >>> import tvlds
        >>> run = tvlds.train(tvlds.sample_data(), steps=3, regimes={"replicates": 0})
        >>> list(run.forecast.columns)
        ['node', 'time', 'variable', 'mean', 'lower', 'upper']
        >>> errors = run.metrics["test_mse"]
        >>> errors["auto"] < errors["persistence"]
        True
    """
    _check_reading(data, reading)
    FLAG.check("overwrite", overwrite)
    if not isinstance(trainer, Mapping | None):
        raise InputError(f"trainer must be a dict, not {trainer!r}.")
    options: dict[str, object] = {
        k: v for k, v in [("lags", lags), ("bias", bias)] if v is not None
    }
    if not (isinstance(season, str) and season == "auto"):
        options["season"] = season
    if inputs is not None:
        reading["inputs"] = inputs if isinstance(inputs, str) else list(inputs)
    settings = Settings(
        _fitter(model, options),
        SplitSettings.of(split),
        TransformSettings.of(transform),
        ForecastSettings(steps, level),
        RegimeSettings.of(regimes),
        {**TRAINER_DEFAULTS, "enable_progress_bar": False, **(trainer or {})},
        seed,
    )
    config = {"output_dir": output_dir, "overwrite": False, **_source(data, reading)}
    with ExitStack() as stack:
        directory = None
        if output_dir is not None:
            path = Path(output_dir).expanduser()
            directory = stack.enter_context(claim(path, overwrite, input_files(config)))
        network = read_with_notes(lambda: _network(data, reading))
        if getattr(network, "source", None) == "epa":
            settings = replace(settings, transform=TransformSettings.of(transform, log=True))
        job = Job(network, settings, plain(config | settings.as_config()))
        if directory is None:
            results, logs = job.run()
        else:
            results, logs = job.run_in(directory), read_logs(directory.path)
    for note in results.alerts + results.cautions:
        warn(note)
    return Run(results, logs)


def _fitter(model: str | Fitter, options: dict[str, object]) -> Fitter:
    """The fitter that `model` names or is, with `options` changed."""
    if isinstance(model, type) or not callable(model):
        one_of(*MODELS).check("model", model)
        model = MODELS[str(model)]()
    known: list[str] = [each.name for each in fields(model)] if is_dataclass(model) else []
    if unknown := [key for key in options if key not in known]:
        raise InputError(f"{type(model).__name__} has no setting {unknown[0]}. Leave it out.")
    return replace(model, **options) if options else model  # type: ignore[type-var]


def _check_reading(data: object, reading: Mapping[str, object]) -> None:
    keywords = [*inspect.signature(train).parameters, *inspect.signature(read_table).parameters]
    check_keys(reading, [key for key in keywords if key not in ("data", "path", "reading")])
    if reading and (isinstance(data, Data) or _is_series(data)):
        raise InputError(
            f"{next(iter(reading))} is a keyword of read_table, but the data is read already. "
            "Pass it to read_table."
        )


def _is_series(data: object) -> bool:
    return isinstance(data, Tensor | np.ndarray) and data.ndim == 3


def _source(data: object, reading: Mapping[str, object]) -> dict[str, Any]:
    """The `data` and `graph` groups of config.yaml. What is not a file is left to be given."""
    options = {"kind": "table", "path": data, **reading}
    for key in FILE_KEYS:
        value = options.get(key)
        names = value if isinstance(value, list | tuple) else [value]
        if value is not None and not all(isinstance(name, str | os.PathLike) for name in names):
            options[key] = "???"
    options.pop("graph", None)
    return plain({"graph": {"kind": "auto", "k": options.pop("neighbors", 5)}, "data": options})


def _network(data: Any, reading: Mapping[str, Any]) -> Data:
    """Read `data`, or copy it if it is read already. A plain PyG `Data` gets numbered labels."""
    if _is_series(data):
        data = Data(x=data)
    if not isinstance(data, Data):
        return read_table(data, **reading)
    if data.x is None:
        raise InputError("data.x must hold the series, [nodes, time, variables].")
    if all(key in data for key in ("node_ids", "times", "variables", "notes", "spherical")):
        data = copy.copy(data)
    else:
        data = network_data(**{key: value for key, value in data if key != "num_nodes"})
    if (inputs := reading.get("inputs")) is not None:
        data.input_names = [inputs] if isinstance(inputs, str) else inputs
    return data
