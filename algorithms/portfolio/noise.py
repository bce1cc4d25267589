"""The errors in the values at the incumbent, and the honest estimate at the end of a noisy run.

The lowest value seen under noise is the luckiest. So the result is a point that is chosen by averages, with the mean of
further evaluations that played no part in the choice.
"""

import math

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.ledger import Recommendation
from algorithms.parts.derivatives.noise import REPEATS, roughness, rounding_in_digits, scatter
from algorithms.parts.proposals import Incumbent, Proposing, outputs_at
from algorithms.portfolio.function.answers import Function

# Random noise
_NOISE_RATIO = 1e-10
"""A scatter between repeats counts as noise if it exceeds this fraction of the value, and else as rounding."""
_NOISE_DEVIATIONS = 6.0
"""A difference between two values is taken for noise up to this many standard deviations."""
_SWAMPING_RATIO = 1e-3
"""Noise hides all gains from the start if such differences exceed this fraction of those between random points."""
_CHECK_INTERVAL = 0.1
"""Slighter noise is measured again, and compared with the gain, each time this fraction of the budget is spent."""
_HIDES_GAINS_FROM = 0.6
"""From this fraction of the budget on, a gain that noise could explain counts as hidden by it."""
_FINAL_SHARE, _FINAL_RANGE = 0.02, (10, 400)
"""The fraction of the budget that is kept for the final estimate, and the fewest and the most evaluations."""

# Rounding and roughness
_TABLE_POINTS = 7
"""The number of points in a table of differences."""
_TABLE_SPACINGS = (1e-8, 1e-6, 1e-4, 3e-3)
"""The spacings of the points of a table, tried in turn until most of their values differ."""
_ROUGHNESS_DEVIATIONS = 5.0
"""An error that shows only in a table of differences is taken to reach this many standard deviations."""
_EXACT_RATIO = 4e-15
"""A relative error below this is that of floats."""
_COARSE_RATIO = 1e-12
"""Later tables of differences are believed only if the first showed a relative error above this."""
_MAX_RELATIVE_ERROR = 1e-3
"""The interaction tests assume no larger relative error than this. Beyond it, the error is more likely absolute."""
_REMEASURING_DROP = 1e3
"""Rounding is measured again once the magnitude of the incumbent's value has fallen by this factor."""


class ValueErrors:
    """What is known of the errors in the values at the incumbent. They are measured again as the run goes on."""

    def __init__(self, function: Function, incumbent: Incumbent, rng: Generator) -> None:
        self._function = function
        self._incumbent = incumbent
        self._rng = rng
        self.deviation = 0.0
        """The standard deviation of the values, or 0 if it is no more than rounding."""
        self.hides_gains = False
        """Whether the noise is so large that only a population can make progress."""
        self.relative_error = 0.0
        """The largest error of any value, as a fraction of it. 0 if no more is known than that it is a float."""
        self.is_flat = False
        """Whether the latest table of differences had mostly equal values at every spacing, or could not be made."""
        self._rounding = 0.0
        self._magnitude = math.inf
        """The incumbent's absolute value when the rounding was last measured."""
        self._value_at_noise_check = math.inf
        self._next_noise_check = 0.0

    def level(self) -> float:
        """Return the largest difference between two values that errors could explain.

        Rounding is taken to shrink with the incumbent's value, and noise to stay as it was measured.
        """
        rounding = self._rounding * min(abs(self._incumbent.value) / self._magnitude, 1) if self._rounding else 0.0
        return max(rounding, _NOISE_DEVIATIONS * self.deviation)

    @property
    def is_noise_due(self) -> bool:
        """Whether `measure_noise` should be called again."""
        is_time = self._function.search.evaluations >= self._next_noise_check
        return self.deviation > 0 and is_time and not self.hides_gains

    @property
    def is_rounding_due(self) -> bool:
        """Whether `measure_rounding` should be called: at first, and after each large fall of the value."""
        return _REMEASURING_DROP * abs(self._incumbent.value) < self._magnitude and not self.deviation

    def measure_noise(self) -> Proposing[None]:
        """Evaluate the incumbent again. If its outcome differs, estimate the noise, and give the incumbent its mean."""
        function, incumbent, search = self._function, self._incumbent, self._function.search
        repeats = yield from self._repeats()
        if len(repeats) < 2:
            return
        mean, deviations = repeats.mean(axis=0), scatter(repeats)
        is_noisy = deviations > self._thresholds(mean.item(0))
        function.is_repeatable &= not is_noisy.any()
        if is_noisy[0] and not function.penalty.seeks_feasibility:
            incumbent.value = mean.item(0)
            self.deviation = search.ledger.findings["noise"] = deviations.item(0)
            is_late = search.evaluations >= _HIDES_GAINS_FROM * search.budget
            self.hides_gains = is_late and self._value_at_noise_check - incumbent.value < self.level()
            self._value_at_noise_check = incumbent.value
        self._next_noise_check = search.evaluations + _CHECK_INTERVAL * search.budget

    def compare_with(self, sample_values: Floats) -> None:
        """See whether the noise is large beside the differences between these values of random points."""
        spread = np.ptp(np.append(sample_values[np.isfinite(sample_values)], self._incumbent.value))
        self.hides_gains = bool(self.level() > _SWAMPING_RATIO * spread)

    def measure_rounding(self) -> Proposing[None]:
        """Evaluate a few points along a line from the incumbent, and estimate the errors from their values."""
        is_first = self._magnitude == math.inf
        magnitude = self._magnitude = abs(self._incumbent.value)
        values = yield from self._along_a_line()
        self._rounding = 0.0
        self.is_flat = values is None
        if values is None:
            return
        error = rounding_in_digits(values)
        # Near a minimum, kinks and fine wiggles pass for errors. So a later table counts only if the first showed some.
        if is_first or self.relative_error > _COARSE_RATIO:
            deviation = roughness(values[:, None] / np.abs(values).max()).item()
            if deviation > error:  # The deviation of rounding is below its bound, so this has another cause.
                error = _ROUGHNESS_DEVIATIONS * deviation
        if error > _EXACT_RATIO:
            self._rounding = 2 * error * magnitude
            if is_first:  # If errors have a fixed size, the first is the least in proportion.
                self.relative_error = min(error, _MAX_RELATIVE_ERROR)

    def _repeats(self) -> Proposing[Floats]:
        """Return the cost and the constraints of new evaluations of one point, as rows. Without noise, just one."""
        function, best = self._function, self._function.best_outputs
        point = function.search.ledger.best_point
        if not function.is_repeatable:
            point = function.coordinates.to_box(self._incumbent.x[None])[0]
        first = yield from _costs_and_constraints(point, 1)
        known = np.concatenate(([best.cost], best.inequalities, best.equalities))
        if function.is_repeatable and len(first) and not (np.abs(first - known) > self._thresholds(best.cost)).any():
            return first
        others = yield from _costs_and_constraints(point, REPEATS - 1)
        return np.vstack((first, others))

    def _thresholds(self, cost: float) -> Floats:
        """Return the least scatter that counts as noise: in the cost, and then in each constraint."""
        tolerances = self._function.search.ledger.tolerances
        return np.append(_NOISE_RATIO * abs(cost), [] if tolerances is None else tolerances.each)

    def _along_a_line(self) -> Proposing[Floats | None]:
        """Return evenly spaced values, at the shortest spacing at which most neighbours differ; or None."""
        reals = np.flatnonzero(~self._function.coordinates.is_integer)
        if not len(reals):
            return None
        base = Incumbent(self._incumbent.box, self._incumbent.x, self._incumbent.value, ignores_constraints=True)
        box, x = base.box.subset(reals), base.x[reals]
        direction = self._rng.uniform(-1, 1, len(x)) * box.width
        counts = np.arange(1, _TABLE_POINTS + 1)[:, None]
        for spacing in _TABLE_SPACINGS:
            end = x + _TABLE_POINTS * spacing * direction
            step = spacing * np.where((end < box.lower) | (end > box.upper), -direction, direction)
            values = yield from base.replaced(reals, box.clip(x + counts * step))
            if not np.isfinite(values).all():
                return None
            if 2 * np.count_nonzero(np.diff(values)) > len(values):
                return values
        return None


