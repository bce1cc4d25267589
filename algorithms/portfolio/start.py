"""The start of a run: finding a first incumbent, and measuring the noise in the function's values."""

import math
from typing import Protocol

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.settings import Settings


def find_incumbent(search: Evaluator, rng: Generator, settings: Settings) -> tuple[ContextVector, Floats]:
    """Sample until a value is finite, then evaluate the mean of the better half of the last sample.

    Returns the best point so far, and the values of the last sample.
    """
    size = settings.min_initial_samples + search.budget // settings.budget_per_initial_sample
    size = min(size, settings.max_initial_samples)
    # If every variable is pinned there is nothing to solve, and sampling goes on until the evaluator ends the run.
    has_free_variables = search.box.width.any()
    while True:
        points = search.sample(size, rng)
        values = search.evaluate(points)
        if search.best_value < math.inf and has_free_variables:
            break
    better_half = points[values.argsort()[: size // 2]]
    search.evaluate(search.box.clip(better_half.mean(axis=0, keepdims=True)))
    return ContextVector(search, search.best_x, search.best_value), values


class ValueErrors(Protocol):
    """What the structure analysis and the solvers need to know of the errors in the function's values."""

    is_noisy: bool
    """Whether the noise is so large that the difference between two single values means nothing."""
    relative_error: float
    """The largest error of any value, as a fraction of it. 0 if no more is known than that it is a float."""

    def level(self) -> float:
        """Return the largest difference between two values that errors could explain at the incumbent."""


class NoiseEstimate:
    """The `ValueErrors` that show when the same point is evaluated again."""

    relative_error = 0.0

    def __init__(self, incumbent: ContextVector, sample_values: Floats, settings: Settings) -> None:
        """Evaluate the incumbent a few more times, and compare the scatter with the range of `sample_values`."""
        self._incumbent = incumbent
        repeats = incumbent.search.evaluate(np.tile(incumbent.x, (settings.noise_repeats, 1)))
        measured = settings.noise_margin * _finite_range(np.append(repeats, incumbent.value))
        self._first_level = settings.noise_sensitivity * measured
        self._first_magnitude = abs(incumbent.value)
        sample_range = _finite_range(np.append(sample_values, incumbent.value))
        self.is_noisy = self._first_level > settings.noisy_ratio * sample_range

    def level(self) -> float:
        """Slight noise is usually rounding, so it is taken to shrink with the incumbent's value."""
        magnitude = abs(self._incumbent.value)
        if magnitude < self._first_magnitude:
            return self._first_level * magnitude / self._first_magnitude
        return self._first_level


def _finite_range(values: Floats) -> float:
    return float(np.ptp(values[np.isfinite(values)]))
