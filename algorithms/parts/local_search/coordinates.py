"""Searches along single variables. Many variables are probed in one batch, and their best moves are then combined.

Steps are in box widths.
"""

import math

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.proposals import Incumbent, Proposing

_ADDITIVE_SHARE = 0.5
"""Gains add up if all moves together achieve at least this fraction of the sum of their separate gains."""
_SUBSET_DIVISORS = np.array([2, 4, 16, np.inf])
"""If they do not, the best half, quarter and sixteenth of the moves are tried, and none of them."""

_MIN_BATCH, _MAX_BATCH = 8, 128
"""The range of the number of variables probed at once."""
_BATCH_GROWTH, _BATCH_SHRINKAGE = 1.3, 0.6
"""The factors on that number after gains that add up, and after gains that do not."""
_OLDEST_SHARE = 0.25
"""This fraction of a batch goes to the variables that have waited longest, whatever their priority."""
_STEP_JITTER = (0.8, 1.25)
"""The range of a random factor on each step, so that no probe is repeated exactly."""
_MAX_EXTRAPOLATION = 8
"""A variable moves at most this many steps towards a vertex."""
_MAX_CONVEX_SHRINKAGE = 8
"""After a convex parabola, the step becomes the distance moved, but is divided by no more than this."""
_SUCCESS_GROWTH, _FAILURE_SHRINKAGE = 2, 3
"""After any other parabola, the step is multiplied by the first if a probe gained, or else divided by the second."""
_PLATEAU_GROWTH = 5
"""Multiplies the step if neither probe changed the value."""
_MAX_STEP = 0.4
_MIN_STEP = 1e-30
"""A step shorter than this, or than the variable's rounding, is drawn afresh."""
_FRESH_STEP_EXPONENTS = (-6, -0.5)
"""The range of log10 of such a fresh step."""
_GAIN_DISCOUNT, _PREDICTION_DISCOUNT = 2, 4
"""A variable's priority is its last gain divided by the first, or if larger its predicted gain by the second."""
_PLATEAU_DISCOUNT = 2
"""Divides the priority of a variable on a plateau."""


def combine_moves(
    incumbent: Incumbent, variables: Indices, targets: Floats, gains: Floats, predicted: Floats | None = None
) -> Proposing[bool]:
    """Move the incumbent to the best combination of single moves, and return whether their gains about added up.

    Moving `variables[i]` alone to `targets[i]` gained `gains[i]`. `predicted` is a further, untested candidate.
    """
    x = incumbent.x[variables]
    before = incumbent.value
    all_moves = np.where(gains > 0, targets, x)
    rows = [row for row in (predicted, all_moves) if row is not None and (row != x).any()]
    if not rows:
        return True
    yield from incumbent.improve(variables, np.array(rows))
    if before - incumbent.value >= _ADDITIVE_SHARE * gains.sum() or not gains.any():
        return True

    ranks = np.argsort(np.argsort(-gains))
    subset_sizes = np.unique(np.ceil(np.count_nonzero(gains) / _SUBSET_DIVISORS))
    subsets = np.where(ranks < subset_sizes[:, None], all_moves, x)
    halfway = x / 2 + rows[0] / 2
    yield from incumbent.improve(variables, np.vstack((subsets, halfway)))
    return False


