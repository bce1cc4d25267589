"""How far each variable is moved to take a difference, within its bounds."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats
from algorithms.parts.proposals import Proposing

_MIN_SIZE = 0.1
"""A variable's size is at least this fraction of its scale."""
_LONG_STEP = 0.1
"""For a relative step of this length or more, a variable's size is its whole scale."""
_MIN_STEP = 1e-13
"""A step is at least this fraction of the variable's magnitude, so that it is not lost in rounding."""
_GENERIC_OFFSET = 1e-3
"""How far a generic point lies from the given one, relative to each variable's magnitude."""
_NEGLIGIBLE_MAGNITUDE = 1e-12
"""Below this fraction of its scale, a variable's magnitude is taken to mean zero."""
STEP_RANGE = (1e-7, 0.2)
"""The step of a forward difference on exact outputs, and the longest on noisy ones."""
BATCH_NUMBERS = 4_000_000
"""A batch of points, or of their outputs, holds at most about this many numbers."""

BatchFunction: TypeAlias = Callable[[Floats], Proposing[Floats]]
"""Takes a point per row, and returns a row of outputs for each. A row with a NaN or an infinity has failed."""
Signs: TypeAlias = tuple[float, ...]
"""Those from which each variable's step draws its own."""

ANY_SIGN: Signs = (-1.0, 1.0)
SIGNS_BY_ATTEMPT: tuple[Signs, ...] = (ANY_SIGN, (1.0,), (-1.0,), ANY_SIGN)
"""After a failure all variables move the same way, since the point may lie on the edge of the function's domain."""


class Steps:
    """The variables' bounds and scales, and the steps that follow from them. Integers take whole steps."""

    def __init__(self, lower: Floats, upper: Floats, scales: Floats, is_integer: Flags) -> None:
        self.lower = lower
        self.upper = upper
        self.scales = scales
        self.is_integer = is_integer

    def sizes(self, x: Floats) -> Floats:
        """Return the length to which each variable's steps are relative: its magnitude, kept near its scale."""
        return np.clip(np.abs(x), _MIN_SIZE * self.scales, self.scales)

    def lengths(self, x: Floats, relative: float | Floats) -> Floats:
        """Return the positive length of a step of this relative size, for each variable.

        A long step has to rise above noise, so it is relative to the whole scale even where a variable is near zero.
        """
        sizes = np.maximum(self.sizes(x), np.minimum(relative / _LONG_STEP, 1.0) * self.scales)
        lengths = np.maximum(relative * sizes, _MIN_STEP * np.abs(x))
        return np.where(self.is_integer, 1.0, lengths)

    def targets(self, x: Floats, steps: Floats) -> Floats:
        """Return `x + steps`, but with a step reversed if that gives it more room, and cut off at the bound."""
        steps = np.where(self.is_integer, np.sign(steps) * np.ceil(np.abs(steps)), steps)
        ahead = np.clip(x + steps, self.lower, self.upper)
        behind = np.clip(x - steps, self.lower, self.upper)
        is_cut_off = ahead != x + steps
        return np.where(is_cut_off & (np.abs(behind - x) > np.abs(ahead - x)), behind, ahead)

    def random_targets(self, x: Floats, relative: float, rng: Generator, signs: Signs = ANY_SIGN) -> Floats:
        """Return `targets` for steps of random sign and length, whose effects on an output do not cancel."""
        lengths = self.lengths(x, relative * rng.uniform(0.5, 1.5, len(x)))
        return self.targets(x, lengths * rng.choice(signs, len(x)))

    def generic_point(self, x: Floats, rng: Generator, signs: Signs = ANY_SIGN) -> Floats:
        """Return a random point near `x`, where no derivative vanishes merely because of zeros or symmetry in `x`."""
        is_zero = np.abs(x) <= _NEGLIGIBLE_MAGNITUDE * self.scales
        magnitudes = np.where(is_zero, self.sizes(x), np.minimum(np.abs(x), self.scales))
        offsets = _GENERIC_OFFSET * magnitudes * rng.uniform(0.5, 1.5, len(x)) * rng.choice(signs, len(x))
        return self.targets(x, np.where(self.is_integer, 0.0, offsets))


def have_succeeded(outputs: Floats) -> Flags:
    """Return whether each row of outputs is finite throughout."""
    return np.asarray(np.isfinite(outputs).all(axis=1))
