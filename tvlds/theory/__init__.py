"""The quantities in the error analysis of Donnat, Klopp and Tyagi.

The paper proves its bounds up to constants that it does not give. They are arguments here
(`Constants`), so a bound shows how the error scales. It is not a guarantee.
"""

from tvlds.theory.bounds import stable_bound, theorem_bound
from tvlds.theory.dynamics import SystemConstants, dispersion_bound, gramian, system_constants
from tvlds.theory.geometry import GraphConstants, compatibility_bound, graph_constants
from tvlds.theory.penalty import theoretical_lam
from tvlds.theory.statement import Bound, Condition, Constants

__all__ = [
    "Bound",
    "Condition",
    "Constants",
    "GraphConstants",
    "SystemConstants",
    "compatibility_bound",
    "dispersion_bound",
    "gramian",
    "graph_constants",
    "stable_bound",
    "system_constants",
    "theorem_bound",
    "theoretical_lam",
]
