"""Solving a subproblem whose constraints are elastic, by Mehrotra's primal-dual interior-point method.

Each constraint becomes c + J d = p - q, with p, q >= 0. A unit of p costs the penalty. So does a unit of q in an
equality, while in an inequality q is a free slack. That problem always has a solution, which is the subproblem's own if
that has one whose multipliers are below the penalty. SciPy has no solver for sparse quadratic programmes.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from algorithms.arrays import Floats
from algorithms.parts.sqp.qp.exact import QuadraticProgram, Solution
from algorithms.parts.sqp.qp.hessian import MAX_DENSE_VARIABLES, Hessian

_MAX_ITERATIONS = 50
_TO_BOUNDARY = 0.995
"""A step goes at most this share of the way to where a positive variable would be zero."""
_GAP = 1e-11
"""It has converged when the mean product of a slack and its multiplier is below this, in the scaled problem."""
_RESIDUAL = 1e-9
"""The residuals must also have shrunk by this factor."""
_REGULARISATION = 1e-10
"""Is added to the diagonal of the Newton equations, so that dependent constraints do not make them singular."""
_LEAST_WIDTH = 1e-12
"""Bounds that coincide are moved this far apart, since the method needs an interior."""

NewtonSolver: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""Given a and b, returns the d and y of (B + diag(primal)) d + J'y = a and J d - diag(dual) y = b."""


def solve_elastic(qp: QuadraticProgram, penalty: float) -> Solution:
    """Return the step that minimises the model plus the violations, which cost `penalty` times the model's slope."""
    n, m = len(qp.gradient), len(qp.constraints)
    # The problem is scaled so that the step and the model's slope are at most about 1.
    length = max(qp.upper.max(), -qp.lower.min(), _LEAST_WIDTH)
    slope = np.linalg.norm(qp.gradient) + length * np.median(qp.hessian.diagonal)
    hessian = qp.hessian.times(length / slope)
    gradient, constraints, jacobian = qp.gradient / slope, qp.constraints / length, qp.jacobian
    transposed = jacobian.T
    lower, upper = qp.lower / length - _LEAST_WIDTH, qp.upper / length + _LEAST_WIDTH
    dense_kind = _LowRankNewton if n > max(MAX_DENSE_VARIABLES, 2 * m) else _DenseNewton
    newton_solver_for = (_SparseNewton if sparse.issparse(jacobian) else dense_kind)(hessian, jacobian)
    price_of_q = np.where(qp.is_equality, penalty, 0.0)

    # `slacks` holds d - lower, upper - d, p and q, and `duals` their multipliers.
    below, above, p, q = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(2 * n + m, None)
    d = np.zeros(n)
    y = np.where(qp.is_equality, 0.0, 1.0)
    duals = np.concatenate((np.ones(2 * n), penalty - y, price_of_q + y))
    slacks = np.concatenate((-lower, upper, np.maximum(constraints, 0), np.maximum(-constraints, 0))) + 1 / duals
    residual = 1.0

    for _ in range(_MAX_ITERATIONS):
        gap = slacks @ duals / len(slacks)
        if gap < _GAP and residual < _RESIDUAL:
            break
        stationarity = hessian @ d + gradient + transposed @ y - duals[below] + duals[above]
        row_misses = constraints + jacobian @ d - slacks[p] + slacks[q]
        bound_misses = np.concatenate((d - lower - slacks[below], upper - d - slacks[above]))
        stiffness = duals / slacks
        try:
            solve = newton_solver_for(
                stiffness[below] + stiffness[above] + _REGULARISATION,
                1 / stiffness[p] + 1 / stiffness[q] + _REGULARISATION,
            )
        except (linalg.LinAlgError, RuntimeError):
            break

        products = np.zeros(len(slacks))  # The predictor aims at zero, and the corrector at the central path.
        for is_corrector in (False, True):
            pulls = products / slacks - duals
            pulls[: 2 * n] -= stiffness[: 2 * n] * bound_misses
            shifts = pulls[p] / stiffness[p] - pulls[q] / stiffness[q]
            change_d, change_y = solve(pulls[below] - pulls[above] - stationarity, shifts - row_misses)
            moves = np.concatenate((change_d, -change_d))
            change_duals = np.concatenate((pulls[: 2 * n] - stiffness[: 2 * n] * moves, -change_y, change_y))
            change_slacks = (pulls - change_duals) / stiffness
            change_slacks[: 2 * n] = moves + bound_misses
            fastest_fall = max(-(change_slacks / slacks).min(), -(change_duals / duals).min(), _TO_BOUNDARY)
            share = _TO_BOUNDARY / fastest_fall
            if not is_corrector:
                predicted = (slacks + share * change_slacks) @ (duals + share * change_duals) / len(slacks)
                products = gap * (predicted / gap) ** 3 - share * change_slacks * change_duals
        if not np.isfinite(change_slacks).all():
            break
        d += share * change_d
        y += share * change_y
        slacks += share * change_slacks
        duals += share * change_duals
        residual *= 1 - share
    return Solution(np.clip(length * d, qp.lower, qp.upper), slope * y)


