"""Print pip constraints that pin each of the project's requirements to its lower bound.

Exact pins fail to install if a bound is impossible, where a resolver would move up in silence.
The extras that only developers install stay open, and so do indirect requirements.
"""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
DEVELOPER_EXTRAS = {"bench", "dev"}


def lowest_pins(project: dict) -> list[str]:
    requirements = list(project["dependencies"])
    for extra, members in project["optional-dependencies"].items():
        if extra not in DEVELOPER_EXTRAS:
            requirements += members
    pins = set()
    for requirement in requirements:
        bound = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
        if bound is None:
            sys.exit(f'{PYPROJECT.name}: "{requirement}" has no lower bound. Write name>=version.')
        pins.add("==".join(bound.groups()))
    return sorted(pins)


if __name__ == "__main__":
    print(*lowest_pins(tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]), sep="\n")
