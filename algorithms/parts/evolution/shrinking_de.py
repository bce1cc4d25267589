"""Differential evolution whose population shrinks as its budget is spent, so that it converges just in time.

It is DE/current-to-pbest/1/bin with an archive and SHADE's memory of successful parameters, in the form of jSO (Brest,
Maučec and Bošković, 2017) and ARRDE (Muzakka and others, 2025). F is the scale of a difference vector, and CR the
crossover rate.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box

_MEMORY_SIZE = 6
_INITIAL_F, _INITIAL_CR = 0.3, 0.8
_BOLD_PARAMETER = 0.9
"""After the first round of updates, the last slot of the memory always has this F and this CR."""
_PARAMETER_SPREAD = 0.05
_EARLY_CR_FLOORS = ((0.25, 0.7), (0.5, 0.6))
"""Until the first fraction of its budget is spent, CR is at least the second."""
_BEST_SHARE = 0.11
"""A member moves towards one of this fraction of the population, the best."""
_SHRINKAGE_POWER = 1.5
"""The population exceeds its final size in proportion to this power of the budget that is left."""
_CONVERGED_SPREAD = 1e-9
"""It has converged once its median value is within this fraction of its best."""


class ShrinkingDE:
    """A population, with one member per row and the best first."""

    def __init__(self, box: Box, population: Floats, values: Floats, final_size: int) -> None:
        self._box = box
        self._first_size = len(population)
        self._final_size = min(final_size, len(population))
        self._archive = population[:0]
        self._f_memory = np.full(_MEMORY_SIZE, _INITIAL_F)
        self._cr_memory = np.full(_MEMORY_SIZE, _INITIAL_CR)
        self._slot = 0
        self._keep_best(population, values, len(population))

    @property
    def spread(self) -> float:
        """The difference between the median value and the best."""
        return self.values.item(len(self.values) // 2) - self.values.item(0)

    @property
    def has_converged(self) -> bool:
        """Whether the better half of its members have about the same value."""
        return self.spread <= _CONVERGED_SPREAD * abs(self.values.item(0)) < np.inf

    def admit(self, x: Floats, value: float) -> None:
        """Put `x` in the place of the worst member, if it is better than the best."""
        if value < self.values[0]:
            self._keep_best(np.vstack((x, self.population)), np.append(value, self.values), len(self.values))

    def generation(self, score: Scorer, progress: float, rng: Generator) -> None:
        """Score one trial per member and keep those that are no worse. `progress` goes from 0 to 1 over its budget."""
        population, size = self.population, len(self.population)
        slots = rng.integers(_MEMORY_SIZE, size=size)
        f = np.minimum(np.abs(self._f_memory[slots] + _PARAMETER_SPREAD * rng.standard_cauchy(size)), 1)
        least_cr = next((floor for until, floor in _EARLY_CR_FLOORS if progress < until), 0.0)
        cr = (self._cr_memory[slots] + _PARAMETER_SPREAD * rng.standard_normal(size)).clip(least_cr, 1)

        pool = np.concatenate((population, self._archive))
        best = rng.integers(max(2, round(_BEST_SHARE * size)), size=size)
        other = (np.arange(size) + rng.integers(1, size, size)) % size
        trials = population[best] - population + population[other] - pool[rng.integers(len(pool), size=size)]
        crossed = rng.random(population.shape, np.float32) < cr[:, None]
        crossed[np.arange(size), rng.integers(self._box.dimension, size=size)] = True
        trials *= f[:, None] * crossed
        trials += population

        # A coordinate that overshoots a bound goes inside by a random part of the overshoot.
        inside = self._box.clip(trials.copy())
        outside = np.flatnonzero(inside != trials)
        overshoots = trials.take(outside) - inside.take(outside)
        inside.put(outside, inside.take(outside) - rng.random(len(outside)) * overshoots)
        trials = self._box.clip(inside)

        values = score(trials)
        improved = values < self.values
        self._remember(f[improved], cr[improved], self.values[improved] / 2 - values[improved] / 2)
        archive = np.concatenate((self._archive, population[improved]))
        accepted = values <= self.values
        population[accepted], self.values[accepted] = trials[accepted], values[accepted]

        excess = (self._first_size - self._final_size) * max(1 - progress, 0) ** _SHRINKAGE_POWER
        self._keep_best(population, self.values, self._final_size + round(excess))
        self._archive = archive[rng.permutation(len(archive))[: len(self.population)]]

    def _keep_best(self, population: Floats, values: Floats, size: int) -> None:
        kept = values.argsort(kind="stable")[:size]
        self.population, self.values = population[kept], values[kept]

    def _remember(self, f: Floats, cr: Floats, gains: Floats) -> None:
        """Move a slot of the memory halfway to the Lehmer means of the successful parameters, weighted by gain."""
        usable = np.isfinite(gains) & (gains > 0)  # A gain from an infinite value has no size.
        if not usable.any():
            return
        weights = gains[usable] / gains[usable].max()
        for memory, successes in ((self._f_memory, f[usable]), (self._cr_memory, cr[usable])):
            if self._slot == _MEMORY_SIZE - 1:
                memory[self._slot] = _BOLD_PARAMETER
            else:
                lehmer_mean = weights @ successes**2 / (weights @ successes or 1)
                memory[self._slot] = (memory[self._slot] + lehmer_mean) / 2
        self._slot = (self._slot + 1) % _MEMORY_SIZE
