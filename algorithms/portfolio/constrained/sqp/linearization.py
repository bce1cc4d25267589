"""The derivatives of the cost and the constraints by the continuous variables, from differences."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.parts.derivatives.differences import take_differences
from algorithms.parts.derivatives.noise import measure_noise
from algorithms.parts.derivatives.steps import Steps
from algorithms.portfolio.constrained.scaled import Point, ScaledProblem
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.constrained.sqp.grouped_differences import GroupedDifferences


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
    """The second derivative along each variable, if the differences were central or grouped."""
    lower: Floats
    upper: Floats
    """The limits of a step: the bounds, or zero in a direction in which the function fails."""


class Linearizer:
    """Takes differences along the continuous variables, in batches and within the bounds.

    Each variable needs an evaluation of its own, unless `GroupedDifferences` finds that all outputs are sparse.
    """

    def __init__(self, problem: ScaledProblem, settings: ConstrainedSettings) -> None:
        self.forward_step = settings.forward_step
        self.central_step = settings.central_step
        self.is_noisy = False
        self._problem = problem
        self._settings = settings
        self._grouped: GroupedDifferences | None = None
        n, reals = len(problem.reals), problem.reals
        self._steps = Steps(
            problem.lower[reals], problem.upper[reals], np.ones(n), np.zeros(n, dtype=bool), settings.derivatives
        )

    @property
    def cost(self) -> float:
        """The evaluations of one linearisation by forward differences."""
        return min(len(self._problem.reals), self._grouped.cost if self._grouped else math.inf)

    def prepare(self, point: Point, rng: Generator) -> None:
        """Lengthen the steps if the outputs are noisy or rounded near `point`, and learn their pattern if that pays."""
        problem, settings = self._problem, self._settings
        x = problem.moved(point.x, self._steps.generic_point(point.x[problem.reals], rng) - point.x[problem.reals])
        base = problem.evaluate(problem.clear_of_kept_constraints(x, settings.noise_clearance))
        if base.has_failed:
            base = point

        def step_for(columns: Any) -> float:
            def function(rows: Floats) -> Floats:
                return self._outputs(base, rows)[:, columns]

            x, y = base.x[problem.reals], base.outputs[columns]
            return measure_noise(function, x, y, self._steps, rng, settings.derivatives).step

        step = step_for([0])  # By itself, since many exact constraints would hide a noisy cost.
        if not problem.is_linear.all():
            step = max(step, step_for(1 + np.flatnonzero(~problem.is_linear)))
        self.is_noisy = step >= settings.derivatives.exact_step
        if self.is_noisy:
            self.forward_step = step
            self.central_step = min(step ** (2 / 3), settings.derivatives.step_range[1])
        # Moving many variables at once would cross the kept constraints, and such a point is not evaluated as given.
        if len(problem.reals) >= settings.min_grouped_variables and not problem.has_kept_constraints:
            self._grouped = GroupedDifferences(problem, base, rng, settings)

    def lengths(self, point: Point, min_size: float, *, central: bool) -> Floats:
        """Return the shortest steps that noise and rounding allow."""
        sizes = np.maximum(np.abs(point.x[self._problem.reals]), min_size)
        return sizes * (self.central_step if central else self.forward_step)

    def linearize(self, point: Point, lengths: Floats, *, central: bool) -> Linearization:
        """Return the derivatives from steps of these lengths. A point that fails is tried on the other side."""
        problem, steps = self._problem, self._steps
        lengths = np.minimum(lengths, (steps.upper - steps.lower) / 4)
        base = self._base(point, lengths)
        x = base.x[problem.reals]
        wanted = np.where(x + lengths <= steps.upper, lengths, -lengths)
        a, quotients = self._quotients(base, wanted)

        lower, upper = steps.lower - point.x[problem.reals], steps.upper - point.x[problem.reals]
        upper[(a == 0) | ((a < 0) & (wanted > 0))] = 0.0
        lower[(a == 0) | ((a > 0) & (wanted < 0))] = 0.0
        if not central:
            return Linearization(self._as_derivatives(quotients, point), None, lower, upper)

        has_room = (steps.lower <= x - a) & (x - a <= steps.upper) & (a * wanted > 0)
        b, other_quotients = self._quotients(base, np.where(has_room, -a, 2 * a))
        # The parabola through the three points, or the line if there are only two.
        has_three = (a != 0) & (b != 0) & (np.abs(a - b) > np.abs(a) / 4)
        halved = scale_rows(quotients - other_quotients, has_three / np.where(has_three, a - b, 1.0))
        slopes = self._as_derivatives(quotients - scale_rows(halved, a), point)
        return Linearization(slopes, self._as_derivatives(2 * halved), lower, upper)

    def linearize_by_pattern(self, point: Point, *, central: bool) -> Linearization | None:
        """Return the derivatives from short steps of many variables at once, or None if there is no such pattern."""
        found = self._grouped.at(point, central=central) if self._grouped else None
        if found is None:
            return None
        x = point.x[self._problem.reals]
        is_small = len(x) <= self._settings.max_dense_variables
        slopes, curvatures = (each.toarray() if is_small else each for each in found)
        limits = self._steps.lower - x, self._steps.upper - x
        return Linearization(self._as_derivatives(slopes, point), self._as_derivatives(curvatures), *limits)

    def _base(self, point: Point, lengths: Floats) -> Point:
        """Return the point around which the differences are taken, so that `keep_feasible` moves none of them."""
        x = self._problem.clear_of_kept_constraints(point.x, 2 * lengths.max())
        if x is point.x:
            return point
        base = self._problem.evaluate(x)
        return point if base.has_failed else base

    def _outputs(self, base: Point, rows: Floats) -> Floats:
        points = np.tile(base.x, (len(rows), 1))
        points[:, self._problem.reals] = rows
        return self._problem.outputs(points)

    def _quotients(self, base: Point, wanted: Floats) -> tuple[Floats, Any]:
        """Return the step that each variable took, and a row of difference quotients for it. Zeros if it failed."""
        differences = take_differences(
            lambda rows: self._outputs(base, rows),
            base.x[self._problem.reals],
            base.outputs,
            np.arange(len(wanted)),
            wanted,
            self._steps,
            self._settings.derivatives,
        )
        changes = differences.changes.T
        if len(wanted) <= self._settings.max_dense_variables:
            changes = changes.toarray()
        return differences.steps, scale_rows(changes, differences.reciprocal_steps())

    def _as_derivatives(self, columns: Any, point: Point | None = None) -> Derivatives:
        """Split a matrix with a column per output. Linear constraints get their exact slopes at `point`."""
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
