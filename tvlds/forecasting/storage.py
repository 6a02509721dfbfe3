"""The model file: tensors and plain values under a format version; see docs/forecasting.md."""

from __future__ import annotations

import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from tvlds.arguments import as_tensor
from tvlds.design.moments import Moments
from tvlds.design.timeline import Timeline
from tvlds.design.transforms import Transform
from tvlds.errors import InputError
from tvlds.files import atomic_path
from tvlds.forecasting.engine import Engine, linear_parts
from tvlds.forecasting.filtering import Systems
from tvlds.forecasting.forecaster import Forecaster
from tvlds.forecasting.intervals import NORMAL_SCORES, Calibration
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.recipe import Recipe
from tvlds.model import GraphLDS

FORMAT = "tvlds-model"
VERSION = 1
_MOMENTS = "gram", "cross", "energy", "count"
_REMEDY = "Give the model.pt that a training run wrote."


def save(forecaster: Forecaster, path: str | os.PathLike[str]) -> None:
    model, network, engine = forecaster.model, forecaster.network, forecaster.engine
    recipe, systems = forecaster.recipe, engine.systems
    state = {
        "format": FORMAT,
        "format_version": VERSION,
        "coefficients": model.coefficients(),
        "lags": model.lags,
        "bias": model.b is not None,
        "edges": model.graph.edges,
        "edge_weight": model.graph.weight,
        "recipe": {"lam": recipe.lam, "penalty": recipe.penalty, "settings": recipe.settings},
        "network": None if engine.network is None else engine.network.state(),
        # One string: a million separate ones take seconds to unpickle.
        "node_ids": json.dumps(network.node_ids),
        "variables": network.variables,
        "pos": network.pos,
        "spherical": network.spherical,
        "timeline": network.timeline.state(),
        "transform": engine.transform.state_dict(),
        "noise": systems.noise,
        "level": systems.level,
        "spread": systems.spread,
        "quantiles": engine.calibration.quantiles,
        "calibration_count": engine.calibration.count,
        "memory": engine.memory,
        "history": forecaster.history.x,
        "history_start": forecaster.history.start,
        "moments": dict(zip(_MOMENTS, forecaster.moments.tensors(), strict=True)),
        "fitted": [forecaster.fitted.start, forecaster.fitted.stop],
        "calibrated": [forecaster.calibrated.start, forecaster.calibrated.stop],
    }
    # Given a path, torch would write the temporary file's random name into the archive.
    with atomic_path(path) as partial, partial.open("wb") as stream:
        torch.save(_plain(state), stream)


def _plain(value: Any) -> Any:
    """Only what `torch.load(weights_only=True)` accepts, so that a saved file always opens."""
    if isinstance(value, np.ndarray | torch.Tensor):
        tensor = as_tensor(value).detach().cpu().contiguous()
        return tensor if tensor.untyped_storage().nbytes() == tensor.nbytes else tensor.clone()
    if isinstance(value, dict):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise InputError(f"A model file holds tensors and plain values, not a {type(value).__name__}.")


def load(path: str | os.PathLike[str]) -> Forecaster:
    """Open a `model.pt`, or the run directory that holds one. No code in the file is run."""
    path = Path(path).expanduser()
    if path.is_dir():
        path /= "model.pt"
    state = _read(path)
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise InputError(f"{path} is a PyTorch file, but not a tvlds model. {_REMEDY}")
    version = state.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} has model format {version}, but this tvlds reads formats up to {VERSION}. "
            "It was written by a newer tvlds: upgrade this one."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        return _restore(state)
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}. Copy it again, or train again.") from error


def _read(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no file {path}. {_REMEDY}")
    with path.open("rb") as stream:
        start = stream.read(4)
    if not b"PK\x03\x04".startswith(start):
        raise InputError(f"{path} is not a tvlds model. {_REMEDY}")
    try:
        # torch.load reads no checksums, so a flipped bit would become a wrong coefficient.
        with zipfile.ZipFile(path) as archive:
            packed = any(member.compress_type for member in archive.infolist())
            intact = packed or archive.testzip() is None
    except (zipfile.BadZipFile, EOFError, OSError, ValueError, RuntimeError):
        intact = packed = False
    if not intact:
        raise InputError(f"{path} is truncated or damaged. Copy it again, or train again.")
    if packed:
        raise InputError(f"{path} is a compressed archive, not a tvlds model. {_REMEDY}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(path, map_location="cpu", weights_only=True)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is not a tvlds model: it holds something other than tensors and plain values. "
            f"Nothing in it was run. {_REMEDY}"
        ) from error


def _restore(state: dict[str, Any]) -> Forecaster:
    nodes, dim, features = state["coefficients"].shape

    def array(name: str, *shape: int, within: dict[str, Any] = state, gaps: bool = False) -> Any:
        """The named tensor as an array, if it has this shape; -1 is any positive length."""
        values = within[name].numpy()
        pairs = zip(values.shape, shape, strict=False)
        if values.ndim != len(shape) or any(n != want and (want > 0 or not n) for n, want in pairs):
            raise ValueError(f"{name} has shape {list(values.shape)}")
        if not gaps and not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        return values

    if features != state["lags"] * dim + state["bias"]:
        raise ValueError(f"{features} coefficients per row do not fit lags={state['lags']}")
    model = GraphLDS(nodes, dim, state["edges"], state["edge_weight"], state["lags"], state["bias"])
    model.to(state["coefficients"].dtype).set_coefficients(array("coefficients", nodes, dim, -1))
    names, variables = json.loads(state["node_ids"]), list(state["variables"])
    if (len(names), len(variables)) != (nodes, dim):
        raise ValueError("its names do not fit its coefficients")
    pos = None if state["pos"] is None else array("pos", nodes, -1, gaps=True)
    network = Network(
        names, variables, Timeline.from_state(state["timeline"]), pos, state["spherical"]
    )

    array("offset", nodes, dim, within=state["transform"])
    array("scale", dim, within=state["transform"])
    noise = array("noise", nodes, dim, dim), array("level", nodes, dim), array("spread", nodes, dim)
    quantiles = array("quantiles", -1, dim, len(NORMAL_SCORES))
    neural = None
    if state["network"] is not None:
        from tvlds.hybrid import Hybrid

        neural = Hybrid.from_state(state["network"], model).eval()
    engine = Engine(
        Systems(*linear_parts(model), *noise),
        Transform(**state["transform"]),
        Calibration(quantiles, array("calibration_count", dim)),
        int(state["memory"]),
        neural,
    )
    x = array("history", nodes, -1, dim, gaps=True)
    history = Observations(np.arange(nodes), state["history_start"] + np.arange(x.shape[1]), x)
    shapes = (features, features), (dim, features), (dim,), ()
    gram, cross, energy, count = [
        torch.from_numpy(array(name, nodes, *shape, within=state["moments"]))
        for name, shape in zip(_MOMENTS, shapes, strict=True)
    ]
    moments = Moments(gram, cross, energy, count, layout=(model.lags, model.b is not None))
    periods = range(*state["fitted"]), range(*state["calibrated"])
    return Forecaster(model, Recipe(**state["recipe"]), network, engine, history, moments, *periods)
