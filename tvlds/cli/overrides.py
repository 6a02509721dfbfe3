"""Hydra's command line, made kinder: file names need no quoting, and mistakes are explained."""

from __future__ import annotations

import difflib
import os
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError

from tvlds.errors import InputError

# Keys that may hold characters outside Hydra's grammar, and those among them that are always text.
_FREE_KEY = re.compile(r"\+{0,2}(output_dir|data\.\w+)")
_TEXT_KEY = re.compile(
    r"\+{0,2}(output_dir|data\.(path|stations|edges|adjacency|variables|inputs|sheet|where|\w+_columns?))"
)
_SWEEP_FUNCTION = re.compile(r"(choice|range|glob|sort|shuffle)\(.*\)")
_ITEM = re.compile(r"""\s*('(?:\\.|[^'])*'|"(?:\\.|[^"])*"|\[.*?\]|(?:\\,|[^,])*?)\s*(?:,|\Z)""")


def config_dir() -> Path:
    """The config groups: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "configs"
    return installed if installed.is_dir() else package.parent / "configs"


def hydra_arguments(arguments: Sequence[str]) -> list[str]:
    """The command line as Hydra needs it: text in quotes, and --config-path absolute."""
    sweep = "-m" in arguments or "--multirun" in arguments
    result: list[str] = []
    for argument in arguments:
        flag, equals, value = argument.partition("=")
        if result[-1:] in (["--config-path"], ["-cp"]):
            result.append(_config_folder(argument))
        elif equals and flag in ("--config-path", "-cp"):
            result.append(f"{flag}={_config_folder(value)}")
        else:
            result.append(quote_text(argument, sweep))
    return result


def _config_folder(text: str) -> str:
    """Hydra would look for a relative path beside this module, not in the working directory."""
    if "://" in text:
        return text
    folder = Path(text).expanduser()
    if not folder.is_dir():
        raise InputError(f"--config-path {text} is not a folder. Give the one with config.yaml.")
    return str(folder.resolve())


def quote_text(argument: str, sweep: bool = False) -> str:
    """Quote a value that Hydra would refuse (`données (1).csv`) or take for a number (`2024_01`).

    Args:
        sweep: whether commas separate the values of a sweep.
    """
    key, _, value = argument.partition("=")
    if not _FREE_KEY.fullmatch(key) or not value:
        return argument
    parsed = _parsed(value)
    if parsed is not None and (not _TEXT_KEY.fullmatch(key) or _SWEEP_FUNCTION.fullmatch(value)):
        return argument
    several = sweep and value.strip(",") if parsed is None else parsed.is_sweep_override()
    return f"{key}={','.join(map(_as_text, _items(value) if several else [value]))}"


def _as_text(value: str) -> str:
    if value.startswith("[") and value.endswith("]"):
        return f"[{','.join(map(_as_text, _items(value[1:-1])))}]"
    parsed = _parsed(value)
    if value == "null" or (parsed is not None and value[0] in "'\""):
        return value
    # Hydra writes a sweep's values out and reads them again, which only quoted text survives.
    is_text = parsed is not None and not parsed.is_sweep_override() and type(parsed.value()) is str
    text = str(parsed.value()) if parsed is not None and is_text else value
    return QuotedString(text, Quote.single).with_quotes()


def _items(text: str) -> list[str]:
    """Split at the commas outside quotes and brackets."""
    return [item for item in _ITEM.findall(text) if item]


def _parsed(value: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return None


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
