"""Measuring the errors in the function's values: random noise, rounding to few digits, and roughness.

Repeating a point shows noise. Rounding shows in the digits of the values, if they are printed or stored as float32. Any
other error shows in a table of differences along a short line, as in Moré and Wild's ECnoise (2011).
"""

import math

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices, standard_deviation
from algorithms.evaluation.context_vector import ContextVector
from algorithms.portfolio.second.settings import SecondSettings

_FLOAT32_ERROR = 2.0**-24
_MOST_DIGITS = 14
"""Values with more significant digits than this count as unrounded."""
_DIFFERENCE_ORDER = 4
"""Differences of this order are free of a smooth function's trend."""
_VARIANCE_OF_DIFFERENCES = math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER)
"""The variance of such a difference of independent errors, in units of theirs."""


class Precision:
    """The `ValueErrors` at the incumbent, which are measured again as its value falls."""

    def __init__(self, incumbent: ContextVector, reals: Indices, rng: Generator, settings: SecondSettings) -> None:
        self._incumbent = incumbent
        self._reals = reals
        self._rng = rng
        self._settings = settings
        self.is_noisy = False
        self.relative_error = 0.0
        self.deviation = 0.0
        """The standard deviation of the values at the incumbent, or 0 if it is no more than rounding."""
        self.is_flat = False
        """Whether the latest table of differences had mostly equal values at every spacing, or could not be made."""
        self._level = 0.0
        self._magnitude = math.inf
        """The incumbent's absolute value at the latest call of `measure_rounding`."""

    def level(self) -> float:
        """Rounding is taken to shrink with the incumbent's value, and noise to stay as it was measured."""
        rounding = self._level * min(abs(self._incumbent.value) / self._magnitude, 1) if self._level else 0.0
        return max(rounding, self._settings.noise_deviations * self.deviation)

    @property
    def is_due(self) -> bool:
        """Whether `measure_rounding` should be called: at first, and after each large fall of the value."""
        has_fallen = self._settings.remeasure_drop * abs(self._incumbent.value) < self._magnitude
        return has_fallen and self._settings.measures_rounding and not self.deviation

    def measure_noise(self) -> None:
        """Evaluate the incumbent again. If the value differs, estimate the noise, and give the incumbent its mean."""
        incumbent, settings = self._incumbent, self._settings
        search, point = incumbent.search, incumbent.x[None]
        values = search.evaluate(point)
        if not self.deviation and not abs(values.item() - incumbent.value) > settings.noise_ratio * abs(values.item()):
            return
        values = np.append(values, search.evaluate(point.repeat(settings.noise_repeats, axis=0)))
        values = values[np.isfinite(values)]
        if len(values) > 1:
            incumbent.value = float(values.mean())
            deviation = standard_deviation(values)
            if deviation > settings.noise_ratio * abs(incumbent.value):
                self.deviation = search.ledger.findings["noise"] = deviation

    def measure_rounding(self) -> None:
        """Evaluate a few points along a line from the incumbent, and estimate the errors from their values."""
        settings = self._settings
        is_first = self._magnitude == math.inf
        magnitude = self._magnitude = abs(self._incumbent.value)
        values = self._along_a_line()
        self._level = 0.0
        self.is_flat = values is None
        if values is None:
            return
        error = rounding_in_digits(values)
        # Near a minimum, kinks and fine wiggles pass for errors. So a later table counts only if the first showed some.
        if is_first or self.relative_error > settings.coarse_ratio:
            differences = np.diff(values / np.abs(values).max(), _DIFFERENCE_ORDER)
            deviation = math.sqrt(np.mean(differences**2) / _VARIANCE_OF_DIFFERENCES)
            if deviation > error:  # The deviation of rounding is below its bound, so this has another cause.
                error = settings.rounding_deviations * deviation
        if error > settings.exact_ratio:
            self._level = 2 * error * magnitude
            if is_first:  # If errors have a fixed size, the first is the least in proportion.
                self.relative_error = min(error, settings.max_relative_error)

    def _along_a_line(self) -> Floats | None:
        """Return evenly spaced values, at the shortest spacing at which most neighbours differ; or None."""
        incumbent, reals, settings = self._incumbent, self._reals, self._settings
        if not len(reals):
            return None
        box, x = incumbent.search.box.subset(reals), incumbent.x[reals]
        direction = self._rng.uniform(-1, 1, len(x)) * box.width
        counts = np.arange(1, settings.table_points + 1)[:, None]
        for spacing in settings.table_spacings:
            end = x + settings.table_points * spacing * direction
            step = spacing * np.where((end < box.lower) | (end > box.upper), -direction, direction)
            values = incumbent.replaced(reals, box.clip(x + counts * step))
            if not np.isfinite(values).all():
                return None
            if 2 * np.count_nonzero(np.diff(values)) > len(values):
                return values
        return None


def rounding_in_digits(values: Floats) -> float:
    """Return the largest relative error of values that all have few digits or are all float32, or else 0."""
    numbers = values.tolist()
    as_float32 = _FLOAT32_ERROR if (values.astype(np.float32) == values).all() else 0.0
    for digits in range(1, _MOST_DIGITS + 1):
        if all(float(f"{number:.{digits}g}") == number for number in numbers):
            return max(5 * 10.0**-digits, as_float32)  # A float32 near a million has only ten digits.
    return as_float32
