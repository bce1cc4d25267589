"""The descents of one fit, which share what is learned of the Jacobian's pattern and of the noise."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.derivatives.group_tests import TooLargeError
from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.derivatives.steps import SIGNS_BY_ATTEMPT, STEP_RANGE
from algorithms.parts.derivatives.trials import one_worker
from algorithms.parts.least_squares.descent import BETTER_BASIN_GAIN, FitDescent
from algorithms.parts.least_squares.residuals import FitPoint, Residuals, gain_between
from algorithms.parts.least_squares.scales import shrink_scales
from algorithms.parts.least_squares.uncertainty import Uncertainty, measure_uncertainty
from algorithms.parts.proposals import Proposal, Proposing, first_proposal, looking_ahead

_SAME_POINT = 1e-6
"""In the variables' scales. Near an exact fit, so small a move still changes the sum of squares manyfold."""
_NEAR = 0.01
"""Within this many scales, two points with about the same cost lie in one minimum."""
_NEARLY_EXACT = 10.0
"""Spare workers begin the differences for exact outputs, which are kept unless the noise asks for this much longer."""
_BATCHES_WORTH_A_PATTERN = 4
"""If a dense Jacobian takes no more batches than this, the first one shows the pattern sooner than group tests."""


class Fit:
    """Runs descents on a search whose function has returned residuals, and reports the pattern in its findings."""

    def __init__(self, search: Evaluator, batch_size: Callable[[], int] = one_worker) -> None:
        self.function = Residuals(search, batch_size)
        self._search = search
        self._estimator: JacobianEstimator | None = None
        self._is_too_large = False
        self._uncertainty: Uncertainty | None = None

    @property
    def can_descend(self) -> bool:
        """Whether there is anything left to gain, and the memory and the budget for another Jacobian."""
        best = self._search.ledger.best
        is_solved = best is not None and best.cost == 0 and not self.function.has_seen_a_value
        is_affordable = self._estimator is None or self._estimator.cheap_cost < self._search.remaining
        return is_affordable and not is_solved and not self._is_too_large

    def has_gained_on(self, earlier: FitPoint) -> bool:
        """Return whether the best point of the search lies in a better basin than an earlier one."""
        return gain_between(earlier, self.function.best()) > BETTER_BASIN_GAIN

    @staticmethod
    def negligible_gain(point: FitPoint) -> float:
        """Return the largest fall in cost that does not count as a better basin."""
        return BETTER_BASIN_GAIN * point.squares

    def descend_near(
        self, x: Floats, rng: Generator, goes_on: Callable[[], bool], *, scales_by_columns: bool
    ) -> Proposing[FitDescent | None]:
        """Descend from `x`, or from a generic point near it, until that no longer pays or `goes_on` returns False.

        Returns the descent, or None if it could not begin.
        """
        function, descent = self.function, None
        if function.batch_size() > 1:  # What it will draw can be foreseen only if no other work draws in between.
            rng = np.random.default_rng(rng.integers(2**63))
        if self.has_lost_its_uncertainty:
            self._uncertainty = None
        try:
            point = function.best()
            if self._estimator is None or function.has_value != function.has_seen_a_value:
                point = yield from self._begin_near(x, rng)
            elif not np.array_equal(point.x, x):
                point = yield from function.at(x)
            assert self._estimator is not None
            if point.cost < math.inf and self._estimator.cheap_cost < self._search.remaining:
                descent = FitDescent(function, self._estimator, point, scales_by_columns=scales_by_columns)
                yield from descent.run(goes_on)
        except TooLargeError:
            self._is_too_large = True
        finally:
            self._report_pattern()
        return descent

    @property
    def has_begun(self) -> bool:
        """Whether a first descent has measured the noise, so that others can run beside it."""
        return self._estimator is not None and self._estimator.pattern is not None and not self._is_too_large

    def descend_beside(self, x: Floats, rng: Generator) -> Proposing[None]:
        """Descend from `x` as one worker would, and change nothing of this fit."""
        assert self._estimator is not None
        function = self.function.copy_for_one_worker()
        estimator = self._estimator.copy_for(function, function.steps, rng)
        point = yield from function.at(x)
        if point.cost < math.inf:
            with suppress(TooLargeError):
                yield from FitDescent(function, estimator, point, scales_by_columns=False).run(lambda: True)

    def measure_uncertainty(self, descent: FitDescent) -> Proposing[None]:
        """Measure the covariance where a descent has converged, if that is the best point and it is not yet known."""
        best = self.function.best()
        is_the_best = np.allclose(descent.point.x, best.x, 0.0, _NEAR * self.function.scales)
        if descent.exact_jacobian is not None and is_the_best and not self._describes_the_best():
            uncertainty = yield from measure_uncertainty(self.function, descent.point, descent.exact_jacobian)
            self._uncertainty = None if self._search.spent else uncertainty  # The budget may have cut it short.

    @property
    def has_lost_its_uncertainty(self) -> bool:
        """Whether the best point has left the minimum that was measured. Exchanged terms give one of equal cost."""
        return self._uncertainty is not None and not self._describes_the_best()

    def report_uncertainty(self, *, is_a_minimum: bool) -> None:
        """Give the result `jac`, `covariance` and `stderr` in the user's variables, the pinned ones included."""
        uncertainty, coordinates, n = self._uncertainty, self.function.coordinates, self._search.dimension
        findings = self._search.ledger.findings
        findings.update(jac=None, covariance=None, stderr=np.full(n, np.nan))
        if uncertainty is None or not is_a_minimum or not self._describes_the_best():
            return
        slopes, free = coordinates.user_slopes(uncertainty.point.x), coordinates.free
        if uncertainty.covariance is None:
            findings["jac"] = uncertainty.jacobian @ sparse.csr_array(
                (1 / slopes, (range(len(free)), free)), (len(free), n)
            )
            return
        findings.update(jac=np.full((len(uncertainty.jacobian), n), np.nan), covariance=np.full((n, n), np.nan))
        findings["jac"][:, free] = uncertainty.jacobian / slopes
        findings["covariance"][np.ix_(free, free)] = uncertainty.covariance * slopes * slopes[:, None]
        findings["stderr"] = np.sqrt(findings["covariance"].diagonal())

    def _describes_the_best(self) -> bool:
        """Return whether the uncertainty was measured at about the search's best point."""
        if self._uncertainty is None:
            return False
        (point, _, covariance), best, scales = self._uncertainty, self.function.best(), self.function.scales
        distances = np.abs(point.x - best.x)
        errors = np.full(len(scales), np.nan) if covariance is None else np.sqrt(covariance.diagonal())
        is_near = (distances <= np.fmax(errors, np.where(np.isnan(errors), _NEAR, _SAME_POINT) * scales)).all()
        is_as_low = max(gain_between(point, best), gain_between(best, point)) <= BETTER_BASIN_GAIN
        return bool((distances <= _SAME_POINT * scales).all() or (is_near and is_as_low))

    def _begin_near(self, x: Floats, rng: Generator) -> Proposing[FitPoint]:
        """Make the estimator, let it learn the noise and the pattern at a generic point near `x`, and return that."""
        function = self.function
        start = function.best()
        point = yield from self._generic_point(x, rng)
        if np.array_equal(start.x, x) and (yield from shrink_scales(function, start, point)):
            point = yield from self._generic_point(x, rng)
        if function.has_value != function.has_seen_a_value:
            function.has_value = True
            point = point._replace(outputs=np.append(point.outputs, point.value))
        if point.cost == math.inf:
            point = function.best()
        self._estimator = JacobianEstimator(function, function.steps, outputs=len(point.outputs), rng=rng)
        yield from self._estimator.measure_noise(point.x, point.outputs)
        if function.batch_size() > 1 and self._estimator.noise.step < _NEARLY_EXACT * STEP_RANGE[0]:
            self._estimator.noise = self._estimator.noise._replace(step=STEP_RANGE[0])
        if self._learns_the_pattern:  # Spare workers begin a dense Jacobian, in case there is no pattern.
            learning = self._estimator.learn_pattern(point.x, point.outputs)
            yield from looking_ahead(learning, partial(self._estimator.expected_at, point.x))
        return point

    def _generic_point(self, x: Floats, rng: Generator) -> Proposing[FitPoint]:
        for signs in SIGNS_BY_ATTEMPT:
            generic = self.function.steps.generic_point(x, rng, signs)
            point = yield from looking_ahead(self.function.at(generic), partial(self._expected_at, generic, rng))
            if point.cost < math.inf:
                break
        return point

    @property
    def _learns_the_pattern(self) -> bool:
        size = self.function.batch_size()
        return size == 1 or len(self.function.scales) > _BATCHES_WORTH_A_PATTERN * size

    def _expected_at(self, x: Floats, rng: Generator) -> Iterator[Proposal]:
        """Yield what a new estimator will first propose at `x`, if the outputs are exact."""
        estimator = JacobianEstimator(self.function, self.function.steps, outputs=1, rng=copy.deepcopy(rng))
        yield from first_proposal(estimator.measure_noise(x, np.zeros(1)))
        yield from estimator.expected_at(x)

    def _report_pattern(self) -> None:
        """Give the result a row per residual and a column per variable, the pinned ones included."""
        if self._estimator is None or self._estimator.pattern is None:
            return
        pattern = self._estimator.pattern[:-1] if self.function.has_value else self._estimator.pattern
        entries = pattern.data, self.function.coordinates.free[pattern.indices], pattern.indptr
        shape = pattern.shape[0], self._search.dimension
        self._search.ledger.findings["pattern"] = sparse.csr_array(entries, shape=shape, copy=True)
