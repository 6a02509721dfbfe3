"""One run: read, split, fit, test, answer and report."""

from __future__ import annotations

import gc
import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from tvlds.cli import console
from tvlds.cli.dashboard import RunLogger, log_pictures
from tvlds.cli.directory import RunDirectory
from tvlds.cli.fitters import TraceRecorder, build_fitter, open_session
from tvlds.cli.outputs import Results, write_config, write_outputs
from tvlds.cli.sources import load_data
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Fitter
from tvlds.training.path_fitter import PathFitter
from tvlds.training.scoring import Predictor, baselines, score

# A run may be resumed with other values of these, since no fit so far depends on them.
_FREE = ("output_dir", "overwrite", "forecast.", "regimes.", "trainer.", "model.max_iter")


def run(settings: dict[str, Any], directory: RunDirectory) -> None:
    """Do what the checked `settings` say, and leave the outputs in `directory`."""
    with console.quiet_libraries() as warned:
        fitter = build_fitter(settings)
        data = _prepare(settings)
        with directory.attempt(_identity(settings, data)) as resumed:
            console.say("Output", f"{directory.path}{' (resuming)' if resumed else ''}")
            write_config(settings, directory.work)
            try:
                results = _fit_and_test(fitter, data, settings, directory.work)
                results.notes += [note for note in warned if note not in data.data.notes]
                write_outputs(results, settings, directory.work)
            except (KeyboardInterrupt, SystemExit):
                console.say("Stopped", f"To resume, run it again with output_dir={directory.path}")
                raise
        console.say("Notes", *results.notes)
        console.say("Report", str(directory.path / "report.html"))


def _prepare(settings: dict[str, Any]) -> NetworkDataModule:
    model = settings["model"]
    lags = model.get("lags") or (1 if settings["data"]["kind"] == "simulated" else 2)
    network = load_data(settings)
    console.say("Read", *network.notes)
    data = NetworkDataModule(
        network, lags, bool(model.get("bias")), **settings["split"], **settings["transform"]
    )
    console.say("Data", console.describe_data(data))
    console.say("Periods", *console.describe_periods(data))
    console.say("Fitted on", console.describe_transform(settings["transform"]))
    return data


def _fit_and_test(
    fitter: Fitter, data: NetworkDataModule, settings: dict[str, Any], work: Path
) -> Results:
    recorder = TraceRecorder(data)
    with open_session(settings, work, "model", recorder) as session:
        fits = [fitter(data, session)]
        log_pictures(session.logger, fits[0], data)
        if fits[0].name != "tv":
            # The report's map follows the path of the saved model if it has one, or else TV's.
            spare = TraceRecorder(data)
            with open_session(settings, work, "tv", spare) as beside:
                fits.append(PathFitter()(data, beside))
                log_pictures(beside.logger, fits[1], data)
            recorder = recorder if fits[0].history and fits[0].model else spare
        gc.collect()  # a trainer is full of cycles, which hold its batches and optimizer
        console.say("Selected", *map(console.describe_fit, fits))

        scores = score(data, {fit.name: _predictor(fit) for fit in fits} | baselines(data))
        console.say("Test", *console.describe_scores(scores, data.data.variables))
        metrics = {f"test_mse/{name}": error for name, error in scores.mse.items()}
        assert isinstance(session.logger, RunLogger)
        session.logger.log_summary(settings, metrics)
    notes = [note for fit in fits for note in fit.notes]
    return Results(data, fits, scores, recorder.trace, notes)


def _predictor(fit: Fitted) -> Predictor:
    if fit.predict is not None:
        return Predictor(fit.predict, fit.context)
    assert fit.model is not None
    return Predictor(fit.model, fit.model.lags)


def _identity(settings: dict[str, Any], data: NetworkDataModule) -> dict[str, Any]:
    """What must be the same for the checkpoints of an interrupted run to be of use."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        is_section = isinstance(value, dict)
        flat |= {f"{name}.{k}": v for k, v in value.items()} if is_section else {name: value}
    identity = {key: json.dumps(value) for key, value in flat.items() if not key.startswith(_FREE)}
    digest = hashlib.blake2b(repr(data.x.shape).encode())
    for array in (data.x.numpy(), data.graph.edges, data.graph.weight):
        digest.update(np.ascontiguousarray(array).data)
    return {**identity, "its data": digest.hexdigest()}