def _costs_and_constraints(point: Floats, repeats: int) -> Proposing[Floats]:
    """Evaluate a point of the box that often, and return a row for each evaluation that has succeeded."""
    outputs = yield from outputs_at(np.tile(point, (repeats, 1)), are_repeats=True)
    rows = np.column_stack((outputs.cost, outputs.inequalities, outputs.equalities))
    succeeded: Floats = rows[np.isfinite(outputs.cost)]
    return succeeded


def final_evaluations(budget: int, remaining: int) -> int:
    """Return how many evaluations to keep for `choose_and_estimate`."""
    fewest, most = _FINAL_RANGE
    return min(max(int(_FINAL_SHARE * budget), fewest), most, remaining // 2)


def choose_and_estimate(function: Function, incumbent: Incumbent, finalists: Floats) -> Proposing[None]:
    """Spend half of what is left on choosing among the finalists, and the rest on the winner's value."""
    evaluations = function.remaining
    repeats = evaluations // (2 * len(finalists)) if len(finalists) > 1 else 0
    winner = finalists[-1]
    if repeats:
        values = yield from incumbent.replaced(np.arange(len(winner)), finalists.repeat(repeats, axis=0))
        winner = finalists[np.argmin([_finite_mean(row) for row in values.reshape(len(finalists), repeats)])]
    yield from estimate(function, winner, max(evaluations - repeats * len(finalists), 1))


def estimate(function: Function, x: Floats, repeats: int) -> Proposing[float]:
    """Evaluate `x` that often, and recommend it with the mean of its costs. Return that, or infinity.

    A point is not recommended if it fails every time, or if the means of its constraints are infeasible.
    """
    ledger = function.search.ledger
    point = function.coordinates.to_box(x[None])[0].copy()
    outputs = yield from outputs_at(np.tile(point, (repeats, 1)), are_repeats=True)
    rows = np.flatnonzero(np.isfinite(outputs.cost))
    if not len(rows):
        return math.inf
    if deviation := scatter(outputs.cost[rows, None]).item():
        ledger.findings["noise"] = deviation
    means = outputs.inequalities[rows].mean(axis=0), outputs.equalities[rows].mean(axis=0)
    if ledger.tolerances is not None and not ledger.tolerances.are_met(*means):
        return math.inf
    mean = float(outputs.cost[rows].mean())
    residuals = outputs.residuals[rows[-1]] if ledger.has_residuals else None
    ledger.recommendation = Recommendation(point, mean, len(rows), residuals)
    return mean


def _finite_mean(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.inf