class _DenseNewton:
    """Factorises the Newton equations after eliminating the multipliers."""

    def __init__(self, hessian: Hessian, jacobian: Floats) -> None:
        self._matrix = hessian.dense
        self._jacobian = jacobian

    def __call__(self, primal: Floats, dual: Floats) -> NewtonSolver:
        jacobian = self._jacobian
        weighted = jacobian / np.sqrt(dual)[:, None]
        matrix = self._matrix + weighted.T @ weighted
        matrix[np.diag_indices_from(matrix)] += primal + np.spacing(matrix.diagonal()) * len(primal)
        factor = linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)

        def solve(a: Floats, b: Floats) -> tuple[Floats, Floats]:
            d = linalg.cho_solve(factor, a + (b / dual) @ jacobian, check_finite=False)
            return d, (jacobian @ d - b) / dual

        return solve


class _LowRankNewton:
    """Eliminates the variables by Woodbury's formula, so that time and memory are in proportion to their number."""

    def __init__(self, hessian: Hessian, jacobian: Floats) -> None:
        self._hessian = hessian
        self._rows = np.vstack((hessian.vectors, jacobian))

    def __call__(self, primal: Floats, dual: Floats) -> NewtonSolver:
        rows, signs, diagonal = self._rows, self._hessian.signs, self._hessian.diagonal + primal
        inverse = np.linalg.inv(np.diag(np.concatenate((signs, dual))) + (rows / diagonal) @ rows.T)

        def solve(a: Floats, b: Floats) -> tuple[Floats, Floats]:
            both = inverse @ (rows @ (a / diagonal) - np.pad(b, (len(signs), 0)))
            return (a - both @ rows) / diagonal, both[len(signs) :]

        return solve


class _SparseNewton:
    """Factorises the Newton equations with the Hessian's diagonal, and adds its low-rank part by Woodbury's formula."""

    def __init__(self, hessian: Hessian, jacobian: sparse.csr_array) -> None:
        m, n = jacobian.shape
        self._hessian = hessian
        self._matrix = sparse.block_array([[sparse.eye_array(n), jacobian.T], [jacobian, sparse.eye_array(m)]]).tocsc()
        columns = np.repeat(np.arange(n + m), np.diff(self._matrix.indptr))
        self._diagonal_places = np.flatnonzero(self._matrix.indices == columns)
        self._vectors = np.hstack((hessian.vectors, np.zeros((len(hessian.vectors), m))))

    def __call__(self, primal: Floats, dual: Floats) -> NewtonSolver:
        hessian, vectors, n = self._hessian, self._vectors, len(primal)
        self._matrix.data[self._diagonal_places] = np.concatenate((hessian.diagonal + primal, -dual))
        # The matrix is quasi-definite, so its diagonal serves as pivots in any order.
        factor = splu(self._matrix, permc_spec="COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        solved = factor.solve(vectors.T)
        capacitance = np.linalg.inv(np.diag(hessian.signs) + vectors @ solved)

        def solve(a: Floats, b: Floats) -> tuple[Floats, Floats]:
            both = factor.solve(np.concatenate((a, b)))
            both -= solved @ (capacitance @ (vectors @ both))
            return both[:n], both[n:]

        return solve
