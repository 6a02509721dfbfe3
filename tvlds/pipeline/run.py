"""The result of `tvlds.train`."""

from __future__ import annotations

import html
import os
import uuid
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tvlds.forecasting import Forecaster
from tvlds.pipeline.directory import claim, input_files
from tvlds.pipeline.outputs import write_config, write_outputs
from tvlds.pipeline.results import Results
from tvlds.pipeline.tables import aligned, one_step_table


class Run:
    """A fitted, tested model and its answers. In a notebook it displays its scores and notes."""

    def __init__(self, results: Results, logs: Mapping[Path, bytes]) -> None:
        self._results, self._logs = results, logs

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """The columns node, time, variable, mean, lower and upper, in the data's units."""
        return self._results.answers.forecast().astype({"node": str, "variable": str})

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json. `metrics["test_mse"]` maps each method to its error."""
        return self._results.metrics

    @property
    def forecaster(self) -> Forecaster:
        """The model that `save` writes to model.pt."""
        return self._results.answers.forecaster

    @property
    def notes(self) -> list[str]:
        """Every sentence on the data, the fit and the forecast."""
        return list(self.metrics["notes"])

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """One row per node, with its position and its regime, as in nodes.csv."""
        return self._results.answers.nodes()

    @cached_property
    def boundaries(self) -> pd.DataFrame:
        """One row per edge between two regimes, as in boundaries.csv."""
        return self._results.answers.boundaries()

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the files that `train.py` writes: all of them, or none.

        Args:
            overwrite: replace an earlier run in `folder`. Other files there are left alone.

        Returns:
            The path of the report.

        Raises:
            InputError: if `folder` holds an earlier run, or another run is writing to it.
        """
        path = Path(folder).expanduser()
        config = {**self._results.config, "output_dir": str(path)}
        with (
            claim(path, overwrite, input_files(config), argument="folder") as directory,
            directory.attempt({"its data": uuid.uuid4().hex}, resumable=False),
        ):
            write_config(config, directory.work)
            for name, content in self._logs.items():
                (directory.work / name).parent.mkdir(parents=True, exist_ok=True)
                (directory.work / name).write_bytes(content)
            write_outputs(self._results, directory.work)
        return path / "report.html"

    def __repr__(self) -> str:
        caption, rows = one_step_table(self._results)
        notes = [f"- {note}" for note in self._results.run_notes]
        return "\n".join([self._headline(), f"Test: {caption}", *aligned(rows), *notes])

    def _repr_html_(self) -> str:
        caption, (header, *rows) = one_step_table(self._results)
        table = pd.DataFrame(rows, columns=header).to_html(index=False, border=0)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._results.run_notes)
        return (
            f"<div><p><strong>{html.escape(self._headline())}</strong></p>"
            f"<p>Test: {html.escape(caption)}</p>{table}<ul>{notes}</ul></div>"
        )

    def _headline(self) -> str:
        metrics = self.metrics
        return (
            f"Run of model={self._results.fits.chosen.name} on {', '.join(metrics['variables'])} "
            f"at {metrics['nodes']:,} nodes, {self._results.settings.forecast.steps} steps ahead"
        )
