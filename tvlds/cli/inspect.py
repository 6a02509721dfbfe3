"""`tvlds-inspect`: show how a file would be read, and fit nothing."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Sequence

from tvlds.cli.errors import user_errors
from tvlds.errors import InputError

PROGRAM = "tvlds-inspect"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        PROGRAM,
        description="Show how a file would be read: values, notes and the settings that repeat it.",
        epilog=f"Example: {PROGRAM} pm10.csv stations=stations.csv dayfirst=true",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a file, a folder or a pattern")
    add("settings", nargs="*", metavar="KEY=VALUE", help="as in training; 'data.' may be left out")
    add("--stations", help="a table of coordinates, or GeoJSON")
    add("--edges", help="an edge list or a GAL file")
    add("--adjacency", help="a square matrix")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run the program on `argv`, by default the command line."""
    arguments = _parser().parse_intermixed_args(argv)
    with user_errors(PROGRAM):
        from tvlds.reading.options import parse_settings

        words = arguments.files + arguments.settings
        files = [word for word in words if os.path.exists(word) or not re.match(r"[\w.]+=", word)]
        keywords = parse_settings(word for word in words if word not in files)
        if not files:
            raise InputError(f"No file is given. See {PROGRAM} --help.")
        for key in ("stations", "edges", "adjacency"):
            keywords.setdefault(key, getattr(arguments, key))

        from tvlds.reading.inspection import describe_table  # late, so --help answers at once

        print(describe_table(files if len(files) > 1 else files[0], **keywords))


if __name__ == "__main__":
    main()
