"""A constrained problem in variables of about unit size, in which a linear function stays linear."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Flags, Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.derivatives.steps import BATCH_NUMBERS
from algorithms.parts.proposals import Proposing, outputs_at
from algorithms.problem.coordinates import Coordinates
from algorithms.problem.outputs import BatchOutputs
from algorithms.problem.space import Space

_MAX_SCALE_PER_START = 100.0
"""A variable's scale is at most this multiple of its starting size, however wide its bounds are."""
_DISTANCE_PER_FIT_SCALE = 10.0
"""It is also at most this multiple of its scale in a fit."""
_RESTORED_SHARE = 0.01
"""Steps towards feasibility end at this fraction of the user's tolerance."""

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

    Each coordinate is divided by a typical distance, except for the integers.
    """

    def __init__(self, search: Evaluator, fit_scales: Floats | None = None) -> None:
        """`fit_scales` are those of a fit's variables, which may be far below 1, as in SI units."""
        problem, first, tolerances = search.problem, search.ledger.best, search.ledger.tolerances
        assert first is not None and tolerances is not None
        self._search = search
        self._polytope = problem.polytope
        self.has_kept_constraints = problem.polytope is not None
        self.tolerance = problem.constraint_tolerance
        self.tolerances = tolerances
        self.margins = np.zeros(len(first.inequalities))
        """What is added to each inequality, so that a descent ends inside one that is noisy."""

        distances, is_integer = _typical_distances(problem.space)
        if fit_scales is not None:
            distances = np.where(is_integer, distances, np.minimum(distances, _DISTANCE_PER_FIT_SCALE * fit_scales))
        scales = 2.0 ** np.rint(np.log2(np.where(is_integer, 1.0, distances)))
        self._coordinates = Coordinates(problem.space, scales, steps_log_integers=True)
        self.lower, self.upper = self._coordinates.lower, self._coordinates.upper
        self.distances = distances / scales
        """How far each variable may have to go. That is about 1 unless it is an integer."""
        self.reals, self.integers = np.flatnonzero(~is_integer), np.flatnonzero(is_integer)

        inequalities, equalities = len(first.inequalities), len(first.equalities)
        rows = np.arange(inequalities + equalities)
        self.is_equality = rows >= inequalities
        linear_inequalities, linear_equalities = problem.constraints.linear_jacobians(search.dimension)
        first_linear = np.where(
            self.is_equality, len(rows) - linear_equalities.shape[0], inequalities - linear_inequalities.shape[0]
        )
        self.is_linear = rows >= first_linear
        self._linear_matrix = sparse.vstack((linear_inequalities, linear_equalities), format="csr")[
            :, self._coordinates.free
        ]
        self._batch_size = max(BATCH_NUMBERS // max(search.dimension, len(rows)), 1)
        self._restored_violation = _RESTORED_SHARE * self.tolerance

    def outputs(self, points: Floats) -> Proposing[Floats]:
        """Evaluate the rows as one batch. Return the cost and then the constraints of each, or a row of NaN."""
        batch = yield from self._outputs_at(points)
        outputs = np.column_stack((batch.cost, np.maximum(batch.inequalities, _FAR_INSIDE), batch.equalities))
        outputs[~np.isfinite(batch.violation)] = np.nan
        return outputs

    def unsummed_outputs(self, points: Floats) -> Proposing[Floats]:
        """Do the same, but with the value and the residuals in place of the cost, and zero for a linear constraint."""
        batch = yield from self._outputs_at(points)
        constraints = np.column_stack((np.maximum(batch.inequalities, _FAR_INSIDE), batch.equalities))
        constraints[:, self.is_linear] = 0.0
        outputs = np.column_stack((batch.value, batch.residuals, constraints))
        outputs[~np.isfinite(batch.violation)] = np.nan
        return outputs

    def evaluate(self, x: Floats) -> Proposing[Point]:
        """Evaluate the nearest point to `x` that the function may be called with."""
        (point,) = yield from self.evaluate_batch(x[None])
        return point

    def evaluate_batch(self, points: Floats) -> Proposing[list[Point]]:
        """Do the same for each row, in as few batches as memory allows."""
        points = self.nearest_allowed(points)
        evaluated: list[Point] = []
        for first in range(0, len(points), self._batch_size):
            batch = points[first : first + self._batch_size]
            outputs = yield from self.outputs(batch)
            evaluated += map(self.as_point, batch, outputs)
        return evaluated

    def nearest_allowed(self, points: Floats) -> Floats:
        """Return, for each row, the nearest point that the function may be called with."""
        points = np.clip(points, self.lower, self.upper)
        points[:, self.integers] = np.rint(points[:, self.integers])
        if self._polytope is None:
            return points
        inside = self._polytope.moved_inside(np.array([self._coordinates.to_user(x) for x in points]))
        return np.array([self._coordinates.from_user(user) for user in inside])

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

    def in_box(self, x: Floats) -> Floats:
        """Return a point as one of the evaluator's box."""
        point: Floats = self._coordinates.to_box(x[None])[0]
        return point

    def best(self) -> Point:
        """Return the best point of the whole search."""
        best, place = self._search.ledger.best, self._search.ledger.best_point
        assert best is not None
        cost = best.cost if math.isfinite(best.violation) else math.nan
        outputs = np.concatenate(([cost], np.maximum(best.inequalities + self.margins, _FAR_INSIDE), best.equalities))
        return self.as_point(self._from_box(place), outputs)

    def sample(self, rng: Generator) -> Floats:
        """Return a starting point of the user's that has not been used, or else a random point."""
        return self._from_box(self._search.sample(1, rng)[0])

    def clear_of_kept_constraints(self, x: Floats, distance: float) -> Floats:
        """Return a point near `x` from which steps of that length cross no constraint that has `keep_feasible`."""
        if self._polytope is None:
            return x
        coordinates = self._coordinates
        user = coordinates.to_user(x)
        lengths = np.zeros(len(user))
        lengths[coordinates.free] = distance * coordinates.user_slopes(x)
        cleared = self._polytope.with_clearance(user, lengths)
        return x if cleared is user else coordinates.from_user(cleared)

    def linear_jacobian(self, x: Floats) -> sparse.csr_array:
        """Return the exact Jacobian of the rows that `is_linear` marks."""
        return sparse.csr_array(self._linear_matrix.multiply(self._coordinates.user_slopes(x)))

    def _outputs_at(self, points: Floats) -> Proposing[BatchOutputs]:
        batch = yield from outputs_at(self._coordinates.to_box(points))
        return batch._replace(inequalities=batch.inequalities + self.margins)

    def _from_box(self, point: Floats) -> Floats:
        return self._coordinates.from_user(self._search.problem.decode(point[None])[0])


def _typical_distances(space: Space) -> tuple[Floats, Flags]:
    """Return about how far each free variable may have to go, and whether it is an integer."""
    unscaled = Coordinates(space, steps_log_integers=True)
    distances = unscaled.distances
    if len(space.starts) and not space.has_scales:  # A bound such as 1e20 says nothing about distances.
        sizes = np.maximum(np.abs(unscaled.from_box(space.encoded_starts[:1])[0]), 1.0)
        distances = np.where(unscaled.is_integer, distances, np.minimum(distances, _MAX_SCALE_PER_START * sizes))
    return distances, unscaled.is_integer
