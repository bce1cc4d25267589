"""SHADE of Tanabe and Fukunaga (2013), in the form that SHADE-ILS's code gives it.

It is DE/current-to-pbest/1/bin with an archive. The scale F and the crossover rate CR are drawn around the values that
succeeded in recent generations.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box

_MEMORY_SIZE = 100
"""The paper's H: how many generations' successful F and CR are remembered."""
_INITIAL_MEMORY = 0.5
_PARAMETER_STD = 0.1
"""The standard deviation of F and CR around a remembered pair."""
_MAX_P = 0.2
"""A member moves towards one of the best p of the population, where p is random and at most this fraction."""
_ARCHIVE_RATIO = 2
"""The archive holds at most this many times as many points as the population."""


class Shade:
    """A SHADE population, with one member per row, and its memory of successful parameters."""

    def __init__(self, box: Box, population: Floats, values: Floats) -> None:
        self.box = box
        self.population = population
        self.values = values
        self._memory = np.full((2, _MEMORY_SIZE), _INITIAL_MEMORY)  # A row of F and a row of CR.
        self.begin_phase()

    def begin_phase(self) -> None:
        """Prepare for a series of generations: reset the archive, and write to the memory from its start again."""
        self._archive = self.population.copy()
        self._memory_writes = 0

    def replace_best(self, x: Floats, value: float) -> None:
        """Put `x` in the place of the best member, if it is better."""
        best = self.values.argmin()
        if value < self.values[best]:
            self.population[best] = x
            self.values[best] = value

    def generation(self, score: Scorer, rng: Generator) -> None:
        """Score one trial per member, keep those that are no worse, and update the memory and the archive."""
        population = self.population
        size = len(population)
        f, cr = rng.normal(self._memory[:, rng.integers(_MEMORY_SIZE, size=size)], _PARAMETER_STD)
        p = rng.uniform(min(2 / size, _MAX_P), _MAX_P, size)
        pbest = self.values.argsort()[rng.integers(np.maximum(1, (size * p).astype(int)))]
        r1 = (np.arange(size) + rng.integers(1, size, size)) % size
        r2 = rng.integers(len(self._archive), size=size)
        unrepaired = population[pbest] - population + population[r1] - self._archive[r2]
        crossed = rng.random(population.shape, np.float32) < cr[:, None]
        unrepaired *= f[:, None] * crossed  # Zeroing a coordinate's step is the crossover.
        unrepaired += population

        # A coordinate outside the box goes midway between the bound and its parent's.
        trials = self.box.clip(unrepaired.copy())
        outside = np.flatnonzero(trials != unrepaired)
        trials.put(outside, trials.take(outside) / 2 + population.take(outside) / 2)

        values = score(trials)
        improved = values < self.values
        accepted = values <= self.values
        gains = self.values[improved] / 2 - values[improved] / 2  # Halved, so that the difference cannot overflow.
        self._update_memory(f[improved], cr[improved], gains)
        population[accepted] = trials[accepted]
        self.values[accepted] = values[accepted]
        self._archive = np.concatenate((self._archive, trials[improved]))
        capacity = _ARCHIVE_RATIO * size
        if len(self._archive) > capacity:
            self._archive = self._archive[rng.permutation(len(self._archive))[:capacity]]

    def _update_memory(self, f: Floats, cr: Floats, gains: Floats) -> None:
        """Store the Lehmer mean of the successful F and the mean of the successful CR, both weighted by gain."""
        usable = np.isfinite(gains) & (gains > 0)  # A gain from an infinite value has no size.
        if not usable.any():
            return
        weights = gains[usable] / gains[usable].max()
        f, cr = f[usable], cr[usable]
        mean_f = weights @ f**2 / (weights @ f)
        mean_cr = weights @ cr / weights.sum()
        self._memory[:, self._memory_writes % _MEMORY_SIZE] = np.clip((mean_f, mean_cr), 0, 1)
        self._memory_writes += 1
