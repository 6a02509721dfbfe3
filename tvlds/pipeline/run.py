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
from tvlds.pipeline.tables import aligned, score_tables


class Run:
    """A fitted, tested model and its answers. In a notebook it displays its scores and notes."""

    def __init__(self, results: Results, logs: Mapping[Path, bytes]) -> None:
        self._results, self._logs = results, logs

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """The columns node, time, variable, mean, lower and upper, in the data's units.

        With several levels the bounds are named lower_50, upper_50, lower_90 and so on.
        """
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
        """Every sentence on the data, the fit and the forecast; the gravest come first."""
        return self._results.notes

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """One row per node, with its position and its regime, as in nodes.csv."""
        return self._results.answers.nodes()

    @cached_property
    def boundaries(self) -> pd.DataFrame:
        """One row per edge between two regimes, as in boundaries.csv."""
        return self._results.answers.boundaries()

    @cached_property
    def seasonal_boundaries(self) -> pd.DataFrame | None:
        """One row per edge across which the seasonal shape differs; None without a season."""
        return self._results.answers.seasonal_boundaries()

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
        results = self._results
        lines = [self._headline(), *(f"Warning: {alert}" for alert in results.alerts)]
        for caption, rows in score_tables(results).items():
            lines += ["", f"Test: {caption}", *aligned(rows)]
        return "\n".join([*lines, "", *(f"- {note}" for note in results.cautions)]).rstrip()

    def _repr_html_(self) -> str:
        results = self._results
        leads = [self._headline(), *(f"Warning: {alert}" for alert in results.alerts)]
        parts = [f"<p><strong>{html.escape(lead)}</strong></p>" for lead in leads]
        for caption, (header, *rows) in score_tables(results).items():
            table = pd.DataFrame(rows, columns=header).to_html(index=False, border=0)
            parts += [f"<p>Test: {html.escape(caption)}</p>", table]
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in results.cautions)
        return f"<div>{''.join(parts)}<ul>{notes}</ul></div>"

    def _headline(self) -> str:
        metrics = self.metrics
        return (
            f"Run of model={self._results.fits.chosen.name} on {', '.join(metrics['variables'])} "
            f"at {metrics['nodes']:,} nodes, {self._results.settings.forecast.steps} steps ahead"
        )
