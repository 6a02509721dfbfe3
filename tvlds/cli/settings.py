"""Checks of a run's config, made before PyTorch is imported or any data is read."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from omegaconf import DictConfig, OmegaConf

from tvlds.cli.overrides import unknown_key
from tvlds.errors import InputError
from tvlds.pipeline.directory import FILE_KEYS
from tvlds.pipeline.settings import SECTIONS, SEED
from tvlds.training.rules import AMOUNT, FLAG, Rule, one_of, one_or_more, optional, whole

_PATH = Rule(lambda value: type(value) in (str, int, float) and value != "", "a path")
_TOP = {
    "output_dir": _PATH,
    "overwrite": FLAG,
    "seed": SEED,
    "penalty": one_of("tv", "laplacian", "group_lasso"),
}
_SOURCE = {
    "data.kind": one_of("simulated", "table", "epa", "airdata", "json"),
    "data.path": optional(one_or_more(_PATH)),
    "data.stations": optional(one_or_more(_PATH)),
    "data.edges": optional(_PATH),
    "data.adjacency": optional(_PATH),
    "data.nodes": whole(2),
    "data.dim": whole(1),
    "data.steps": optional(whole(4)),
    "graph.kind": one_of("auto", "knn", "complete", "grid", "path", "star", "erdos_renyi"),
    "graph.k": whole(1),
    "graph.edge_probability": AMOUNT,
}
_GROUPS = ("data", "graph", "model", "trainer", *(section.key for section in SECTIONS))


def checked_config(cfg: DictConfig) -> dict[str, Any]:
    """The resolved config as plain values. A value of the wrong kind is an `InputError`."""
    config: Any = OmegaConf.to_container(cfg, resolve=True, throw_on_missing=True)
    for group in _GROUPS:
        if not isinstance(config.get(group), dict):
            raise InputError(f"{group} is a group of settings. Set one as {group}.key=value.")
    _check_keys(config)
    for key, rule in (_TOP | _SOURCE).items():
        group, _, name = key.rpartition(".")
        values = config[group] if group else config
        if name in values:
            rule.check(key, values[name])
    for section in SECTIONS:
        section.of(config[section.key])
    if config["data"]["kind"] not in ("simulated", "airdata"):
        one_or_more(_PATH).check("data.path", config["data"].get("path"))
    if config["penalty"] != "tv" and "penalty" not in config["model"]:
        raise InputError(f"penalty={config['penalty']} applies only to model=lds. Add that.")
    for key in FILE_KEYS:  # YAML reads a folder named 2019 as a number
        if (value := config["data"].get(key)) is not None:
            config["data"][key] = list(map(str, value)) if type(value) is list else str(value)
    return config


def _check_keys(config: dict[str, Any]) -> None:
    """Refuse a key that `+key=...` has added to the run's own settings, or that a file lacks."""
    present = {key for key in config if key not in _GROUPS}
    present |= {f"{each.key}.{key}" for each in SECTIONS for key in config[each.key]}
    known = {*_TOP, *(f"{each.key}.{field.name}" for each in SECTIONS for field in fields(each))}
    for key in sorted(present - known):
        raise InputError(unknown_key(key))
    for key in sorted(set(_TOP) - present):
        raise InputError(f"The setting {key} is required.")
