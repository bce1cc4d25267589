"""The descents of one fit, which share what is learned of the Jacobian's pattern and of the noise."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.derivatives.group_tests import TooLargeError
from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.derivatives.steps import SIGNS_BY_ATTEMPT
from algorithms.parts.least_squares.descent import BETTER_BASIN_GAIN, FitDescent, gain_between
from algorithms.parts.least_squares.residuals import FitPoint, Residuals
from algorithms.parts.least_squares.scales import shrink_scales
from algorithms.parts.proposals import Proposing


class Fit:
    """Runs descents on a search whose function has returned residuals, and reports the pattern in its findings."""

    def __init__(self, search: Evaluator) -> None:
        self.function = Residuals(search)
        self._search = search
        self._estimator: JacobianEstimator | None = None
        self._is_too_large = False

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

    def descend_near(
        self, x: Floats, rng: Generator, goes_on: Callable[[], bool], *, scales_by_columns: bool
    ) -> Proposing[None]:
        """Descend from `x`, or from a generic point near it, until that no longer pays or `goes_on` returns False."""
        function = self.function
        try:
            point = function.best()
            if self._estimator is None or function.has_value != function.has_seen_a_value:
                point = yield from self._begin_near(x, rng)
            elif not np.array_equal(point.x, x):
                point = yield from function.at(x)
            assert self._estimator is not None
            if point.cost < math.inf and self._estimator.cheap_cost < self._search.remaining:
                yield from FitDescent(function, self._estimator, point, scales_by_columns=scales_by_columns).run(
                    goes_on
                )
        except TooLargeError:
            self._is_too_large = True
        finally:
            self._report_pattern()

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
        yield from self._estimator.learn_pattern(point.x, point.outputs)
        return point

    def _generic_point(self, x: Floats, rng: Generator) -> Proposing[FitPoint]:
        for signs in SIGNS_BY_ATTEMPT:
            point = yield from self.function.at(self.function.steps.generic_point(x, rng, signs))
            if point.cost < math.inf:
                break
        return point

    def _report_pattern(self) -> None:
        """Give the result a row per residual and a column per variable, the pinned ones included."""
        if self._estimator is None or self._estimator.pattern is None:
            return
        pattern = self._estimator.pattern[:-1] if self.function.has_value else self._estimator.pattern
        entries = pattern.data, self.function.coordinates.free[pattern.indices], pattern.indptr
        shape = pattern.shape[0], self._search.dimension
        self._search.ledger.findings["pattern"] = sparse.csr_array(entries, shape=shape, copy=True)
