"""The proximal step on a chain, directly.

The flow on edge l is Σ_{k ≤ l} (y − result)[k]. It stays within the edge's capacity, and reaches it
at a jump. Long segments are found by the taut string. Where they are short, its branches cannot be
predicted, so bounds on the flows prove most jumps first, in loops without a branch.
"""

from tvlds.solver.chain.step import chain_prox, lists_a_chain

__all__ = ["chain_prox", "lists_a_chain"]
