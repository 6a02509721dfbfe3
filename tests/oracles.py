"""Independent answers to check the library against."""

import cvxpy as cp
import numpy as np


def tv_objective(gram, cross, energy, graph, lam, coef):
    """The paper's objective from summed statistics, all NumPy; coef is [nodes, dim, features]."""
    error = energy.sum() + np.einsum("lip,lpq,liq->", coef, gram, coef) - 2 * (cross * coef).sum()
    jumps = np.abs(coef[graph.edges[0]] - coef[graph.edges[1]])
    return error / (2 * len(coef)) + (np.asarray(lam) * jumps * graph.weight[:, None, None]).sum()


def clarabel_fit(z, y, edges, weight, lam):
    """Solve the problem from raw transitions, z [nodes, time, features], y [nodes, time, dim].

    Returns the objective and the coefficients, [nodes, dim, features].
    """
    from scipy.sparse import block_diag

    complete = ~(np.isnan(z).any(-1) | np.isnan(y).any(-1))[..., None]
    z, y = np.where(complete, z, 0), np.where(complete, y, 0)
    (nodes, _, features), dim = z.shape, y.shape[-1]
    lam = np.broadcast_to(lam, (dim, features))
    design = block_diag(list(z), format="csr")
    total, rows = 0.0, []
    for row in range(dim):
        a = cp.Variable((nodes, features))
        cost = cp.sum_squares(design @ cp.vec(a, order="C") - y[..., row].ravel()) / (2 * nodes)
        if edges.size:
            cost += weight @ cp.abs(a[edges[0]] - a[edges[1]]) @ lam[row]
        problem = cp.Problem(cp.Minimize(cost))
        problem.solve(solver=cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-12, tol_feas=1e-10)
        total += cost.value
        rows.append(a.value)
    return total, np.stack(rows, axis=1)
