"""The errors and warnings that tvlds raises on purpose."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause, the place and the remedy."""


class ConvergenceError(RuntimeError):
    """A solve stopped before it reached its tolerance."""


class ConvergenceWarning(UserWarning):
    """A solve stopped before it reached its tolerance, and the caller asked to go on."""
