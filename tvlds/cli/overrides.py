"""Hydra's command line, made kinder: file names need no quoting, and mistakes are explained."""

from __future__ import annotations

import difflib
import os
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError

from tvlds.errors import InputError

# Keys that may hold the user's own text: paths, column names, dates.
_TEXT_KEY = re.compile(r"\+{0,2}(output_dir|data\.\w+)")


def config_dir() -> Path:
    """The config groups: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "configs"
    return installed if installed.is_dir() else package.parent / "configs"


def quote_text(argument: str) -> str:
    """Quote a value such as `data.path=données (1).csv`, which Hydra's grammar would refuse."""
    key, _, value = argument.partition("=")
    if not _TEXT_KEY.fullmatch(key) or not value:
        return argument
    try:
        OverridesParser.create().parse_override(argument)
    except HydraException:
        if value.startswith("[") and value.endswith("]"):
            return f"{key}=[{','.join(_quoted(item.strip()) for item in value[1:-1].split(','))}]"
        return f"{key}={_quoted(value)}"
    return argument


def _quoted(text: str) -> str:
    return (
        text
        if re.fullmatch(r"'.*'|\".*\"", text)
        else QuotedString(text, Quote.single).with_quotes()
    )


@contextmanager
def explained_config_errors() -> Iterator[None]:
    """Let exceptions out of Hydra, and restate those about the config as `InputError`."""
    previous = os.environ.get("HYDRA_FULL_ERROR")
    os.environ["HYDRA_FULL_ERROR"] = "1"  # or else Hydra prints a traceback and exits by itself
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise InputError(_explain(error)) from error
    except ValueError as error:  # Hydra raises plain ones too, as for data=3
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if not frame.f_globals["__name__"].startswith("hydra."):
            raise
        raise InputError(_explain(error)) from error
    finally:
        if previous is None:
            del os.environ["HYDRA_FULL_ERROR"]
        else:
            os.environ["HYDRA_FULL_ERROR"] = previous


def _explain(error: Exception) -> str:
    text = str(error).strip()
    if isinstance(error, OverrideParseException):
        return f"Cannot read the argument {error.override!r}. Write settings as key=value."
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        return f"There is no {group}={option}. Choose from: {', '.join(error.options)}."
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is required: add {error.full_key}=... to the command."
    if unknown := re.match(r"Could not override '([^']+)'\.\s+To append", text):
        return unknown_key(unknown[1])
    if ambiguous := re.match(r"Ambiguous value for argument '(.+?)=(.+)'", text):
        key, value = ambiguous.groups()
        return f"{key} has several values. Write a list as {key}=[{value}], or add -m to run each."
    lines = text.split("Config search path")[0].split("full_key:")[0].split()
    return " ".join(lines)


def unknown_key(key: str) -> str:
    """Why `key` cannot be set, and what was probably meant."""
    owners = _settings()
    if owners.get(key):
        return f"{key} belongs to another choice, such as {owners[key][-1]}. Add that first."
    same_name = [name for name in owners if name.rpartition(".")[2] == key.rpartition(".")[2]]
    close = same_name or difflib.get_close_matches(key, list(owners), n=1, cutoff=0.75)
    hint = f"Did you mean {' or '.join(close)}?" if close else "--help lists them all."
    return f"There is no setting {key}. {hint}"


def _settings() -> dict[str, list[str]]:
    """Every key of a single run's configs, with the choices (`data=table`) that have it."""
    root = config_dir()
    owners: dict[str, list[str]] = {key: [] for key in _keys(root / "config.yaml", "")}
    for group in ("data", "graph", "model", "trainer"):
        owners[group] = []
        for path in sorted((root / group).glob("*.yaml")):
            is_global = path.read_text(encoding="utf-8").startswith("# @package _global_")
            for key in _keys(path, "" if is_global else f"{group}."):
                owners.setdefault(key, []).append(f"{group}={path.stem}")
    return owners


def _keys(path: Path, prefix: str) -> list[str]:
    content: Any = OmegaConf.to_container(OmegaConf.load(path))
    keys = []
    for name, value in content.items():
        if name not in ("defaults", "hydra"):
            keys += [f"{name}.{key}" for key in value] if isinstance(value, dict) else [name]
    return [prefix + key for key in keys]
