"""The model file: tensors and plain values under a format version; see docs/forecasting.md."""

from __future__ import annotations

import json
import os
import warnings
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import torch

from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.files import atomic_path
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.plain import Stored, to_plain
from tvlds.forecasting.state import State
from tvlds.graph import Graph

FORMAT = "tvlds-model"
VERSION = 2
KINDS = {"recursive": "RecursiveState", "direct": "DirectState"}
# For each earlier format, the keys that the next one added, with values that change nothing.
_MIGRATIONS: dict[int, dict[str, Any]] = {
    1: {"kind": "recursive", "inputs": [], "cautions": []}
    | dict.fromkeys(["history_inputs", "reading", "units_from", "nonnegative"])
}
_REMEDY = "Give the model.pt that a training run wrote."


def write_model(path: str | os.PathLike[str], network: Network, state: State) -> None:
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a directory. Give a file's name, such as {path / 'model.pt'}.")
    shared = {
        "format": FORMAT,
        "format_version": VERSION,
        "kind": state.kind,
        # One string: a million separate ones take seconds to unpickle.
        "node_ids": json.dumps(network.node_ids),
        "variables": network.variables,
        "inputs": network.inputs,
        "pos": network.pos,
        "spherical": network.spherical,
        "timeline": network.timeline.state(),
        "reading": network.reading,
        "cautions": network.cautions,
        "edges": state.graph.edges,
        "edge_weight": state.graph.weight,
        "history": state.history.x,
        "history_inputs": state.history.inputs,
        "history_start": state.history.start,
        "fitted": [state.fitted.start, state.fitted.stop],
        "calibrated": [state.calibrated.start, state.calibrated.stop],
    }
    own = state.to_plain()
    assert shared.keys().isdisjoint(own)
    # Given a path, torch would write the temporary file's random name into the archive.
    with atomic_path(path) as partial, partial.open("wb") as stream:
        torch.save(to_plain(shared | own), stream)


def read_model(path: str | os.PathLike[str]) -> tuple[Network, State]:
    path = Path(path).expanduser()
    if path.is_dir():
        path /= "model.pt"
    stored = _read(path)
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} is a PyTorch file, but not a tvlds model. {_REMEDY}")
    version = stored.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} has model format {version}, but this tvlds reads formats up to {VERSION}. "
            "It was written by a newer tvlds: upgrade this one."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        for earlier in range(version, VERSION):
            stored |= _MIGRATIONS[earlier]
        return _restore(Stored(stored))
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


def _restore(stored: Stored) -> tuple[Network, State]:
    if stored["kind"] not in KINDS:
        raise ValueError(f"its kind of model is {stored['kind']!r}")
    x = stored.array("history", -1, -1, -1, gaps=True)
    names, variables = json.loads(stored["node_ids"]), list(stored["variables"])
    if (len(names), len(variables)) != (len(x), x.shape[-1]):
        raise ValueError("its names do not fit its history")
    pos = None if stored["pos"] is None else stored.array("pos", len(x), -1, gaps=True)
    timeline, labels = Timeline.from_state(stored["timeline"]), list(stored["inputs"])
    read = stored["reading"], list(stored["cautions"])
    network = Network(names, variables, timeline, pos, stored["spherical"], labels, *read)
    inputs = None
    if stored["history_inputs"] is not None:
        inputs = stored.array("history_inputs", len(x), -1, len(labels), gaps=True)
    kind = getattr(import_module(f"tvlds.forecasting.{stored['kind']}"), KINDS[stored["kind"]])
    return network, kind.from_plain(
        stored,
        timeline,
        Observations.starting_at(stored["history_start"], x, inputs),
        Graph.from_edge_index(stored["edges"], len(x), stored["edge_weight"]),
        range(*stored["fitted"]),
        range(*stored["calibrated"]),
    )
