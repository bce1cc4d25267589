"""The steps that Levenberg-Marquardt tries at once if there are several workers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.parts.least_squares.model import Model, Step
from algorithms.parts.least_squares.residuals import FitPoint, Residuals

_RADIUS_FACTORS = (0.4, 2.5, 0.16)
"""The other trust regions, as multiples of the present one."""
_UNDAMPED_SHARE = 0.8
"""A step that is shorter than this fraction of the radius has no damping."""
_EXTENSIONS = (1.5, 2.0)
"""Such a step is also tried at these multiples, which are better near a double root."""


class Tried(NamedTuple):
    """A point to try, and the step and the radius that it comes from."""

    x: Floats
    step: Step
    radius: float


def steps_to_try(model: Model, first: Step, radius: float, function: Residuals, start: FitPoint) -> Iterator[Tried]:
    """Yield the step for the present radius, and then the others, the likeliest first."""
    yield Tried(first.x, first, radius)
    earlier = [first.x]
    for factor in _RADIUS_FACTORS:
        other_radius = factor * (min(radius, first.length) if factor < 1 else radius)
        step = model.step(other_radius)
        if step is not None and step.decrease > 0 and not any(np.array_equal(step.x, x) for x in earlier):
            earlier.append(step.x)
            yield Tried(step.x, step, other_radius)
    if not function.has_value and first.length < _UNDAMPED_SHARE * radius:
        for multiple in _EXTENSIONS:
            yield Tried(function.nearest_allowed(start.x + multiple * (first.x - start.x)), first, radius)
