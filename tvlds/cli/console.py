"""What a run says in the terminal, and what it keeps its libraries from saying."""

from __future__ import annotations

import logging
import shutil
import signal
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from lightning.pytorch.utilities.exceptions import SIGTERMException

from tvlds.design.timeaxis import step_suffix
from tvlds.training.datamodule import PERIODS, NetworkDataModule
from tvlds.training.fitter import Fitted
from tvlds.training.scoring import Scores

_MARGIN = 11
_LIBRARY_ADVICE = (
    r".*does not have many workers",
    r".*Checkpoint directory .* exists and is not empty",
    r".*GPU available but not used",
    r".*LeafSpec",
)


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


@contextmanager
def quiet_libraries() -> Iterator[list[str]]:
    """Silence Lightning's chatter, and collect users' warnings as plain sentences."""
    notes: list[str] = []

    def collect(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))

    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    interrupt = signal.getsignal(signal.SIGINT)
    with warnings.catch_warnings():
        warnings.showwarning = collect
        warnings.simplefilter("always", UserWarning)
        for category in (DeprecationWarning, FutureWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        for advice in _LIBRARY_ADVICE:
            warnings.filterwarnings("ignore", advice)
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield notes
        except SystemExit as stop:
            # Lightning turns Ctrl-C into exit status 1, and SIGTERM into a success.
            if isinstance(stop.__context__, KeyboardInterrupt):
                signal.signal(signal.SIGINT, interrupt)
            elif not isinstance(stop, SIGTERMException):
                raise
            raise KeyboardInterrupt from None
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def describe_data(data: NetworkDataModule) -> str:
    times = data.data.times
    step = step_suffix(times)
    return (
        f"{data.num_nodes:,} nodes, {data.graph.num_edges:,} edges, {len(times):,} steps{step}: "
        f"{', '.join(data.data.variables)}"
    )


def describe_transform(options: dict[str, Any]) -> str:
    centring = {"node": "minus each node's mean", "global": "minus the overall mean"}
    steps = [
        "log(1 + x)" if options["log"] else None,
        centring.get(options["center"]),
        "scaled per variable" if options["scale"] else None,
    ]
    return ", ".join(filter(None, steps)) or "the data as it is"


def periods(data: NetworkDataModule) -> dict[str, dict[str, Any]]:
    """For each period, its first and last time and how much there is to predict in it."""
    described = {}
    times = data.data.times
    for period in PERIODS:
        steps, count = getattr(data.splits, period), data.moments(period).count
        first, last = times[steps][[0, -1]].astype(str)
        described[period] = {
            "first": first,
            "last": last,
            "transitions": int(count.sum()),
            "nodes": int(count.count_nonzero()),
        }
    return described


def describe_periods(data: NetworkDataModule) -> list[str]:
    return [
        "{name:<10} {first} to {last}: {transitions:,} transitions at {nodes:,} nodes".format(
            name=PERIODS[period], **facts
        )
        for period, facts in periods(data).items()
    ]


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


def describe_scores(scores: Scores, variables: list[str]) -> list[str]:
    """The test table, as aligned lines."""
    shown = variables if 1 < len(variables) <= 4 else []
    rows = [["", "scaled" if scores.scaled else "MSE", "÷ persistence", *shown]]
    persistence = scores.mse["persistence"]
    for name, error in scores.mse.items():
        ratio = f"{error / persistence:.3f}" if persistence else "-"
        parts = (f"{part:.5g}" for part in scores.by_variable[name][: len(shown)])
        rows.append([name, f"{error:#.5g}", ratio, *parts])
    title = f"mean squared error one step ahead, {scores.points:,} points at {scores.nodes:,} nodes"
    return [title, *_aligned(rows)]


def _aligned(rows: list[list[str]]) -> Iterable[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield "   ".join([name.ljust(widths[0]), *numbers])
