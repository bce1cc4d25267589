"""When descents run, and from where: alone at first, and then between the turns of the portfolio."""

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.derivatives.group_tests import TooLargeError
from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.derivatives.steps import SIGNS_BY_ATTEMPT, Steps
from algorithms.portfolio.least_squares.descent import Descent, gain_between
from algorithms.portfolio.least_squares.residuals import Point, Residuals
from algorithms.portfolio.least_squares.settings import FitSettings
from algorithms.portfolio.usage import UsageReport

NAME = "least-squares"
"""The solver's key in `result.optimizers`."""


class Fitting:
    """Runs descents on a search whose function returns residuals, and reports the pattern in its findings."""

    def __init__(self, search: Evaluator, rng: Generator, usage: UsageReport, settings: FitSettings) -> None:
        self._search = search
        self._rng = rng
        self._usage = usage
        self._settings = settings
        self._function = Residuals(search, settings)
        self._estimator: JacobianEstimator | None = None
        self._is_too_large = False
        self._descents = 0
        self._fruitless_descents = 0
        """How many in a row have not improved on the best point."""
        self._latest_cost = 0
        """The evaluations of the latest descent."""
        self._latest_end = 0
        """The search's count of evaluations when it ended."""

    def open(self) -> None:
        """Descend from the best point so far, and then from a few others unless the residuals have vanished."""
        search, settings = self._search, self._settings
        while search.best_value == math.inf:
            search.evaluate(search.sample(1, self._rng))
        self._start = self._best_after_latest = self._function.best()
        self._descend(self._start.x)
        while self._descents < settings.opening_descents and self._can_descend():
            if search.evaluations > settings.opening_share * search.budget:
                break
            self._descend(self._restart_point())

    def after_turn(self) -> None:
        """Descend again if the portfolio has found a better basin, or has had its share of the evaluations."""
        search, settings = self._search, self._settings
        waited = search.evaluations - self._latest_end
        if waited < self._latest_cost or not self._can_descend():
            return
        best = self._function.best()
        if gain_between(self._best_after_latest, best) > settings.better_basin_gain:
            self._descend(best.x)
        elif waited >= self._latest_cost * settings.restart_patience**self._fruitless_descents:
            self._descend(self._restart_point())

    def _can_descend(self) -> bool:
        if self._is_too_large or (self._search.best_value == 0 and not self._function.has_seen_a_value):
            return False
        return self._estimator is None or self._estimator.cheap_cost < self._search.remaining

    def _restart_point(self) -> Floats:
        """Return the start again, for the other shape of region; then in turn a point near the best, and any point."""
        function, rng = self._function, self._rng
        if self._descents == 1:
            return self._start.x
        if self._descents % 3 == 1:
            sampled: Floats = function.from_box(self._search.sample(1, rng))[0]
            return sampled
        spread = math.exp(rng.uniform(*np.log(self._settings.restart_spread)))
        centre = function.best().x if self._descents % 3 == 2 else self._start.x
        x = centre + spread * function.scales * rng.standard_normal(len(centre))
        return np.clip(np.where(function.is_integer, np.rint(x), x), function.lower, function.upper)

    def _descend(self, x: Floats) -> None:
        search, function = self._search, self._function
        best_before, evaluations_before = function.best(), search.evaluations
        # Outputs may overflow, and the code relies on comparisons with the resulting NaN being false.
        with self._usage.charged_to(NAME), np.errstate(all="ignore"):
            try:
                self._descend_near(x)
            except TooLargeError:
                self._is_too_large = True
            finally:
                self._report()
        self._descents += 1
        self._best_after_latest = function.best()
        has_gained = gain_between(best_before, self._best_after_latest) > self._settings.better_basin_gain
        self._fruitless_descents = 0 if has_gained else self._fruitless_descents + 1
        self._latest_cost = search.evaluations - evaluations_before
        self._latest_end = search.evaluations

    def _descend_near(self, x: Floats) -> None:
        function = self._function
        if self._estimator is None or function.has_value != function.has_seen_a_value:
            point = self._begin_near(x)
        else:
            point = function.best()
            if not np.array_equal(point.x, x):
                point = function.at(x)
        assert self._estimator is not None
        if point.cost < math.inf and self._estimator.cheap_cost < self._search.remaining:
            by_columns = self._descents % 2 == 1
            Descent(function, self._estimator, point, self._settings, scales_by_columns=by_columns).run()

    def _begin_near(self, x: Floats) -> Point:
        """Make the estimator, let it learn the noise and the pattern at a generic point near `x`, and return that."""
        function, settings = self._function, self._settings.derivatives
        steps = Steps(function.lower, function.upper, function.scales, function.is_integer, settings)
        for signs in SIGNS_BY_ATTEMPT:
            point = function.at(steps.generic_point(x, self._rng, signs))
            if point.cost < math.inf:
                break
        if function.has_value != function.has_seen_a_value:
            function.has_value = True
            point = point._replace(outputs=np.append(point.outputs, point.value))
        if point.cost == math.inf:
            point = function.best()
        self._estimator = JacobianEstimator(
            function,
            function.lower,
            function.upper,
            function.scales,
            outputs=len(point.outputs),
            rng=self._rng,
            is_integer=function.is_integer,
            settings=settings,
        )
        self._estimator.measure_noise(point.x, point.outputs)
        self._estimator.learn_pattern(point.x, point.outputs)
        return point

    def _report(self) -> None:
        if self._estimator is None or self._estimator.pattern is None:
            return
        residuals = self._function.residuals_in(self._function.best().outputs)
        self._search.ledger.findings["pattern"] = sparse.csr_array(self._estimator.pattern[: len(residuals)])
        variances = self._estimator.noise.deviations**2
        if variances.any():
            of_residuals, of_value = variances[: len(residuals)], variances[len(residuals) :].sum()
            variance = 4 * residuals**2 @ of_residuals + 2 * of_residuals @ of_residuals + of_value
            self._search.ledger.findings["noise"] = math.sqrt(variance)
