"""A constrained problem in variables of about unit size, in which a linear function stays linear."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.constrained.settings import ConstrainedSettings

_FAR_INSIDE = -1e100
"""Stands for an inequality of minus infinity, so that differences of it are zero."""


class Point(NamedTuple):
    """An evaluated point. If the evaluation failed, or a constraint is NaN, its cost and violation are infinite."""

    x: Floats
    cost: float
    constraints: Floats
    """The inequalities, and then the equalities."""
    violation: float
    """The largest, in the user's units, weighted so that it can be compared with the problem's `tolerance`."""

    @property
    def has_failed(self) -> bool:
        """Whether the point has no usable outputs."""
        return self.cost == math.inf

    @property
    def outputs(self) -> Floats:
        """The cost and then the constraints."""
        return np.append(self.cost, self.constraints)


class ScaledProblem:
    """The problem of a search that has seen at least one value, so that its number of constraints is known.

    A variable is the user's, or its logarithm, divided by a typical distance. Those are powers of two, so that scaling
    causes no rounding. Integers are not scaled, and are on no log scale.
    """

    def __init__(self, search: Evaluator, settings: ConstrainedSettings) -> None:
        assert search.ledger.best is not None and search.ledger.tolerances is not None
        self.search = search
        self._ledger = search.ledger
        problem, first = search.ledger.problem, search.ledger.best
        self._space = space = problem.space
        self._polytope = problem.polytope
        self.has_kept_constraints = problem.polytope is not None
        self.tolerance = problem.constraint_tolerance
        self.tolerances = search.ledger.tolerances

        lower, upper = space.unstretched(np.array([search.box.lower, search.box.upper]))
        distances = space.unstretched_scales()
        if len(space.starts) and not space.has_scales:  # A bound such as 1e20 says nothing about distances.
            sizes = np.maximum(np.abs(space.unstretched(space.encoded_starts[:1])[0]), 1.0)
            distances = np.minimum(distances, settings.max_scale_per_start * sizes)
        is_scaled = (distances > 0) & ~space.is_integer
        self._scales = 2.0 ** np.rint(np.log2(np.where(is_scaled, distances, 1.0)))
        self.lower = np.where(space.is_integer, space.lower, lower / self._scales)
        self.upper = np.where(space.is_integer, space.upper, upper / self._scales)
        self.distances = np.where(space.is_integer, space.scales, distances / self._scales)
        """How far each variable may have to go. That is about 1 unless it is an integer."""
        self.reals = np.flatnonzero((self.lower < self.upper) & ~space.is_integer)
        """The continuous variables that are not pinned."""
        self.integers = np.flatnonzero((self.lower < self.upper) & space.is_integer)

        inequalities, equalities = len(first.inequalities), len(first.equalities)
        rows = np.arange(inequalities + equalities)
        self.is_equality = rows >= inequalities
        linear_inequalities, linear_equalities = problem.constraints.linear_jacobians(search.dimension)
        first_linear = np.where(
            self.is_equality, len(rows) - linear_equalities.shape[0], inequalities - linear_inequalities.shape[0]
        )
        self.is_linear = rows >= first_linear
        self._linear_matrix = sparse.vstack((linear_inequalities, linear_equalities), format="csr")
        self._batch_size = max(settings.derivatives.batch_numbers // max(search.dimension, len(rows)), 1)
        self._restored_violation = settings.restored_share * self.tolerance

    def outputs(self, points: Floats) -> Floats:
        """Evaluate the rows as one batch. Return the cost and then the constraints of each, or a row of NaN."""
        batch = self.search.outputs(self._to_box(points))
        outputs = np.column_stack((batch.cost, np.maximum(batch.inequalities, _FAR_INSIDE), batch.equalities))
        outputs[~np.isfinite(batch.violation)] = np.nan
        return outputs

    def unsummed_outputs(self, points: Floats) -> Floats:
        """Do the same, but with the value and the residuals in place of the cost, and zero for a linear constraint."""
        batch = self.search.outputs(self._to_box(points))
        constraints = np.column_stack((np.maximum(batch.inequalities, _FAR_INSIDE), batch.equalities))
        constraints[:, self.is_linear] = 0.0
        outputs = np.column_stack((batch.value, batch.residuals, constraints))
        outputs[~np.isfinite(batch.violation)] = np.nan
        return outputs

    def evaluate(self, x: Floats) -> Point:
        """Evaluate the nearest point to `x` that the function may be called with."""
        return self.evaluate_batch(x[None])[0]

    def evaluate_batch(self, points: Floats) -> list[Point]:
        """Do the same for each row, in as few batches as memory allows."""
        points = np.clip(points, self.lower, self.upper)
        points[:, self.integers] = np.rint(points[:, self.integers])
        if self._polytope is not None:
            points = np.array([self._from_user(self._polytope.moved_inside(self._to_user(x)[None])[0]) for x in points])
        evaluated: list[Point] = []
        for first in range(0, len(points), self._batch_size):
            batch = points[first : first + self._batch_size]
            evaluated += map(self.as_point, batch, self.outputs(batch))
        return evaluated

    def moved(self, x: Floats, step: Floats) -> Floats:
        """Return `x` after a step of the continuous variables."""
        moved = x.copy()
        moved[self.reals] += step
        return moved

    def as_point(self, x: Floats, outputs: Floats) -> Point:
        """Return the point that has this row of outputs."""
        if math.isnan(outputs[0]):
            return Point(x, math.inf, outputs[1:], math.inf)
        return Point(x, float(outputs[0]), outputs[1:], self.largest_violation(outputs[1:]))

    def largest_violation(self, constraints: Floats) -> float:
        """Return the `violation` of a point whose constraints have these values."""
        return float((self.tolerances.weights * self.violations(constraints)).max(initial=0.0))

    def violations(self, constraints: Floats) -> Floats:
        """Return how far each constraint is from being satisfied."""
        return np.where(self.is_equality, np.abs(constraints), np.maximum(constraints, 0.0))

    def merit(self, point: Point, weights: Floats) -> float:
        """Return the cost plus the weighted violations."""
        return math.inf if point.has_failed else point.cost + float(weights @ self.violations(point.constraints))

    def is_restored(self, point: Point) -> bool:
        """Return whether a point is well within the user's tolerance."""
        return point.violation <= self._restored_violation

    def rank(self, point: Point) -> tuple[float, float]:
        """Return a key that sorts feasible points by their cost, before infeasible ones by their violation."""
        return (0.0 if point.violation <= self.tolerance else point.violation), point.cost

    def incumbent(self) -> Point:
        """Return the best point of the whole search."""
        best, place = self._ledger.best, self._ledger.best_point
        assert best is not None and place is not None
        cost = best.cost if math.isfinite(best.violation) else math.nan
        outputs = np.concatenate(([cost], np.maximum(best.inequalities, _FAR_INSIDE), best.equalities))
        return self.as_point(self.from_box(place), outputs)

    def sample(self, rng: Generator) -> Floats:
        """Return a starting point of the user's that has not been used, or else a random point."""
        return self.from_box(self.search.sample(1, rng)[0])

    def from_box(self, point: Floats) -> Floats:
        """Return the scaled variables of a point in the evaluator's coordinates."""
        return self._from_user(self._ledger.problem.decode(point[None])[0])

    def clear_of_kept_constraints(self, x: Floats, distance: float) -> Floats:
        """Return a point near `x` from which steps of that length cross no constraint that has `keep_feasible`."""
        if self._polytope is None:
            return x
        user = self._to_user(x)
        cleared = self._polytope.with_clearance(user, distance * self._user_slopes(x))
        return x if cleared is user else self._from_user(cleared)

    def linear_jacobian(self, x: Floats) -> sparse.csr_array:
        """Return the exact Jacobian of the rows that `is_linear` marks."""
        return sparse.csr_array(self._linear_matrix.multiply(self._user_slopes(x)))

    def _user_slopes(self, x: Floats) -> Floats:
        """Return the derivative of each of the user's variables by its scaled variable."""
        is_log = self._space.is_log & ~self._space.is_integer
        return self._scales * np.where(is_log, np.abs(self._to_user(x)), 1.0)

    def _to_box(self, points: Floats) -> Floats:
        space = self._space
        in_box = space.stretched(points * self._scales) if not len(self.integers) else self._with_integers(points)
        return self.search.box.clip(in_box)

    def _with_integers(self, points: Floats) -> Floats:
        space = self._space
        whole = space.encode(np.where(space.is_integer, points, space.decode(self.search.box.lower[None])))
        return np.where(space.is_integer, whole, space.stretched(points * self._scales))

    def _to_user(self, x: Floats) -> Floats:
        user: Floats = self._space.decode(self._to_box(x[None]))[0]
        return user

    def _from_user(self, user: Floats) -> Floats:
        space = self._space
        x = space.unstretched(space.encode(user[None]))[0] if space.is_log.any() else user
        return np.where(space.is_log & ~space.is_integer, x, user) / self._scales
