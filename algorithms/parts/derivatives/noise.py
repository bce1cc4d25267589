"""Measuring the noise and rounding in a function's outputs, to choose the step of its differences.

Over a short enough line a smooth output is straight, so its second difference is noise. This is the idea of Moré and
Wild's ECnoise, with three points a line: the many outputs make up for the few points.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.derivatives.settings import DerivativeSettings
from algorithms.parts.derivatives.steps import SIGNS_BY_ATTEMPT, BatchFunction, Steps, have_succeeded


class Noise(NamedTuple):
    """What is known of the errors in the outputs."""

    step: float
    """The relative step of a forward difference that balances those errors against curvature."""
    deviations: Floats
    """Each output's standard deviation between evaluations of one point. Zero unless the function is random."""
    errors: Floats
    """About how far each output is from a smooth function, through random noise or rounding."""

    @classmethod
    def none(cls, outputs: int, settings: DerivativeSettings) -> "Noise":
        """Return the noise of exact outputs."""
        return cls(settings.step_range[0], np.zeros(outputs), np.zeros(outputs))


def measure_noise(
    function: BatchFunction, x: Floats, y: Floats, steps: Steps, rng: Generator, settings: DerivativeSettings
) -> Noise:
    """Return the noise at `x`, whose outputs are `y`. It costs two evaluations if they are exact."""
    step = settings.step_range[0]
    errors = np.zeros(len(y))
    has_reals = (steps.is_free & ~steps.is_integer).any()
    if has_reals:
        step, errors = _step_and_errors(function, x, y, steps, rng, settings)
        if step < settings.exact_step:
            return Noise(step, np.zeros(len(y)), errors)
    repeats = function(np.tile(x, (settings.noise_repeats, 1)))
    deviations = _pooled(np.vstack((repeats[have_succeeded(repeats)] - y, np.zeros(len(y)))).std(axis=0))
    return Noise(step, deviations, np.maximum(errors, deviations))


def _step_and_errors(
    function: BatchFunction, x: Floats, y: Floats, steps: Steps, rng: Generator, settings: DerivativeSettings
) -> tuple[float, Floats]:
    # For each output, the relative step that changes it by as much as its error. NaN until that is known.
    relative_noise = np.full(len(y), np.nan)
    errors = np.zeros(len(y))
    has_moved = np.zeros(len(y), dtype=bool)
    for spacing in settings.noise_spacings:
        outputs = _along_a_line(function, x, spacing, steps, rng, settings)
        if outputs is None:
            continue
        first = np.abs(outputs[1] - y) / 2
        second = np.abs((outputs[1] - outputs[0]) - (outputs[0] - y))
        has_moved |= (first > 0) | (second > 0)
        is_open = np.isnan(relative_noise)
        # A rounded output may look straight by chance, so the errors seen at shorter spacings are kept.
        errors[is_open] = np.maximum(errors, second / np.sqrt(6))[is_open]
        is_straight = is_open & (np.maximum(second, errors) < settings.straightness * first)
        relative_noise[is_straight] = spacing * errors[is_straight] / first[is_straight]
        if np.isfinite(relative_noise).mean() >= settings.resolved_share:
            break
    if not has_moved.any():
        return settings.step_range[0], errors
    relative_noise[np.isnan(relative_noise)] = spacing * settings.straightness
    typical = np.quantile(relative_noise[has_moved], settings.resolved_share, method="lower")
    step = float(np.clip(settings.step_per_root_noise * np.sqrt(typical), *settings.step_range))
    return step, errors if step < settings.exact_step else _pooled(errors)


def _along_a_line(
    function: BatchFunction, x: Floats, spacing: float, steps: Steps, rng: Generator, settings: DerivativeSettings
) -> Floats | None:
    """Return the outputs one and two spacings from `x` in a random direction, or None if several directions fail."""
    for signs in SIGNS_BY_ATTEMPT:
        far = np.where(steps.is_integer, x, steps.random_targets(x, 2 * spacing, rng, signs))
        outputs = function(np.array([x + (far - x) / 2, far]))
        if have_succeeded(outputs).all():
            return outputs
    return None


def _pooled(estimates: Floats) -> Floats:
    """Raise positive estimates to their median, since one made from a few points is often far too low."""
    is_positive = estimates > 0
    if not is_positive.any():
        return estimates
    return np.where(is_positive, np.maximum(estimates, np.median(estimates[is_positive])), 0.0)
