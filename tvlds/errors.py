"""The errors and warnings that tvlds raises on purpose."""

import inspect
import os
import re
import warnings
from collections.abc import Sequence

# Characters in a user's names that a terminal would act on.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class InputError(ValueError):
    """The input cannot be used. The message names the cause, the place and the remedy."""


class ConvergenceError(RuntimeError):
    """A solve stopped before it reached its tolerance."""


class ConvergenceWarning(UserWarning):
    """A solve stopped before it reached its tolerance, and the caller asked to go on."""


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the first caller outside tvlds."""
    package, frame, depth = os.path.dirname(__file__) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, stacklevel=depth)


def format_names(names: Sequence[str], total: int | None = None) -> str:
    """The first five of `names` and the number of the others, out of `total` if that is given."""
    more = (len(names) if total is None else total) - min(len(names), 5)
    shown = _CONTROL.sub(lambda match: repr(match[0])[1:-1], ", ".join(names[:5]))
    return shown + (f" and {more:,} more" if more else "")
