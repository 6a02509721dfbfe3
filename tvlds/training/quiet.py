"""Keep Lightning from printing its advice, and let an interrupt through as an interrupt."""

from __future__ import annotations

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lightning.pytorch.utilities.exceptions import SIGTERMException

_LIBRARY_ADVICE = (
    r".*does not have many workers",
    r".*Checkpoint directory .* exists and is not empty",
    r".*GPU available but not used",
    r".*LeafSpec",
    r"Be aware that when using `ckpt_path`",
)


@contextmanager
def quiet_libraries() -> Iterator[list[str]]:
    """Silence Lightning, and yield a list that collects all other warnings as sentences."""
    notes: list[str] = []

    def collect(message: Warning | str, *_: object, **__: object) -> None:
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
