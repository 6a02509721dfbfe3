"""`tvlds-predict`: forecast from a saved model, and bring it up to date."""

from __future__ import annotations

import argparse
import functools
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from tvlds._lazy import collector_paused
from tvlds.cli.errors import user_errors
from tvlds.errors import InputError

PROGRAM = "tvlds-predict"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}. See {PROGRAM} --help.\n")


def levels(text: str) -> list[float]:
    return [float(each) for each in text.strip("[]").split(",")]


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        PROGRAM,
        description="Forecast from a saved model as CSV: node, time, variable, mean, lower, upper.",
        epilog=f"Example: {PROGRAM} runs/pm10 january.csv --steps 7 --output forecast.csv",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("model", type=Path, help="a model.pt, or the run directory that holds it")
    add("data", nargs="*", help="fresh observations; without any, go on from the model's own data")
    add("--steps", type=int, default=1, help="time steps to forecast (default: 1)")
    add(
        "--level",
        type=levels,
        action="extend",
        help="probability of the intervals (default: 0.9); several as 0.5,0.9",
    )
    add("--inputs", metavar="FILE", help="a table with the future values of the known inputs")
    add("--stations", help="a table of coordinates, for nodes that the model does not know")
    add(
        "--read",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a reader option that differs from training, such as aggregate=sum",
    )
    add("--update", type=Path, metavar="FILE", help="refit with the data first; save that model")
    add("-o", "--output", type=Path, metavar="FILE", help="write here, not to standard output")
    add("--overwrite", action="store_true", help="replace output files that exist")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run the program on `argv`, by default the command line."""
    arguments = _parser().parse_intermixed_args(argv)
    # Messages advise settings as train.py takes them.
    settings = [each for each in arguments.data if re.match(r"data\.\w+=", each)]
    arguments.data = [each for each in arguments.data if each not in settings]
    arguments.read += settings
    with user_errors(PROGRAM), warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        tell_once = functools.cache(_tell)
        warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
        _check_outputs(arguments)
        _predict(arguments)


def _predict(arguments: argparse.Namespace) -> None:
    """The imports are late so that --help and mistakes answer at once."""
    with collector_paused(freeze=True):
        from tvlds.forecasting import load
        from tvlds.forecasting.csv import print_csv, write_csv

        if arguments.data or arguments.inputs:
            import_module("tvlds.reading.table")

    forecaster, data = load(arguments.model), None
    if arguments.data:
        files = arguments.data if len(arguments.data) > 1 else arguments.data[0]
        data = forecaster.read(files, **_reader_options(arguments))
        for note in data.notes:
            _tell(note)
    elif arguments.stations or arguments.read:
        raise InputError("--stations and --read describe fresh data, but no data file is given.")
    if arguments.update:
        forecaster = forecaster.update(data)
    level = arguments.level or [0.9]
    table = forecaster.predict(
        data, arguments.steps, level if len(level) > 1 else level[0], inputs=arguments.inputs
    )
    if absent := len(set(forecaster.node_ids).difference(table["node"].unique())):
        _tell(f"No forecast for the {absent:,} of the model's nodes that are not in the data.")
    if arguments.update:
        forecaster.save(arguments.update)
        _tell(f"Wrote the updated model to {arguments.update}.")
    if arguments.output:
        write_csv(table, arguments.output)
        _tell(f"Wrote {len(table):,} forecasts to {arguments.output}.")
    else:
        print_csv(table, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _check_outputs(arguments: argparse.Namespace) -> None:
    given = [*arguments.data, arguments.stations, arguments.inputs]
    inputs = {Path(each).resolve() for each in given if each}
    models = [arguments.model, arguments.model / "model.pt", arguments.update]
    taken = {"--update": inputs, "--output": inputs | {each.resolve() for each in models if each}}
    for flag, path in (("--update", arguments.update), ("--output", arguments.output)):
        if path is None:
            continue
        if path.is_dir():
            raise InputError(f"{flag} {path} is a directory. Give a file's name.")
        if path.resolve() in taken[flag]:
            raise InputError(f"{flag} {path} is also the model or the data. Choose another name.")
        if path.exists() and not arguments.overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")


def _reader_options(arguments: argparse.Namespace) -> dict[str, Any]:
    from tvlds.reading.options import parse_settings

    try:
        options = parse_settings(arguments.read)
    except InputError as error:
        raise InputError(f"--read {error}") from None
    return options | ({"stations": arguments.stations} if arguments.stations else {})


def _tell(message: str) -> None:
    print(f"{PROGRAM}: {message}", file=sys.stderr)


if __name__ == "__main__":
    main()
