"""Derivatives from a few evaluations, where no output depends on most of the variables.

A cost that is one number usually does, and then each variable needs an evaluation of its own. A cost that is given as
residuals, or that has few variables, does not. The pattern is then learned and coloured as it is for a fit.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.parts.derivatives.group_tests import TooLargeError
from algorithms.parts.derivatives.jacobian import TEST_STEP_RANGE, JacobianEstimator
from algorithms.parts.derivatives.noise import NOISE_MARGIN
from algorithms.parts.derivatives.steps import Steps, have_succeeded
from algorithms.parts.proposals import Proposing, looking_ahead
from algorithms.parts.sqp.problem import Point, ScaledProblem

_DENSITY_PROBES = 8
"""So many variables are moved one at a time. No pattern is learned if an output changes with half of them."""


class GroupedDifferences:
    """Moves many continuous variables in one evaluation, by a pattern that it learns once and mends later."""

    def __init__(self, problem: ScaledProblem, steps: Steps) -> None:
        self._problem = problem
        self._steps = steps
        self._x = problem.lower
        """The point whose integers the differences keep."""
        self._estimator: JacobianEstimator | None = None

    def learn(self, base: Point, rng: Generator) -> Proposing[None]:
        """Learn the pattern at `base`, unless an output is dense."""
        self._x = base.x
        x = base.x[self._problem.reals]
        (y,) = yield from self._outputs(x[None])
        if not np.isfinite(y).all():
            return
        estimator = JacobianEstimator(self._outputs, self._steps, outputs=len(y), rng=rng)
        yield from estimator.measure_noise(x, y)
        if (yield from self._has_dense_output(estimator, x, y, rng)):
            return
        try:
            yield from estimator.learn_pattern(x, y)
        except TooLargeError:
            return
        self._estimator = estimator

    @property
    def cost(self) -> float:
        """The evaluations of forward differences. Infinite without a pattern."""
        return math.inf if self._estimator is None else self._estimator.cost + 1

    def at(self, point: Point, *, central: bool) -> Proposing[tuple[sparse.csr_array, sparse.csr_array] | None]:
        """Return the slopes and the known curvatures, with a row per output of `point`.

        The curvatures are those of the squared residuals, as in Gauss-Newton. The rows of linear constraints are
        zero. Returns None if moving one variable at a time costs no more, or if the point fails this time.
        """
        problem, estimator = self._problem, self._estimator
        if estimator is None or self.cost >= len(problem.reals):
            return None
        self._x = point.x
        x = point.x[problem.reals]
        # A `Point` has only the sum of the squares.
        (y,) = yield from looking_ahead(self._outputs(x[None]), lambda: () if central else estimator.expected_at(x))
        if not np.isfinite(y).all():
            return None
        try:
            jacobian = yield from estimator.estimate(x, y, central=central)
        except TooLargeError:
            self._estimator = None
            return None

        first_constraint = len(y) - len(point.constraints)
        of_residuals, of_constraints = jacobian[1:first_constraint], jacobian[first_constraint:]
        gradient = jacobian[[0]].toarray()[0] + 2 * y[1:first_constraint] @ of_residuals
        curvatures = 2 * of_residuals.power(2).sum(axis=0)
        return _stacked(gradient, of_constraints), _stacked(curvatures, sparse.csr_array(of_constraints.shape))

    def _outputs(self, rows: Floats) -> Proposing[Floats]:
        points = np.tile(self._x, (len(rows), 1))
        points[:, self._problem.reals] = rows
        return self._problem.unsummed_outputs(points)

    def _has_dense_output(self, estimator: JacobianEstimator, x: Floats, y: Floats, rng: Generator) -> Proposing[bool]:
        """Move a few variables one at a time, and return whether some output followed half of them."""
        chosen = rng.choice(len(x), _DENSITY_PROBES, replace=False)
        step = max(TEST_STEP_RANGE[0], estimator.noise.step)
        points = np.tile(x, (len(chosen), 1))
        points[np.arange(len(chosen)), chosen] = estimator.steps.random_targets(x, step, rng)[chosen]
        outputs = yield from self._outputs(points)
        outputs = outputs[have_succeeded(outputs)]
        has_changed = np.abs(outputs - y) > NOISE_MARGIN * estimator.noise.deviations
        return bool(2 * has_changed.sum(axis=0).max() >= len(outputs))


def _stacked(of_cost: Floats, of_constraints: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack((sparse.csr_array(of_cost[None]), of_constraints)))
