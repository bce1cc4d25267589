"""The errors in the values at the incumbent: random noise, and rounding."""

import math
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.derivatives.noise import REPEATS, roughness, rounding_in_digits
from algorithms.parts.proposals import Incumbent, Proposing, Replaced, outputs_at
from algorithms.portfolio.averaging import Averaging, least_noise
from algorithms.portfolio.function.answers import Function

# Random noise
_NOISE_DEVIATIONS = 6.0
"""A difference between two values is taken for noise up to this many standard deviations."""
_SWAMPING_RATIO = 1e-3
"""Noise hides all gains from the start if such differences exceed this fraction of those between random points."""
_CHECK_INTERVAL = 0.1
"""Slighter noise is measured again when the count has doubled, or when this fraction of the budget has been spent."""
_LEAST_INTERVAL, _LEAST_INTERVAL_PER_VARIABLE = 40, 5
"""But the solvers get at least the first, and the second times n, evaluations in which to show a gain."""
_HIDES_GAINS_FROM = 0.6
"""From this fraction of the budget on, a gain that noise could explain counts as hidden by it."""
_SHORT_BUDGET, _FAR_ABOVE = 50, 100.0
"""With few variables and under the first times n evaluations left, a gain must be the second times that large."""
_RECHECK_GROWTH, _RECHECK_GROWTH_IF_COARSE = 30, 2
"""After a repeat has tied, the next comes when the count has grown by this factor: by the second if ties are likely."""
_COARSE_DENOMINATOR = 100_000
"""Ties are likely if a value is a fraction with a denominator up to this, as counts and rounded numbers are."""

