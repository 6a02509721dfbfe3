"""One run in the terminal: say what is read, hand it to the pipeline, and say what came of it."""

from __future__ import annotations

from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from tvlds.cli import console
from tvlds.cli.sources import load_data
from tvlds.errors import InputError
from tvlds.pipeline.directory import RunDirectory
from tvlds.pipeline.job import Job, read_with_notes
from tvlds.pipeline.results import describe_periods, periods
from tvlds.pipeline.settings import SECTIONS, Settings
from tvlds.training.fitter import Fitter


def run(config: dict[str, Any], directory: RunDirectory) -> None:
    """Do what the checked `config` says, and leave the outputs in `directory`."""
    sections: dict[str, Any] = {each.key: each.of(config[each.key]) for each in SECTIONS}
    settings = Settings(
        _fitter(config),
        **sections,
        trainer=config["trainer"],
        seed=config["seed"],
        default_lags=1 if config["data"]["kind"] == "simulated" else 2,
    )
    network = read_with_notes(lambda: load_data(config))
    console.say("Read", *network.notes)
    job = Job(network, settings, config)
    console.say("Data", console.describe_data(job.data))
    console.say("Periods", *describe_periods(periods(job.data)))
    console.say("Fitted on", console.describe_transform(settings))

    def announce(resumed: bool) -> None:
        console.say("Output", f"{directory.path}{' (resuming)' if resumed else ''}")

    try:
        results = job.run_in(directory, announce)
    except (KeyboardInterrupt, SystemExit):
        console.say("Stopped", f"To resume, run it again with output_dir={directory.path}")
        raise
    console.say_results(results)
    console.say("Report", str(directory.path / "report.html"))


def _fitter(config: dict[str, Any]) -> Fitter:
    try:
        return instantiate(config["model"], _convert_="all")
    except InstantiationException as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise InputError(f"The model's settings are wrong: {error.__cause__ or error}") from error
