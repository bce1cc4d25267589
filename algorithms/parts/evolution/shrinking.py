"""Differential evolution whose population shrinks over a planned number of evaluations.

It is L-SHADE (Tanabe and Fukunaga, 2014) with the faster shrinking and the first parameters of ARRDE.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box

_LEAST_SIZE = 6
_SHRINKING_POWER = 2.0
"""The population's size beyond the least is in proportion to this power of the evaluations that are left."""
_ELITE_SHARE = 0.11
"""A member moves towards one from this best fraction."""
_MEMORY_SIZE = 6
_FIRST_F, _FIRST_CR = 0.3, 0.8
_PARAMETER_SPREAD = 0.1
"""The scale of the distributions from which F and CR are drawn around a remembered pair."""
_COLLAPSED = 1e-8
"""The population has converged when its values differ by less than this fraction."""


class ShrinkingDE:
    """A population that begins as `points`, and is smallest after `planned` more evaluations."""

    def __init__(self, box: Box, points: Floats, values: Floats, planned: int) -> None:
        self._box = box
        self._points, self._values = points, values
        self._first_size = len(points)
        self._planned = planned
        self._spent = 0
        self._archive = points[:0]
        self._memory = np.tile([_FIRST_F, _FIRST_CR], (_MEMORY_SIZE, 1))

    @property
    def has_ended(self) -> bool:
        """Whether it has had its evaluations, or has converged."""
        has_collapsed = np.ptp(self._values) <= _COLLAPSED * abs(self._values.min())
        return self._spent >= self._planned or bool(has_collapsed and self._spent)

    def ask(self, rng: Generator) -> Floats:
        """Drop the worst members, and return a trial for each of the others: current-to-pbest/1 with crossover."""
        left = max(1 - self._spent / self._planned, 0.0)
        size = round(_LEAST_SIZE + (self._first_size - _LEAST_SIZE) * left**_SHRINKING_POWER)
        kept = self._values.argsort(kind="stable")[:size]
        x, self._values = self._points[kept], self._values[kept]
        self._points, self._archive = x, self._archive[rng.permutation(len(self._archive))[:size]]

        f, cr = self._memory[rng.integers(_MEMORY_SIZE, size=size)].T
        self._f = np.minimum(np.abs(f + _PARAMETER_SPREAD * rng.standard_cauchy(size)), 1.0)
        self._cr = rng.normal(cr, _PARAMETER_SPREAD).clip(0, 1)
        elite = x[rng.integers(max(round(_ELITE_SHARE * size), 2), size=size)]
        other = x[(np.arange(size) + rng.integers(1, size, size)) % size]
        earlier = np.vstack((x, self._archive))[rng.integers(size + len(self._archive), size=size)]
        is_crossed = rng.random(x.shape) < self._cr[:, None]
        is_crossed[np.arange(size), rng.integers(x.shape[1], size=size)] = True
        trials = x + is_crossed * self._f[:, None] * (elite - x + other - earlier)
        inside = self._box.clip(trials.copy())
        self._trials: Floats = np.where(inside == trials, trials, inside / 2 + x / 2)
        return self._trials

    def tell(self, values: Floats) -> None:
        """Keep the trials that are no worse, and remember the F and the CR of those that have gained."""
        self._spent += len(values)
        gains = self._values / 2 - values / 2
        has_gained = np.isfinite(gains) & (gains > 0)
        if has_gained.any():
            weights = gains[has_gained] / gains[has_gained].max()
            successful = np.column_stack((self._f, self._cr))[has_gained]
            lehmer_means = weights @ successful**2 / np.maximum(weights @ successful, np.finfo(float).tiny)
            self._memory = np.vstack((self._memory[1:], (self._memory[0] + lehmer_means) / 2))
        self._archive = np.vstack((self._archive, self._points[has_gained]))
        is_kept = values <= self._values
        self._points[is_kept], self._values[is_kept] = self._trials[is_kept], values[is_kept]