# Rounding and roughness
_TABLE_POINTS = 7
"""The most points in a table of differences."""
_VARIABLES_PER_POINT = 12
"""A table has three points and one more for each this many variables, since small budgets go with few variables."""
_TABLE_SPACINGS = (1e-8, 1e-6, 1e-4, 3e-3)
"""The spacings of the points of a table, tried in turn until most of their values differ."""
_SUSPICIOUS_ROUGHNESS, _SHORTEST_SPACING = 1e-7, 1e-13
"""A window sized by `x0` may be so wide that curvature passes for errors above the first. The second spacing tells."""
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

    def __init__(self, function: Function, averaging: Averaging, incumbent: Incumbent, rng: Generator) -> None:
        self._function = function
        self.averaging = averaging
        self._incumbent = incumbent
        self._rng = rng
        self.noise_checks = 0
        """How often the noise has been measured in this stage."""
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

    @property
    def deviation(self) -> float:
        """The standard deviation of the values, or 0 if it is no more than rounding."""
        return 0.0 if self._function.penalty.seeks_feasibility else self.averaging.deviations.item(0)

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
        return is_time and not self.hides_gains

    @property
    def is_rounding_due(self) -> bool:
        """Whether `measure_rounding` should be called: at first, and after each large fall of the value."""
        return _REMEASURING_DROP * abs(self._incumbent.value) < self._magnitude and not self.deviation

    def measure_noise(self) -> Proposing[None]:
        """Evaluate the incumbent again. If its outcome differs, estimate the noise, and give the incumbent its mean."""
        function, incumbent, averaging, search = self._function, self._incumbent, self.averaging, self._function.search
        if function.is_repeatable and not (yield from self._differs_when_repeated()):
            growth = _RECHECK_GROWTH_IF_COARSE if _is_coarse(function.best_outputs.cost) else _RECHECK_GROWTH
            self._next_noise_check = growth * search.evaluations
            return
        function.is_repeatable = False
        function.reserve = function.reserve or averaging.final_evaluations()
        average = yield from averaging.average(incumbent.x, REPEATS)
        if average is not None:
            yield from averaging.offer(average)
            if not function.penalty.seeks_feasibility:
                incumbent.value = average.outputs.cost
        self.noise_checks += 1
        self.hides_gains = self._has_stalled(self._value_at_noise_check - incumbent.value)
        self._value_at_noise_check = incumbent.value
        least = max(_LEAST_INTERVAL, _LEAST_INTERVAL_PER_VARIABLE * len(incumbent.x))
        interval = min(_CHECK_INTERVAL * search.budget, search.evaluations)
        self._next_noise_check = search.evaluations + max(interval, least)

    def compare_with(self, sample_values: Floats) -> None:
        """See whether the noise is large beside the differences between these values of random points."""
        spread = np.ptp(np.append(sample_values[np.isfinite(sample_values)], self._incumbent.value))
        self.hides_gains |= bool(self.level() > _SWAMPING_RATIO * spread)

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
            if deviation > _SUSPICIOUS_ROUGHNESS and self._function.coordinates.is_stretched.any():
                closer = yield from self._along_a_line((_SHORTEST_SPACING,))
                deviation = deviation if closer is None else roughness(closer[:, None] / np.abs(closer).max()).item()
            if deviation > error:  # The deviation of rounding is below its bound, so this has another cause.
                error = _ROUGHNESS_DEVIATIONS * deviation
        if error > _EXACT_RATIO:
            self._rounding = 2 * error * magnitude
            if is_first:  # If errors have a fixed size, the first is the least in proportion.
                self.relative_error = min(error, _MAX_RELATIVE_ERROR)

    def _has_stalled(self, gain: float) -> bool:
        """Return whether the evolution strategy for noise should take over, given the gain since the last check."""
        search, n = self._function.search, len(self._incumbent.x)
        is_late = search.evaluations >= _HIDES_GAINS_FROM * search.budget
        is_short = self._function.has_few_variables and search.remaining < _SHORT_BUDGET * n
        if self.averaging.has_noisy_constraints:  # Single values say too little about which point is feasible.
            return is_late or is_short
        return (is_late or is_short) and gain < self.level() * (_FAR_ABOVE if is_short else 1)

    def _differs_when_repeated(self) -> Proposing[bool]:
        """Evaluate the best point again, and return whether its cost or a constraint differs by more than rounding."""
        ledger, best = self._function.search.ledger, self._function.best_outputs
        again = (yield from outputs_at(ledger.best_point[None], are_repeats=True)).row(0)
        first, second = (np.concatenate(([each.cost], each.inequalities, each.equalities)) for each in (best, again))
        return bool((np.abs(first - second) > least_noise(best.cost, ledger.tolerances)).any())

    def _along_a_line(self, spacings: tuple[float, ...] = _TABLE_SPACINGS) -> Proposing[Floats | None]:
        """Return evenly spaced values, at the shortest spacing at which most neighbours differ; or None."""
        reals = np.flatnonzero(~self._function.coordinates.is_integer)
        if not len(reals):
            return None
        base = Incumbent(self._incumbent.box, self._incumbent.x, self._incumbent.value, ignores_constraints=True)
        box, x = base.box.subset(reals), base.x[reals]
        direction = self._rng.uniform(-1, 1, len(x)) * box.width
        counts = np.arange(1, min(3 + len(reals) // _VARIABLES_PER_POINT, _TABLE_POINTS))[:, None]
        for spacing in spacings:
            end = x + _TABLE_POINTS * spacing * direction
            step = spacing * np.where((end < box.lower) | (end > box.upper), -direction, direction)
            points = box.clip(x + counts * step)
            (last,) = yield Replaced(base, reals, points[-1:], partial(list, [Replaced(base, reals, points[:-1])]))
            if last == base.value:
                continue
            others = yield from base.replaced(reals, points[:-1])
            values = np.concatenate(([base.value], others, [last]))
            if not np.isfinite(values).all():
                return None
            if 2 * np.count_nonzero(np.diff(values)) > len(values):
                return values
        return None


def _is_coarse(value: float) -> bool:
    return math.isclose(Fraction(value).limit_denominator(_COARSE_DENOMINATOR), value, rel_tol=1e-14)
