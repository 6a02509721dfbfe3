"""Turn a user's mistake into one message and an exit status."""

from __future__ import annotations

import codecs
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from tvlds.errors import ConvergenceError, InputError

_ASCII = {"λ": "lambda", "−": "-", "–": "-", "×": "x", "÷": "/", "≥": ">=", "≤": "<=", "…": "..."}


@contextmanager
def user_errors(program: str) -> Iterator[None]:
    """Report bad input, unreadable files and Ctrl-C without a traceback, and exit.

    Any other exception is a bug and keeps its traceback, as all do with TVLDS_DEBUG=1.
    """
    _tolerate_any_encoding()
    if os.environ.get("TVLDS_DEBUG") == "1":
        yield
        return
    try:
        yield
    except (InputError, ConvergenceError) as error:
        _fail(f"{program}: error: {error}")
    except BrokenPipeError:
        # The reader, say `head`, has gone. Python flushes stdout again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(141) from None
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"{program}: error: {place}{error.strerror or error}")
    except MemoryError:
        _fail(f"{program}: error: out of memory. Use fewer nodes, steps or variables.")
    except KeyboardInterrupt:
        _fail(f"{program}: interrupted", status=130)


def _tolerate_any_encoding() -> None:
    """Spell out or escape what a stream cannot encode, as in redirected output on Windows."""
    codecs.register_error("tvlds", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tvlds")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letters = error.object[error.start : error.end]
    return "".join(_ASCII.get(each, ascii(each)[1:-1]) for each in letters), error.end


def _fail(message: str, status: int = 1) -> NoReturn:
    print(message, file=sys.stderr)
    raise SystemExit(status) from None
