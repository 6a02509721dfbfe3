"""`tvlds-train`, which is `python train.py` in a checkout."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from tvlds._lazy import collector_paused
from tvlds.cli.errors import user_errors
from tvlds.cli.overrides import config_dir, explained_config_errors, hydra_arguments
from tvlds.cli.settings import checked_config
from tvlds.errors import InputError
from tvlds.pipeline.directory import claim, input_files

PROGRAM = "tvlds-train"


def main(argv: Sequence[str] | None = None) -> None:
    """Run the program on `argv`, by default the command line."""
    original = sys.argv
    with user_errors(PROGRAM), explained_config_errors():
        # Hydra takes its arguments from sys.argv and from nowhere else.
        sys.argv = [original[0], *hydra_arguments(original[1:] if argv is None else argv)]
        try:
            hydra.main(str(config_dir()), config_name="config", version_base="1.3")(_job)()
        finally:
            sys.argv = original


def _job(cfg: DictConfig) -> None:
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        _dispatch(cfg)  # Hydra brings an error back from a worker, and names the job that had it
    else:
        with user_errors(PROGRAM), explained_config_errors():
            _dispatch(cfg)


def _dispatch(cfg: DictConfig) -> None:
    """Run a study or a single fit. The imports are late so that mistakes are answered at once."""
    job = HydraConfig.get()
    if job.runtime.choices.get("experiment") is not None:
        with collector_paused(freeze=True):
            from tvlds.cli.study import run_study

        run_study(cfg)
        return

    if removed := [each for each in job.overrides.task if each.startswith("~")]:
        raise InputError(f"Cannot apply {removed[0]}: a run needs every setting to have a value.")
    config = checked_config(cfg)
    path = Path(str(config["output_dir"])).expanduser()
    if job.mode == RunMode.MULTIRUN:
        path /= str(job.job.num)
    config["output_dir"] = str(path)
    with claim(path, config["overwrite"], input_files(config)) as directory:
        with collector_paused(freeze=True):
            from tvlds.cli.run import run

        run(config, directory)
