"""A descent on a smoothed function, which finds the bottom of a funnel that has ripples on it.

Central differences are taken along n orthogonal directions, with steps that span many ripples. Every direction moves
every variable, so each entry of the gradient averages over all 2n values. The same values give the funnel's mean
curvature, and so a Newton step, and their scatter gives the size of the ripples. A Kalman filter weighs each step by
how far it stands out from them. Compare implicit filtering (Gilmore and Kelley, 1995).

Lengths are root mean squares over the variables, in box widths.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.parts.proposals import Proposing

_FIRST_STEP = 0.2
_STEP_SHRINKAGE = 0.5
"""Multiplies the step of the differences once the centre has settled, for as long as that lowers the error."""
_SETTLED_SHARE = 0.5
"""The centre has settled if it moves by less than this fraction of that step."""
_MAX_MOVE = 2.0
"""The centre moves at most this many of those steps in an iteration."""
_INNER_PAIRS, _INNER_SHARE = 4, 0.3
"""The value at the centre is averaged over this many pairs of points, at this fraction of the step."""
_SIGNIFICANCE = 2.0
"""A curvature counts only as far as it exceeds this many standard errors."""
_BATCH_NUMBERS = 500_000
"""The most coordinates in one batch of points, which bounds memory."""


class SmoothedDescent:
    """Estimates where the bottom of the funnel is, starting from `x`."""

    def __init__(self, box: Box, x: Floats) -> None:
        n = box.dimension
        self._box = box
        self.centre = x.copy()
        self.iterations = 0
        self.has_settled = False
        """Whether the latest iteration's gradient was mostly ripples, and a shorter step would do no better."""
        self._step = _FIRST_STEP
        self._variance = math.inf
        """The estimated squared error of the centre."""
        self._variance_at_longer_step = math.inf
        """The squared error of a Newton step before the last shrinkage, or 0 once shrinking has stopped paying."""
        self._cosines = math.sqrt(2) * np.cos(np.pi * np.arange(4 * n) / (2 * n))

    def iterate(self, score: Callable[[Floats], Proposing[Floats]], rng: Generator) -> Proposing[None]:
        """Spend a little over 2n evaluations, and move the centre."""
        box, n, h = self._box, self._box.dimension, self._step
        self.iterations += 1
        margin = math.sqrt(2) * h * box.width
        base = self.centre.clip(box.lower + margin, box.upper - margin)

        def odd_and_even_parts(directions: Floats) -> Proposing[tuple[Floats, Floats]]:
            offsets = h * directions * box.width
            values = yield from score(box.clip(np.vstack((base + offsets, base - offsets))))
            ahead, behind = values.reshape(2, -1)
            return (ahead - behind) / 2, (ahead + behind) / 2

        # The gradient is in units of the value per step, and the curvature is the rise over one step.
        gradient, evens = np.zeros(n), []
        signs, order = rng.choice([-1.0, 1.0], n), rng.permutation(n)
        for frequencies in np.array_split(np.arange(n), math.ceil(2 * n * n / _BATCH_NUMBERS)):
            directions = self._cosines[np.outer(frequencies, 2 * order + 1) % (4 * n)] * signs
            directions[frequencies == 0] /= math.sqrt(2)
            odd, even = yield from odd_and_even_parts(directions)
            gradient += odd @ directions / n
            evens.append(even)
        slope = math.sqrt(n * (gradient @ gradient))
        if not 0 < slope < math.inf:  # The function is flat, or has no value at some of the points.
            self._step *= _STEP_SHRINKAGE
            self.has_settled = True
            return
        downhill = -n * gradient / slope
        inner = _INNER_SHARE * rng.standard_normal((_INNER_PAIRS, n))
        _, even = yield from odd_and_even_parts(np.vstack((downhill, inner)))

        outer = np.concatenate(evens)
        ripple = float(outer.std())
        error = _SIGNIFICANCE * ripple
        rise = max(outer.mean() - even[1:].mean(), error / math.sqrt(_INNER_PAIRS))
        rise = max(rise, even[0] - even[1:].mean() - error) / (1 - _INNER_SHARE**2)  # It may be steeper downhill.
        if not 0 < rise < math.inf:
            self.has_settled = True
            return
        target = base + downhill * h * min(slope / (2 * rise), _MAX_MOVE) * box.width
        self._move_towards(box.clip(target), variance=n * (h * ripple / (2 * rise)) ** 2)

    def _move_towards(self, target: Floats, variance: float) -> None:
        """Take `target` as a measurement of the bottom that has this squared error, and adapt the step."""
        distance = float(np.mean(((target - self.centre) / self._box.width) ** 2))
        self._variance = max(self._variance, distance - variance)
        weight = 1 / (1 + variance / self._variance) if self._variance else 0.0
        self.centre = self._box.clip(self.centre + weight * (target - self.centre))
        self._variance = weight * variance

        is_near = weight * math.sqrt(distance) < _SETTLED_SHARE * self._step
        self.has_settled = not self._variance_at_longer_step and weight < _SETTLED_SHARE
        if variance > self._variance_at_longer_step > 0:
            self._step /= _STEP_SHRINKAGE
            self._variance_at_longer_step = 0.0
        elif is_near and self._variance_at_longer_step:
            self._step *= _STEP_SHRINKAGE
            self._variance_at_longer_step = variance
