"""What a solve returns."""

import warnings
from dataclasses import dataclass

import numpy as np

from tvlds.errors import ConvergenceError, ConvergenceWarning, InputError


@dataclass(frozen=True, eq=False)
class Solution:
    """Coefficients, [nodes, dim, features], with their relative KKT residual."""

    coef: np.ndarray
    kkt: float
    converged: bool
    iterations: int

    def check(self, on_failure: str = "raise") -> "Solution":
        """Raise, or with "warn" warn, unless the solve converged."""
        if on_failure not in ("raise", "warn"):
            raise InputError(f"on_failure is {on_failure!r}, but it must be 'raise' or 'warn'.")
        if not self.converged:
            message = (
                f"The solver stopped after {self.iterations} iterations with a KKT residual of "
                f"{self.kkt:.1e}, above its tolerance. Raise max_iter, or tol; centring the series "
                "or using fewer lags also makes the problem easier."
            )
            if on_failure == "raise":
                raise ConvergenceError(message)
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self
