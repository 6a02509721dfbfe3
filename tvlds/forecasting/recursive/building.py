"""Make a forecaster's state from a fitted `GraphLDS` and its data."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import torch
from torch import nn

from tvlds.design.splits import predictable_steps, window
from tvlds.design.transforms import Transform
from tvlds.errors import InputError
from tvlds.estimators.refitting import Tuned
from tvlds.estimators.tuning import tune
from tvlds.forecasting.intervals import Calibration
from tvlds.forecasting.observations import Observations
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.recursive.engine import Engine
from tvlds.forecasting.recursive.estimation import calibrate, estimate_systems, sum_transitions
from tvlds.forecasting.recursive.explaining import latest_faults
from tvlds.forecasting.recursive.state import RecursiveState
from tvlds.forecasting.recursive.units import NEVER, borrow_units, own_units
from tvlds.forecasting.state import State
from tvlds.model import GraphLDS

MEMORY = 400
HISTORY_VALUES = 8_000_000


def wrap_fit(
    model: nn.Module,
    x: np.ndarray,
    recipe: Recipe,
    transform: Transform | None,
    fitted: slice,
    calibration: slice | None,
) -> RecursiveState:
    """Estimate the noise, calibrate the intervals and sum the transitions; see `from_fit`."""
    whole: Any = copy.deepcopy(model).cpu()
    linear: GraphLDS = getattr(whole, "lds", whole)
    _check_model(linear, x)
    (nodes, length, dim), lags = x.shape, linear.lags
    train = predictable_steps(fitted, length, lags, "fitted")
    unseen = np.isnan(window(x, train, lags)).all(axis=1)
    transform = borrow_units(transform or Transform.identity(nodes, dim), unseen, linear.graph)
    systems = estimate_systems(linear, transform, window(x, train, lags))
    context = max(lags, getattr(whole, "context", 0))
    memory = context + int(np.clip(HISTORY_VALUES // (nodes * dim), 1, MEMORY))
    neural = None if whole is linear else whole.eval()
    engine = Engine(systems, transform, Calibration.gaussian(dim), memory, neural)
    held_out = range(0)
    if calibration is not None:
        held_out = predictable_steps(calibration, length, lags, "calibration")
        engine = calibrate(engine, x, held_out, ~unseen)
    late = np.flatnonzero(unseen.any(axis=1))
    engine, settled = own_units(engine, unseen, late, x[late])

    first = max(length - memory, 0)
    history = Observations.starting_at(first, x[:, first:].astype(np.float64))
    moments = sum_transitions(linear, engine.transform, x)
    state = RecursiveState(linear, recipe, engine, history, moments, train, held_out)
    state.units_from = np.where(settled, length, np.where(unseen, NEVER, state.units_from))
    state.nonnegative = np.fmin.reduce(x, axis=(0, 1)) >= 0
    state.faults = latest_faults(Observations.starting_at(0, x), linear.graph)
    return state


def tune_on(state: State) -> RecursiveState:
    """The tuned `GraphLDS` for the history of another kind of state."""
    x = torch.from_numpy(state.history.x)
    transform = Transform.fit(x, log=state.logarithmic)
    fit = tune(transform(x), state.graph)
    recipe = Recipe.of(Tuned(fit.settings))
    return wrap_fit(fit.model, state.history.x, recipe, transform, slice(None), None)


def _check_model(model: GraphLDS, x: np.ndarray) -> None:
    if model.input_dim:
        raise InputError(
            "This model has exogenous inputs. Call model.forecast(x, steps, inputs), or fit with "
            "Forecaster.fit(data, inputs=...), which takes their future from a table."
        )
    if (model.num_nodes, model.dim) != (x.shape[0], x.shape[2]):
        raise InputError(
            f"The model has {model.num_nodes} nodes and {model.dim} variables, but the data has "
            f"{x.shape[0]} and {x.shape[2]}. Give the data that it was fitted on."
        )
