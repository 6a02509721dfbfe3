"""Phrases shared by the readers' notes and errors."""

import re
import shlex
from collections.abc import Sequence
from typing import Any

LISTED = 30


def setting(keyword: str, value: Any = ...) -> str:
    """A keyword as it is typed in Python and on the command line."""
    python = "..." if value is ... else repr(value)
    return f"{keyword}={python} ({override(keyword, value)} on the command line)"


def override(keyword: str, value: Any) -> str:
    """One word for the shell, which neither the shell nor Hydra expands."""
    word = f"data.{keyword}={_override(value)}"
    if re.search(r'[$`"!\\]', word) or not word.isprintable():
        return shlex.quote(word)
    return f'"{word}"' if re.search(r"[\[\]'\s]", word) else word


def count(number: Any, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def listing(names: Sequence[Any] | Any, limit: int = LISTED) -> str:
    """The first names of a list or array, and how many follow."""
    shown = ", ".join(_shorten(str(name)) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def quote(cell: Any) -> str:
    return repr(_shorten(str(cell)))


def _shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def _override(value: Any) -> str:
    if value is ...:
        return "..."
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return f"[{','.join(map(_override, value))}]"
    if isinstance(value, str) and (value == "null" or not re.fullmatch(r"[\w./-]+", value, re.A)):
        # Backslashes count double before an interpolation, a quote and the end.
        text = re.sub(r"(\\*)\$\{", r"\1\1\\${", value.replace("\t", r"\t"))
        return "'" + re.sub(r"(\\*)('|\Z)", r"\1\1\2", text).replace("'", r"\'") + "'"
    return str(value)