class ParabolicSearch:
    """Probes a variable on both sides, and moves it to the vertex of the parabola through the three values.

    Each variable has its own step, and a priority that decides how soon it is probed again.
    """

    def __init__(self, variables: Indices, step: float, batch_size: int = 1) -> None:
        """It asks for at least `batch_size` points at a time, if there are enough variables."""
        self._variables = variables
        self._min_batch = max(_MIN_BATCH, batch_size // 2)
        self._batch_size = float(self._min_batch)
        self._steps = np.full(len(variables), step)
        self._priorities = np.zeros(len(variables))
        self._last_probed = np.zeros(len(variables))
        """The iteration in which each variable was last probed, or 0."""
        self._iteration = 0

    def iterate(self, incumbent: Incumbent, rng: Generator) -> Proposing[None]:
        """Probe one batch of variables, move the incumbent if that gains, and adapt their steps and priorities."""
        chosen = self._choose_batch()
        variables, steps = self._variables[chosen], self._steps[chosen]
        box = incumbent.box
        x = incumbent.x[variables]
        lower, upper, width = box.lower[variables], box.upper[variables], box.width[variables]

        # A variable on a bound gets both probes on its free side.
        distance = steps * rng.uniform(*_STEP_JITTER, len(chosen)) * width
        left, right = np.maximum(x - distance, lower), np.minimum(x + distance, upper)
        left, right = np.where(left < x, left, x / 2 + right / 2), np.where(right > x, right, x / 2 + left / 2)
        values = yield from incumbent.probed(np.tile(variables, 2), np.concatenate((left, right)))
        f_left, f_right = (values - incumbent.value).reshape(2, -1)

        # The parabola through (a, f_left), (0, 0) and (b, f_right).
        a, b = (left - x) / width, (right - x) / width
        curvature = (f_right / b - f_left / a) / (b - a)
        vertex = -(f_right / b - curvature * b) / (2 * curvature)
        is_convex = (curvature > 0) & np.isfinite(vertex)
        reach = _MAX_EXTRAPOLATION * steps
        vertex = np.where(is_convex, vertex.clip(-reach, reach), 0.0)

        better_probes = np.where(f_left < f_right, left, right)
        gains = np.maximum(-np.minimum(f_left, f_right), 0)
        predicted = np.where(is_convex, (x + vertex * width).clip(lower, upper), np.where(gains > 0, better_probes, x))
        if (yield from combine_moves(incumbent, variables, better_probes, gains, predicted)):
            self._batch_size = min(self._batch_size * _BATCH_GROWTH, max(_MAX_BATCH, self._min_batch))
        else:
            self._batch_size = max(self._batch_size * _BATCH_SHRINKAGE, self._min_batch)

        is_flat = (f_left == 0) & (f_right == 0)
        steps = _adapted_steps(steps, np.abs(predicted - x) / width, gains, is_convex, is_flat)
        is_too_short = steps * width <= np.spacing(np.abs(x)) + _MIN_STEP * width
        fresh_steps = 10 ** rng.uniform(*_FRESH_STEP_EXPONENTS, len(chosen))
        self._steps[chosen] = np.where(is_too_short, fresh_steps, np.minimum(steps, _MAX_STEP))

        predicted_gains = np.nan_to_num(np.where(is_convex & ~is_too_short, curvature * steps * steps, 0.0), posinf=0)
        priorities = np.maximum(gains / _GAIN_DISCOUNT, predicted_gains / _PREDICTION_DISCOUNT)
        self._priorities[chosen] = np.where(is_flat, self._priorities[chosen] / _PLATEAU_DISCOUNT, priorities)
        self._iteration += 1
        self._last_probed[chosen] = self._iteration

    def _choose_batch(self) -> Indices:
        """Return positions in `_variables`: those never probed or longest unprobed, then those of highest priority."""
        count = min(int(self._batch_size), len(self._variables))
        urgency = np.where(self._last_probed > 0, self._priorities, np.inf)
        urgency[np.argsort(self._last_probed)[: math.ceil(_OLDEST_SHARE * count)]] = np.inf
        return np.argpartition(-urgency, count - 1)[:count]


def _adapted_steps(steps: Floats, moved: Floats, gains: Floats, is_convex: Flags, is_flat: Flags) -> Floats:
    if_convex = np.maximum(moved, steps / _MAX_CONVEX_SHRINKAGE)
    otherwise = np.where(gains > 0, _SUCCESS_GROWTH * steps, steps / _FAILURE_SHRINKAGE)
    return np.where(is_flat, _PLATEAU_GROWTH * steps, np.where(is_convex, if_convex, otherwise))
