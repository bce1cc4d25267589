"""Estimating the errors in a function's outputs: random noise, rounding to few digits, and roughness.

Repeating a point shows noise. Rounding shows in the digits of the values, if they are printed or stored as float32. Any
error shows in a table of differences along a short line, where a smooth function's trend cancels. That is the idea of
Moré and Wild's ECnoise (2011).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.derivatives.steps import SIGNS_BY_ATTEMPT, STEP_RANGE, BatchFunction, Steps, have_succeeded
from algorithms.parts.proposals import Proposing

REPEATS = 4
"""How often a point is evaluated again to measure random noise."""
EXACT_STEP = 1e-5
"""Outputs that allow a shorter step of the differences than this count as exact."""
NOISE_MARGIN = 4.5
"""An output has changed if it moves by more than this many of its standard deviations."""
_SPACINGS = (1e-7, 1e-5, 1e-3, 3e-2, 0.3)
"""The spacings of three points on a line, tried in turn until the outputs follow a straight line."""
_ROUGH_SPACING = 1e-3
"""The shortest of those spacings that shows the errors of an adaptive solver."""
_ROUGH_MISS = 1e-3
"""A Jacobian may miss the slope at that spacing by this fraction."""
_STRAIGHTNESS = 0.1
"""An output follows a straight line if its error is below this fraction of its change from point to point."""
_RESOLVED_SHARE = 0.75
"""The step of the differences is made long enough for this fraction of the outputs."""
_STEP_PER_ROOT_NOISE = 2.0
"""The step of the differences is this multiple of the square root of the relative noise."""
_HIGHEST_ORDER = 4
"""Differences of this order are free of a smooth function's trend, even near a minimum."""
_FLOAT32_ERROR = 2.0**-24
_MOST_DIGITS = 14
"""Values with more significant digits than this count as unrounded."""


class Noise(NamedTuple):
    """What is known of the errors in the outputs."""

    step: float
    """The relative step of a forward difference that balances those errors against curvature."""
    deviations: Floats
    """Each output's standard deviation between evaluations of one point. Zero unless the function is random."""
    errors: Floats
    """About how far each output is from a smooth function, through random noise or rounding."""

    @classmethod
    def none(cls, outputs: int) -> "Noise":
        """Return the noise of exact outputs."""
        return cls(STEP_RANGE[0], np.zeros(outputs), np.zeros(outputs))


def scatter(repeats: Floats) -> Floats:
    """Return the standard deviation of each output, given a row of finite outputs for each evaluation of one point."""
    if len(repeats) < 2:
        return np.zeros(repeats.shape[1])
    return _root_mean_square(repeats - repeats[0] - (repeats - repeats[0]).mean(axis=0), len(repeats) - 1)


def roughness(table: Floats) -> Floats:
    """Return the standard deviation of each output's errors, given its values at three or more evenly spaced points."""
    order = min(len(table) - 1, _HIGHEST_ORDER)
    differences = np.diff(table, order, axis=0)
    return _root_mean_square(differences, len(differences) * math.comb(2 * order, order))


def rounding_in_digits(values: Floats) -> float:
    """Return the largest relative error of values that all have few digits or are all float32, or else 0."""
    numbers = values.tolist()
    as_float32 = _FLOAT32_ERROR if (values.astype(np.float32) == values).all() else 0.0
    for digits in range(1, _MOST_DIGITS + 1):
        if all(float(f"{number:.{digits}g}") == number for number in numbers):
            return max(5 * 10.0**-digits, as_float32)  # A float32 near a million has only ten digits.
    return as_float32


def is_rough(
    function: BatchFunction, x: Floats, y: Floats, jacobian: Any, steps: Steps, rng: Generator
) -> Proposing[bool]:
    """Return whether a Jacobian from short differences misses the outputs' trend. It costs two evaluations.

    An adaptive solver is smooth for as long as it keeps its sequence of steps, so short differences show no error.
    """
    far = np.where(steps.is_integer, x, steps.random_targets(x, 2 * _ROUGH_SPACING, rng))
    near_change, far_change = (yield from function(np.array([x + (far - x) / 2, far]))) - y
    size = np.linalg.norm(far_change)
    bend = np.linalg.norm(far_change - 2 * near_change) / size
    miss = np.linalg.norm(4 * near_change - far_change - jacobian @ (far - x)) / size
    # The parabola through three points of a smooth function misses its slope by about the square of its bend.
    return bool(miss > _ROUGH_MISS + (NOISE_MARGIN * bend) ** 2 or miss > _STRAIGHTNESS > bend)


