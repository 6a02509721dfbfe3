"""The proximal step in a diagonal metric, by mending the flows of the step before.

The problem is min Σ mass (a − y)² / 2 + Σ_edges capacity |a − a′|. With a flow on each edge, a
node's supply is mass · y less its outflow. The flows are optimal when every supply is mass · a,
and every edge between unequal values is saturated downhill.

Unsaturated edges join the nodes into groups, whose value is supply / mass. Two moves alternate:
merge the groups at an edge that flows uphill, and route the supplies within each changed group,
splitting off the nodes whose excess cannot leave. Flows from a similar problem need few of either.
"""

from tvlds.solver.mending.step import diagonal_prox

__all__ = ["diagonal_prox"]
