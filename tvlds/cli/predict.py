"""`tvlds-predict`: forecast from a saved model, and bring it up to date."""

from __future__ import annotations

import argparse
import functools
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from tvlds.cli.errors import user_errors
from tvlds.errors import InputError

PROGRAM = "tvlds-predict"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}. See {PROGRAM} --help.\n")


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
    add("--level", type=float, default=0.9, help="probability of the intervals (default: 0.9)")
    add("--stations", help="a table of coordinates, for nodes that the model does not know")
    add(
        "--read",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an option of the reader, as in training without 'data.', such as dayfirst=true",
    )
    add("--update", type=Path, metavar="FILE", help="refit with the data first; save that model")
    add("-o", "--output", type=Path, metavar="FILE", help="write here, not to standard output")
    add("--overwrite", action="store_true", help="replace output files that exist")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run the program on `argv`, by default the command line."""
    arguments = _parser().parse_intermixed_args(argv)
    with user_errors(PROGRAM), warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        tell_once = functools.cache(_tell)
        warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
        _check_outputs(arguments)
        _predict(arguments)


def _predict(arguments: argparse.Namespace) -> None:
    """The imports are late so that --help and mistakes answer at once."""
    from tvlds.forecasting import load
    from tvlds.forecasting.csv import print_csv, write_csv
    from tvlds.forecasting.observations import read_fresh

    forecaster, data = load(arguments.model), None
    if arguments.data:
        files = arguments.data if len(arguments.data) > 1 else arguments.data[0]
        data = read_fresh(files, forecaster.network, **_reader_options(arguments))
        for note in data.notes:
            _tell(note)
    elif arguments.stations or arguments.read:
        raise InputError("--stations and --read describe fresh data, but no data file is given.")
    if arguments.update:
        forecaster = forecaster.update(data)
    table = forecaster.predict(data, arguments.steps, arguments.level)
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
    inputs = {Path(each).resolve() for each in [*arguments.data, arguments.stations] if each}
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
    import inspect

    import yaml

    from tvlds.reading.table import read_table

    known = sorted(set(inspect.signature(read_table).parameters) - {"path"})
    options = {"stations": arguments.stations} if arguments.stations else {}
    for option in arguments.read:
        key, equals, text = option.removeprefix("data.").partition("=")
        if not equals or key not in known:
            raise InputError(f"--read {option} must be KEY=VALUE, with one of {', '.join(known)}.")
        try:
            value = yaml.safe_load(text)
        except yaml.YAMLError:
            value = text
        # Only switches, numbers and lists are parsed: "%d.%m.%Y" and ";" stay as typed.
        options[key] = value if isinstance(value, bool | int | float | list) else text
    return options


def _tell(message: str) -> None:
    print(f"{PROGRAM}: {message}", file=sys.stderr)


if __name__ == "__main__":
    main()
