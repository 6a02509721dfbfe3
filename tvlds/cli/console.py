"""What a run says in the terminal."""

from __future__ import annotations

import shutil
import textwrap
from dataclasses import replace

from tvlds.design.timeline import step_suffix
from tvlds.pipeline.results import Results
from tvlds.pipeline.settings import Settings
from tvlds.pipeline.tables import aligned, score_tables
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.direct_fitter import DirectFitter
from tvlds.training.fitter import Fitted

_MARGIN = 11


def say(label: str, *lines: str) -> None:
    """Print lines under one label, wrapped to the terminal."""
    width = max(shutil.get_terminal_size((100, 24)).columns, 60)
    for index, line in enumerate(lines):
        # Names come from the user's files, and must not drive the terminal.
        line = "".join(letter if letter.isprintable() else " " for letter in line)
        head = (label if index == 0 else "").ljust(_MARGIN)
        wrapper = textwrap.TextWrapper(width, head, " " * (_MARGIN + 2), break_on_hyphens=False)
        wrapper.break_long_words = False
        print(wrapper.fill(line), flush=True)


def say_results(results: Results) -> None:
    say("Warning", *results.alerts)
    say("Selected", *map(describe_fit, results.fits.by_folder.values()))
    for caption, rows in score_tables(results).items():
        say("Test", caption, *aligned(rows))
    say("Notes", *results.run_notes)


def describe_data(data: NetworkDataModule) -> str:
    times = data.data.times
    step = step_suffix(times)
    return (
        f"{data.num_nodes:,} nodes, {data.graph.num_edges:,} edges, {len(times):,} steps{step}: "
        f"{', '.join(data.data.variables)}"
    )


def describe_transform(settings: Settings) -> str:
    transform = settings.transform
    if isinstance(settings.model, DirectFitter):  # it follows each node's level and scale itself
        transform = replace(transform, center="none", scale=False)
    centring = {"node": "minus each node's mean", "global": "minus the overall mean"}
    steps = [
        "log(1 + x)" if transform.log else None,
        centring.get(transform.center),
        "scaled per variable" if transform.scale else None,
    ]
    return ", ".join(filter(None, steps)) or "the data as it is"


def describe_fit(fit: Fitted) -> str:
    if "description" in fit.details:
        return f"{fit.name}: {fit.details['description']}"
    facts = [f"λ = {fit.lam:.4g}"] if fit.lam or fit.model else ["no penalty"]
    if fit.model is not None:
        facts.append(f"lags {fit.model.lags}")
    if "groups" in fit.details:
        facts.append(f"fused groups {fit.details['groups']:,}")
    if fit.kkt is not None:
        facts.append(f"KKT residual {fit.kkt:.0e}")
    if fit.details.get("lams_tried", 0) < fit.details.get("lams_planned", 0):
        facts.append("stopped after {lams_tried} of {lams_planned} values".format(**fit.details))
    return f"{fit.name}: {', '.join(facts)}"
