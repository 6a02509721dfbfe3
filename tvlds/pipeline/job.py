"""One run, from a network's series to its results: split, fit, test and answer."""

from __future__ import annotations

import hashlib
import json
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from torch_geometric.data import Data

from tvlds.errors import InputError
from tvlds.pipeline.answering import answer_for, forecasters_of
from tvlds.pipeline.directory import RunDirectory
from tvlds.pipeline.evaluation import evaluate
from tvlds.pipeline.fitting import fit_models
from tvlds.pipeline.outputs import write_config, write_outputs
from tvlds.pipeline.results import Results
from tvlds.pipeline.settings import Settings
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.direct_fitter import DirectFitter
from tvlds.training.horizons import cached
from tvlds.training.quiet import quiet_libraries

# A run may be resumed with other values of these, since no fit so far depends on them.
_FREE = ("output_dir", "overwrite", "forecast.", "regimes.", "trainer.", "model.max_iter")


class Job:
    """A network's series, split in time and ready to be fitted.

    Args:
        config: the data's source and the settings, as config.yaml records them.
    """

    def __init__(self, network: Data, settings: Settings, config: Mapping[str, Any]) -> None:
        self.settings, self.config = settings, config
        direct = isinstance(settings.model, DirectFitter)
        if (inputs := getattr(network, "input_names", None)) and not direct:
            raise InputError(
                f"Only model=auto uses known inputs ({', '.join(inputs)}). Choose it, or leave "
                "inputs out."
            )
        self.data = NetworkDataModule(
            network,
            settings.lags,
            settings.bias,
            **asdict(settings.split),
            **asdict(settings.transform),
            ragged=direct,
        )

    def run(self) -> tuple[Results, dict[Path, bytes]]:
        """Run without leaving a file. Returns the checkpoints and events too."""
        with tempfile.TemporaryDirectory(prefix="tvlds-") as folder:
            return self._results(Path(folder)), read_logs(Path(folder))

    def run_in(
        self, directory: RunDirectory, on_start: Callable[[bool], None] = lambda resumed: None
    ) -> Results:
        """Run in `directory`, resuming what an interrupted run left, and write every file."""
        with directory.attempt(self._identity()) as resumed:
            on_start(resumed)
            write_config(self.config, directory.work)
            results = self._results(directory.work)
            write_outputs(results, directory.work)
        return results

    def _results(self, work: Path) -> Results:
        data, settings = self.data, self.settings
        with quiet_libraries() as warned:
            fits = fit_models(data, settings, work)
            tested, final = forecasters_of(fits.saved, data)
            tested = cached(tested)  # the test table and the backtest score the same forecasts
            evaluation = evaluate(fits, tested, data, settings.forecast)
            answers = answer_for(tested, final, data, settings)
        return Results(data, settings, self.config, fits, evaluation, answers, warned)

    def _identity(self) -> dict[str, Any]:
        """What must be the same for the checkpoints of an interrupted run to be of use."""
        flat: dict[str, Any] = {}
        for name, value in self.config.items():
            is_section = isinstance(value, Mapping)
            flat |= {f"{name}.{k}": v for k, v in value.items()} if is_section else {name: value}
        identity = {k: json.dumps(v) for k, v in flat.items() if not k.startswith(_FREE)}
        digest = hashlib.blake2b(repr(self.data.x.shape).encode())
        for array in (self.data.source.x.numpy(), self.data.graph.edges, self.data.graph.weight):
            digest.update(np.ascontiguousarray(array).data)
        return {**identity, "its data": digest.hexdigest()}


def read_with_notes(read: Callable[[], Data]) -> Data:
    """Call a reader, and keep its warnings among the data's notes and cautions."""
    with quiet_libraries() as warned:
        network = read()
    network.notes = list(dict.fromkeys([*network.notes, *warned]))
    network.cautions = list(dict.fromkeys([*getattr(network, "cautions", ()), *warned]))
    return network


def read_logs(work: Path) -> dict[Path, bytes]:
    """The checkpoints and the TensorBoard events in `work`, by their relative paths."""
    files = [file for name in ("checkpoints", "tensorboard") for file in (work / name).rglob("*")]
    return {file.relative_to(work): file.read_bytes() for file in files if file.is_file()}
