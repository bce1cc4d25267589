"""The derivatives of the cost and the constraints by the continuous variables, from differences."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from algorithms.arrays import Floats, Indices
from algorithms.portfolio.constrained.scaled import Point, ScaledProblem
from algorithms.portfolio.constrained.settings import ConstrainedSettings


class Derivatives(NamedTuple):
    """Derivatives of the cost, and of the constraints with a row for each. Those are an array or a sparse array."""

    of_cost: Floats
    of_constraints: Any

    def of_lagrangian(self, multipliers: Floats) -> Floats:
        """Return the derivatives of the cost plus the constraints times their multipliers."""
        derivatives: Floats = self.of_cost + multipliers @ self.of_constraints
        return derivatives


class Linearization(NamedTuple):
    """What differences show at a point."""

    slopes: Derivatives
    curvatures: Derivatives | None
    """The second derivative along each variable, if the differences were central."""
    lower: Floats
    upper: Floats
    """The limits of a step: the bounds, or zero in a direction in which the function fails."""


class Differences:
    """Takes differences along the continuous variables, in batches and within the bounds."""

    def __init__(self, problem: ScaledProblem, settings: ConstrainedSettings) -> None:
        self._problem = problem
        self._settings = settings

    def linearize(self, point: Point, lengths: Floats, *, central: bool) -> Linearization:
        """Return the derivatives from steps of these lengths. A point that fails is tried on the other side."""
        problem, reals = self._problem, self._problem.reals
        lower, upper = (problem.lower - point.x)[reals], (problem.upper - point.x)[reals]
        base = self._base(point, lengths)
        room_below, room_above = (base.x - problem.lower)[reals], (problem.upper - base.x)[reals]
        lengths = np.minimum(lengths, (room_below + room_above) / 4)
        wanted = np.where(lengths <= room_above, lengths, -lengths)
        has_both_sides = lengths <= np.minimum(room_below, room_above)
        others = np.where(has_both_sides, -wanted, 2 * wanted)

        offsets, changes = self._changes(base, np.concatenate((wanted, others if central else 0 * others)))
        n = len(reals)
        a, b, changes_a, changes_b = offsets[:n], offsets[n:], changes[:n], changes[n:]
        has_failed = a == 0
        if not central and has_failed.any():
            offsets, changes = self._changes(base, np.where(has_failed, others, 0.0))
            b, changes_b = offsets, changes
        if has_failed.any():
            upper = np.where(has_failed & (wanted > 0), 0.0, upper)
            lower = np.where(has_failed & ((wanted < 0) | (b == 0)), 0.0, lower)

        # The parabola through the three points, or the line if there are only two.
        has_three = (a != 0) & (b != 0) & (a != b)
        quotients_a = scale_rows(changes_a, _reciprocal(a))
        quotients_b = scale_rows(changes_b, _reciprocal(b))
        weight_a = np.where(has_three, b * _reciprocal(b - a), a != 0)
        slopes = scale_rows(quotients_a, weight_a) + scale_rows(quotients_b, 1 - weight_a)
        curvatures = None
        if central:
            second = scale_rows(quotients_a - quotients_b, 2 * has_three * _reciprocal(a - b))
            curvatures = self._as_derivatives(second)
        return Linearization(self._as_derivatives(slopes, point), curvatures, lower, upper)

    def _base(self, point: Point, lengths: Floats) -> Point:
        """Return the point around which the differences are taken."""
        x = self._problem.clear_of_kept_constraints(point.x, 2 * lengths.max())
        if x is point.x:
            return point
        base = self._problem.evaluate(x)
        return point if base.has_failed else base

    def _changes(self, base: Point, wanted: Floats) -> tuple[Floats, Any]:
        """Move one variable at a time by its nonzero entry of `wanted`, which may go through the variables twice.

        Return each offset as it was evaluated, and a row of changes in the outputs for it. Both are zero if it failed.
        """
        problem, n = self._problem, len(self._problem.reals)
        variables: Indices = np.resize(problem.reals, len(wanted))
        origin = problem.as_evaluated(base.x)
        offsets = np.zeros(len(wanted))
        for start in range(0, len(wanted), n):
            moved = base.x.copy()
            moved[problem.reals] += wanted[start : start + n]
            offsets[start : start + n] = (problem.as_evaluated(moved) - origin)[problem.reals]

        here = np.append(base.cost, base.constraints)
        is_large = n > self._settings.max_dense_variables
        blocks = []
        for start in range(0, len(wanted), problem.batch_size):
            block = np.zeros((len(wanted[start : start + problem.batch_size]), len(here)))
            rows = np.flatnonzero(offsets[start : start + problem.batch_size])
            if len(rows):
                points = np.tile(base.x, (len(rows), 1))
                points[np.arange(len(rows)), variables[start + rows]] += wanted[start + rows]
                block[rows] = problem.outputs(points) - here
            failed = np.flatnonzero(np.isnan(block[:, 0]))
            block[failed] = 0.0
            offsets[start + failed] = 0.0
            blocks.append(sparse.csr_array(block) if is_large else block)
        return offsets, sparse.vstack(blocks, format="csr") if is_large else np.vstack(blocks)

    def _as_derivatives(self, columns: Any, point: Point | None = None) -> Derivatives:
        """Split a matrix with a column per output. Linear constraints get their exact slopes at `point`, or zeros."""
        problem = self._problem
        is_sparse = sparse.issparse(columns)
        of_cost = columns[:, [0]].toarray().ravel() if is_sparse else columns[:, 0].copy()
        matrix = columns[:, 1:].T
        if problem.is_linear.any() and point is not None:
            exact = problem.linear_jacobian(point.x)[:, problem.reals]
            if is_sparse:
                stacked = sparse.vstack((matrix.tocsr()[~problem.is_linear], exact), format="csr")
                matrix = stacked[np.argsort(np.argsort(problem.is_linear, kind="stable"))]
            else:
                matrix[problem.is_linear] = exact.toarray()
        if is_sparse:
            is_dense = matrix.nnz > self._settings.max_sparse_share * np.prod(matrix.shape)
            matrix = matrix.toarray() if is_dense else sparse.csr_array(matrix)
        return Derivatives(of_cost, matrix)


def scale_rows(matrix: Any, factors: Floats) -> Any:
    """Return an array or a sparse array with each row multiplied by its factor."""
    if sparse.issparse(matrix):
        return sparse.csr_array(sparse.diags_array(factors) @ matrix)
    return matrix * factors[:, None]


def _reciprocal(values: Floats) -> Floats:
    reciprocals: Floats = np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)
    return reciprocals
