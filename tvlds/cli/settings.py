"""Checks of a run's settings, made before any data is read."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import DictConfig, OmegaConf

from tvlds.cli.overrides import unknown_key
from tvlds.errors import InputError


class Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    wanted: str


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _whole(least: int, most: float = math.inf) -> Rule:
    wanted = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
    return Rule(lambda v: type(v) is int and least <= v <= most, f"a whole number, {wanted}")


def _one_of(*choices: str) -> Rule:
    return Rule(lambda v: v in choices, f"one of {', '.join(choices)}")


def _or_null(rule: Rule) -> Rule:
    return Rule(lambda v: v is None or rule.accepts(v), rule.wanted)


def _or_list(rule: Rule) -> Rule:
    def accepts(value: Any) -> bool:
        return all(map(rule.accepts, value if isinstance(value, list) and value else [value]))

    return Rule(accepts, f"{rule.wanted}, or a list of such")


_FLAG = Rule(lambda v: type(v) is bool, "true or false")
_SHARE = Rule(lambda v: _is_number(v) and 0 < v < 1, "a number between 0 and 1")
_AMOUNT = Rule(lambda v: _is_number(v) and v >= 0, "a number, 0 or more")
_PATH = Rule(lambda v: type(v) in (str, int, float) and v != "", "a path")
_SIZE = Rule(
    lambda v: _whole(1).accepts(v) or _SHARE.accepts(v),
    "a number of steps, or a share between 0 and 1",
)

_RULES = {
    "output_dir": _PATH,
    "overwrite": _FLAG,
    "seed": _whole(0, 2**32 - 1),
    "penalty": _one_of("tv", "laplacian", "group_lasso"),
    "split.train": _or_null(_SIZE),
    "split.val": _SIZE,
    "split.test": _SIZE,
    "split.buffer": _or_null(_whole(0)),
    "transform.center": _one_of("node", "global", "none"),
    "transform.scale": _FLAG,
    "transform.log": _FLAG,
    "forecast.steps": _whole(1),
    "forecast.level": _SHARE,
    "regimes.replicates": _or_null(_whole(0)),
    "regimes.tolerance": _AMOUNT,
    "data.kind": _one_of("simulated", "table", "epa", "json"),
    "data.path": _or_list(_PATH),
    "data.stations": _or_null(_or_list(_PATH)),
    "data.edges": _or_null(_PATH),
    "data.adjacency": _or_null(_PATH),
    "data.nodes": _whole(2),
    "data.dim": _whole(1),
    "data.steps": _or_null(_whole(4)),
    "graph.kind": _one_of("auto", "knn", "complete", "grid", "path", "star", "erdos_renyi"),
    "graph.k": _whole(1),
    "graph.edge_probability": _AMOUNT,
    "model.lags": _or_null(_whole(1)),
    "model.bias": _or_null(_FLAG),
    "model.lam": Rule(
        lambda v: v in (None, "theory") or _or_list(_AMOUNT).accepts(v),
        "a number (0 or more), a list of such, or theory",
    ),
    "model.theory_multiplier": _AMOUNT,
    "model.num_lams": _whole(1, 10_000),
    "model.early_stop": _or_null(_FLAG),
    "model.tol": _or_null(_SHARE),
    "model.max_iter": _or_null(_whole(1)),
    "trainer.max_epochs": Rule(lambda v: v == -1 or _whole(1).accepts(v), "-1, or 1 or more"),
    "trainer.enable_progress_bar": _FLAG,
}
_FILE_KEYS = ("path", "stations", "edges", "adjacency")
_FIXED = ("split", "transform", "forecast", "regimes")
_SECTIONS = ("data", "graph", "model", "trainer", *_FIXED)


def checked_settings(cfg: DictConfig) -> dict[str, Any]:
    """The resolved config as plain values. A value of the wrong kind is an `InputError`."""
    settings: Any = OmegaConf.to_container(cfg, resolve=True, throw_on_missing=True)
    for section in _SECTIONS:
        if not isinstance(settings.get(section), dict):
            raise InputError(f"{section} is a group of settings. Set one as {section}.key=value.")
    _check_keys(settings)
    for key, rule in _RULES.items():
        section, _, name = key.rpartition(".")
        values = settings[section] if section else settings
        if name in values and not rule.accepts(values[name]):
            raise InputError(f"{key} must be {rule.wanted}, not {values[name]!r}.")
    if settings["penalty"] != "tv" and "penalty" not in settings["model"]:
        raise InputError(f"penalty={settings['penalty']} applies only to model=lds. Add that.")
    for key in _FILE_KEYS:  # Hydra reads a folder named 2019 as a number
        if (value := settings["data"].get(key)) is not None:
            settings["data"][key] = list(map(str, value)) if type(value) is list else str(value)
    return settings


def _check_keys(settings: dict[str, Any]) -> None:
    """Refuse what `+key=...` or `~key` has added to, or taken from, the run's own settings."""
    present = {key for key in settings if key not in _SECTIONS}
    present |= {f"{section}.{key}" for section in _FIXED for key in settings[section]}
    known = {key for key in _RULES if key.rpartition(".")[0] in ("", *_FIXED)}
    for key in sorted(present ^ known):
        raise InputError(unknown_key(key) if key in present else f"The setting {key} is required.")


def input_files(settings: dict[str, Any]) -> list[Path]:
    """The paths that the run reads, as the user gave them."""
    given = [settings["data"].get(key) for key in _FILE_KEYS]
    lists = [value if isinstance(value, list) else [value] for value in given if value is not None]
    return [Path(name).expanduser() for names in lists for name in names]
