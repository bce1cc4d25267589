"""The quadratic programme whose solution is a step, and its exact solution by non-negative least squares."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from algorithms.arrays import Flags, Floats
from algorithms.parts.sqp.qp.hessian import Hessian

_INCONSISTENT_BELOW = 1e-7
"""The least-squares residual is 1 / sqrt(1 + distance²), so one below this means that no point is feasible."""
_ALLOWED_MISS = 1e-7
"""A solution may miss a constraint by this fraction of its own length, and by rounding."""
_ROUNDING = 1e-15
_ITERATIONS_PER_ROW = 10


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise gradient'd + d'Bd / 2, subject to constraints + jacobian d <= 0 or == 0, and lower <= d <= upper.

    The Jacobian is an array or a sparse array, and its rows have unit length.
    """

    hessian: Hessian
    gradient: Floats
    constraints: Floats
    jacobian: Any
    is_equality: Flags
    lower: Floats
    upper: Floats


class Solution(NamedTuple):
    """A step, and the Lagrange multiplier of each constraint."""

    step: Floats
    multipliers: Floats


def solve_exactly(qp: QuadraticProgram) -> Solution | None:
    """Solve a subproblem with a dense Jacobian. Return None if it has no feasible point, or is too ill-conditioned.

    With B = LL' and u = L'd + inv(L) gradient, it asks for the shortest u in a polyhedron. The dual of that is a
    non-negative least-squares problem (Lawson and Hanson, "Solving Least Squares Problems", chapter 23).
    """
    n, m = len(qp.gradient), len(qp.constraints)
    inverse_factor = qp.hessian.inverse_factor
    if inverse_factor is None:
        return None
    # All as inequalities: rows d <= limits.
    rows = np.vstack((qp.jacobian, -qp.jacobian[qp.is_equality], np.eye(n), -np.eye(n)))
    limits = np.concatenate((-qp.constraints, qp.constraints[qp.is_equality], qp.upper, -qp.lower))
    unconstrained = -inverse_factor.T @ (inverse_factor @ qp.gradient)
    normals = inverse_factor @ rows.T
    lengths = np.linalg.norm(normals, axis=0)
    normals /= lengths
    distances = (rows @ unconstrained - limits) / lengths
    unit = distances.max()
    if not np.isfinite(distances).all():
        return None
    if unit <= 0:
        return Solution(unconstrained, np.zeros(m))

    target = np.append(np.zeros(n), 1.0)
    try:
        matrix = np.vstack((-normals, distances / unit))
        weights, residual = optimize.nnls(matrix, target, maxiter=_ITERATIONS_PER_ROW * len(rows))
    except (RuntimeError, ValueError, linalg.LinAlgError):
        return None
    if residual < _INCONSISTENT_BELOW:
        return None
    weights *= unit / residual**2
    step = unconstrained - inverse_factor.T @ (normals @ weights)

    # A short step is the difference of two long ones, so it is put back onto the active constraints.
    is_active = weights > 0
    misses = rows[is_active] @ step - limits[is_active]
    step -= linalg.lstsq(rows[is_active], misses, lapack_driver="gelsy", check_finite=False)[0]
    allowed = _ALLOWED_MISS * np.linalg.norm(step) + _ROUNDING * (1 + np.linalg.norm(unconstrained))
    if not (rows @ step - limits <= allowed).all():
        return None
    duals = weights / lengths
    multipliers = duals[:m]
    multipliers[qp.is_equality] -= duals[m : -2 * n]
    return Solution(np.clip(step, qp.lower, qp.upper), multipliers)