def measure_noise(
    function: BatchFunction, x: Floats, y: Floats, steps: Steps, rng: Generator, *, is_rough: bool = False
) -> Proposing[Noise]:
    """Return the noise at `x`, whose outputs are `y`. It costs two evaluations if they are exact."""
    step, errors = STEP_RANGE[0], np.zeros(len(y))
    if not steps.is_integer.all():
        step, errors = yield from _step_and_errors(function, x, y, steps, rng, _ROUGH_SPACING if is_rough else 0.0)
        if step < EXACT_STEP:
            return Noise(step, np.zeros(len(y)), errors)
    repeats = yield from function(np.tile(x, (REPEATS, 1)))
    deviations = _pooled(scatter(np.vstack((y, repeats[have_succeeded(repeats)]))))
    return Noise(step, deviations, np.maximum(errors, deviations))


def _step_and_errors(
    function: BatchFunction, x: Floats, y: Floats, steps: Steps, rng: Generator, shortest: float
) -> Proposing[tuple[float, Floats]]:
    """Use only three points a line, since many outputs make up for few points."""
    # For each output, the relative step that changes it by as much as its error. NaN until that is known.
    relative_noise = np.full(len(y), np.nan)
    errors = np.zeros(len(y))
    has_moved = np.zeros(len(y), dtype=bool)
    for spacing in (each for each in _SPACINGS if each >= shortest):
        outputs = yield from _along_a_line(function, x, spacing, steps, rng)
        if outputs is None:
            continue
        change, error = np.abs(outputs[1] - y) / 2, roughness(np.vstack((y, outputs)))
        has_moved |= (change > 0) | (error > 0)
        is_open = np.isnan(relative_noise)
        # A rounded output may look straight by chance, so the errors seen at shorter spacings are kept.
        errors[is_open] = np.maximum(errors, error)[is_open]
        second_difference = math.sqrt(6) * error
        is_straight = is_open & (np.maximum(second_difference, errors) < _STRAIGHTNESS * change)
        relative_noise[is_straight] = spacing * errors[is_straight] / change[is_straight]
        if np.isfinite(relative_noise).mean() >= _RESOLVED_SHARE:
            break
    if not has_moved.any():
        return STEP_RANGE[0], errors
    relative_noise[np.isnan(relative_noise)] = spacing * _STRAIGHTNESS
    typical = np.quantile(relative_noise[has_moved], _RESOLVED_SHARE, method="lower")
    step = float(np.clip(_STEP_PER_ROOT_NOISE * np.sqrt(typical), *STEP_RANGE))
    return step, errors if step < EXACT_STEP else _pooled(errors)


def _along_a_line(
    function: BatchFunction, x: Floats, spacing: float, steps: Steps, rng: Generator
) -> Proposing[Floats | None]:
    """Return the outputs one and two spacings from `x` in a random direction, or None if several directions fail."""
    for signs in SIGNS_BY_ATTEMPT:
        far = np.where(steps.is_integer, x, steps.random_targets(x, 2 * spacing, rng, signs))
        outputs = yield from function(np.array([x + (far - x) / 2, far]))
        if have_succeeded(outputs).all():
            return outputs
    return None


def _root_mean_square(rows: Floats, count: int) -> Floats:
    """Return the root of each column's sum of squares over `count`, also where the squares would overflow."""
    unit = np.abs(rows).max(axis=0)
    result: Floats = unit * np.sqrt(np.square(rows / np.where(unit > 0, unit, 1.0)).sum(axis=0) / count)
    return result


def _pooled(estimates: Floats) -> Floats:
    """Raise positive estimates to their median, since one made from a few points is often far too low."""
    is_positive = estimates > 0
    if not is_positive.any():
        return estimates
    return np.where(is_positive, np.maximum(estimates, np.median(estimates[is_positive])), 0.0)
