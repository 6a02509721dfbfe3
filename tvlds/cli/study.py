"""Run one Hydra job of an experiment: a shard of its grid, and the results if it ends the grid."""

import hashlib
import json
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.files import atomic_path
from tvlds.forecasting.csv import write_csv
from tvlds.studies.grid import FORMAT_VERSION, Grid

_KEYS = ("cell", "grid", "seeds", "settings", "figures", "figure_settings", "shard", "shards")
# The keys of data=airdata, as the national air-quality study calls them.
_AIRDATA_KEYS = {
    "variables": "experiment.grid.variable",
    "years": "experiment.grid.year",
    **{name: f"airdata.{name}" for name in ("instrument", "min_percent", "events")},
    **{name: f"airdata.download.{name}" for name in ("folder", "url")},
}


def load_grid(cfg: DictConfig) -> Grid:
    """The grid of `cfg.experiment`, with the seeds as its last axis."""
    spec = _specification(cfg)
    axes = dict(spec["grid"] or {})
    if spec["seeds"] is not None and "seed" not in axes:
        first = as_count(cfg.seed, "seed", 0)
        axes["seed"] = range(first, first + as_count(spec["seeds"], "experiment.seeds"))
    return Grid(_function(spec, "cell"), axes, spec["settings"] or {})


def run_study(cfg: DictConfig) -> None:
    """Compute this job's missing cells. Whichever job finds them all done writes the results."""
    started = time.process_time()
    spec, grid = _specification(cfg), load_grid(cfg)
    draw = _function(spec, "figures") if spec["figures"] else None
    _refuse_unused_overrides(cfg)
    directory = Path(str(cfg.output_dir)).expanduser()
    _claim(directory, cfg.overwrite)

    shard, shards = spec.pop("shard"), as_count(spec.pop("shards"), "experiment.shards")
    shard, shards = (0, 1) if shard is None else (as_count(shard, "experiment.shard", 0), shards)
    computed = grid.run(directory, shard, shards, cfg.overwrite)
    print(
        f"{directory}, shard {shard + 1} of {shards}: {computed} cells computed, "
        f"{len(grid.points[shard::shards]) - computed} already done, "
        f"{time.process_time() - started:.1f} s of CPU",
        flush=True,
    )
    with FileLock(directory / ".lock"):
        table = grid.table(directory)
        if table is not None:
            _publish(table, {**spec, "seed": cfg.seed}, draw, directory / _swept_values())


def _specification(cfg: DictConfig) -> dict[str, Any]:
    given: Any = OmegaConf.to_container(cfg.experiment, resolve=True, throw_on_missing=True)
    if unknown := [key for key in given if key not in _KEYS]:
        raise InputError(
            f"experiment.{unknown[0]} is not a key of an experiment ({', '.join(_KEYS)}). "
            f"Did you mean experiment.settings.{unknown[0]}?"
        )
    return {**dict.fromkeys(_KEYS), "shards": 1, **given}


def _function(spec: dict[str, Any], key: str) -> Callable[..., Any]:
    try:
        return get_method(str(spec[key]))
    except (ImportError, ValueError) as error:
        raise InputError(
            f"experiment.{key} is {spec[key]!r}, which does not name a function: {error}"
        ) from error


def _refuse_unused_overrides(cfg: DictConfig) -> None:
    """A setting of single runs, such as model.lags, would otherwise be ignored in silence."""
    used = {"experiment", "output_dir", "overwrite"}
    used |= set(re.findall(r"\$\{(\w+)", OmegaConf.to_yaml(cfg.experiment)))
    if "airdata" in used and cfg.airdata.get("path") is not None:
        used.add("data.path")
    if cfg.experiment.get("seeds") is not None:
        used.add("seed")
    for override in HydraConfig.get().overrides.task:
        key = override.lstrip("+~").partition("=")[0]
        axis = key.removeprefix("experiment.settings.")
        if axis != key and axis in (cfg.experiment.get("grid") or {}):
            raise InputError(f"{axis} is an axis of this experiment. Set experiment.grid.{axis}.")
        group, _, name = key.partition(".")
        if used & {key, re.split(r"[./@]", key)[0]}:
            continue
        if "airdata" in used and override == "data=airdata":
            continue
        if "airdata" in used and group == "data" and name in _AIRDATA_KEYS:
            raise InputError(f"In this experiment {key} is called {_AIRDATA_KEYS[name]}. Set that.")
        raise InputError(
            f"{key} has no effect on this experiment, whose settings are under experiment.grid "
            "and experiment.settings. Add --cfg job in place of -m to see them."
        )


def _claim(directory: Path, overwrite: bool) -> None:
    # Listed before the check, so that another job's first files cannot pass for a stranger's.
    occupied = any(not path.name.startswith(".") for path in directory.glob("*"))
    if occupied and not overwrite and not (directory / "cells").is_dir():
        raise InputError(
            f"{directory} holds files that are not an experiment's. Choose another output_dir."
        )
    (directory / "cells").mkdir(parents=True, exist_ok=True)


def _swept_values() -> str:
    """A folder name such as `omega=0.5` for this job of a sweep over settings, or else ''."""
    job = HydraConfig.get()
    record = Path(job.sweep.dir, "multirun.yaml")
    if job.mode is None or job.mode.name != "MULTIRUN" or not record.is_file():
        return ""
    parse = OverridesParser.create().parse_overrides
    command = parse(list(OmegaConf.load(record).hydra.overrides.task))
    swept = {each.key_or_group for each in command if each.is_sweep_override()}
    swept -= {"experiment.shard", "output_dir"}
    names = [
        f"{each.key_or_group.rpartition('.')[2]}={each.get_value_element_as_str()}"
        for each in parse(list(job.overrides.task))
        if each.key_or_group in swept
    ]
    return re.sub(r"[^\w.,=+-]", "_", ",".join(names))


def _publish(
    table: pd.DataFrame, spec: dict[str, Any], draw: Callable[..., Any] | None, directory: Path
) -> None:
    """Write results.csv, what is drawn from it, and last the record that says they are current."""
    text = table.to_csv(index=False, lineterminator="\n")
    record = {"format": FORMAT_VERSION, "experiment": spec}
    record["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    record_path = directory / "experiment.json"
    try:
        previous = json.loads(record_path.read_text(encoding="utf-8"))
        files = previous.pop("files")
    except (FileNotFoundError, ValueError, KeyError):
        previous, files = None, []
    if previous == record and all((directory / name).is_file() for name in files):
        return

    record_path.unlink(missing_ok=True)
    for stale in set(files) & {path.name for path in directory.glob("*")} - {"results.csv"}:
        (directory / stale).unlink()
    files = [_save(table, directory, "results")]
    if draw is not None and not table.empty:
        drawn = draw(table, **spec["figure_settings"] or {})
        files += [_save(item, directory, name) for name, item in drawn.items()]
    with atomic_path(record_path) as partial:
        partial.write_text(json.dumps({**record, "files": files}, indent=2), encoding="utf-8")
    print(f"Wrote {', '.join(files)} in {directory}", flush=True)


def _save(item: Any, directory: Path, name: str) -> str:
    """Store a table as CSV, text as Markdown and a figure as PNG. Returns the file's name."""
    if isinstance(item, pd.DataFrame):
        write_csv(item, directory / f"{name}.csv")
        return f"{name}.csv"
    name += ".md" if isinstance(item, str) else ".png"
    with atomic_path(directory / name) as partial:
        if isinstance(item, str):
            partial.write_text(item, encoding="utf-8")
        else:
            item.savefig(partial)
    return name
