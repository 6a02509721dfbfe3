"""What the user should know before trusting a direct model."""

from __future__ import annotations

import numpy as np
import torch

from tvlds.design.faults import screen
from tvlds.forecasting.direct.choices import Choices
from tvlds.forecasting.direct.fitting import Fit, list_faults
from tvlds.forecasting.direct.preparation import departures
from tvlds.forecasting.intervals import FEWEST_ERRORS
from tvlds.forecasting.observations import Network, Observations
from tvlds.graph import Graph

NAMED_FAULTS = 5


def fit_notes(fit: Fit, choices: Choices, history: Observations, network: Network) -> list[str]:
    """Sentences on faulty readings, series without values, and thin evidence."""
    notes, earlier = [], fit.faults[1] < history.stop - 1
    notes += _fault_notes(fit.faults[:, earlier], network)
    empty = np.isnan(history.x).all(axis=1)
    for variable, (name, equation) in enumerate(zip(network.variables, fit.equations, strict=True)):
        if empty[:, variable].any():
            notes.append(
                f"No value of {name} at {network.name_nodes(empty[:, variable])}: its forecasts "
                "there are the neighbours', with wider intervals."
            )
        if equation.horizons[-1] < choices.steps:
            notes.append(
                f"The series of {name} is too short to learn beyond horizon "
                f"{equation.horizons[-1]}: later steps reuse its coefficients."
            )
        if equation.spread.calibration.count[0] < FEWEST_ERRORS:
            notes.append(
                f"Fewer than {FEWEST_ERRORS} held-out errors of {name} to calibrate on, so the "
                "intervals are those of a Gaussian random walk."
            )
    return notes


def fresh_notes(
    fit: Fit, choices: Choices, graph: Graph, window: Observations, since: int, network: Network
) -> list[str]:
    """Sentences on the faulty readings of `window` from position `since` on."""
    found, inputs = [], None
    if window.inputs is not None:
        inputs = departures(torch.from_numpy(window.inputs), fit.typical_inputs).numpy()
    x = choices.transform(torch.from_numpy(window.x)).numpy() if choices.log else window.x
    for variable, preparation in enumerate(fit.preparations):
        faulty = screen(x[..., variable], graph, preparation.fault_threshold, inputs)[1]
        found.append(list_faults(faulty, window, variable))
    faults = np.hstack(found)
    last, recent = faults[1] == window.stop - 1, faults[1] >= since
    ending = " If the next reading confirms the new level, the forecast will follow it."
    notes = [note + ending for note in _fault_notes(faults[:, last], network)]
    return notes + _fault_notes(faults[:, recent & ~last], network)


def _fault_notes(faults: np.ndarray, network: Network) -> list[str]:
    if not (count := faults.shape[1]):
        return []
    named = [
        f"{network.variables[int(variable)]} = {value:.7g} at {network.node_ids[int(node)]} on "
        f"{network.time(position)}"
        for node, position, variable, value in faults.T[np.argsort(-faults[1])[:NAMED_FAULTS]]
    ]
    more = f"; and {count - NAMED_FAULTS:,} more" if count > NAMED_FAULTS else ""
    return [
        f"Left out as faulty, being far outside the node's range with no such peak at its "
        f"neighbours: {'; '.join(named)}{more}."
    ]
