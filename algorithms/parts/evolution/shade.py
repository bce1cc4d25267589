"""SHADE of Tanabe and Fukunaga (2013), in the form that SHADE-ILS's code gives it."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box

_MEMORY = 100


class Shade:
    def __init__(self, box: Box, rows: Floats, values: Floats) -> None:
        self.box, self.rows, self.values = box, rows, values
        self._memory = np.full((2, _MEMORY), 0.5)
        self.begin()

    def begin(self) -> None:
        """Before each slice."""
        self._archive, self._slot = self.rows.copy(), 0

    def admit(self, x: Floats, value: float) -> None:
        """In place of the best row, if it is better."""
        if value < self.values[best := self.values.argmin()]:
            self.rows[best], self.values[best] = x, value

    def generation(self, score: Scorer, rng: Generator) -> None:
        rows, size, box = self.rows, len(self.rows), self.box
        scales, rates = rng.normal(self._memory[:, rng.integers(_MEMORY, size=size)], 0.1)
        elite = np.maximum(1, (size * rng.uniform(min(2 / size, 0.2), 0.2, size)).astype(int))
        leaders = self.values.argsort()[rng.integers(elite)]
        others = (np.arange(size) + rng.integers(1, size, size)) % size
        mutants = rows[leaders] - rows + rows[others] - self._archive[rng.integers(len(self._archive), size=size)]
        mutants *= scales[:, None] * (rng.random(rows.shape, np.float32) < rates[:, None])
        mutants += rows
        trials = box.clip(mutants.copy())
        strays = np.flatnonzero(trials != mutants)
        trials.put(strays, trials.take(strays) / 2 + rows.take(strays) / 2)  # Midway to the bound.

        values = score(trials)
        better, accepted = values < self.values, values <= self.values
        self._remember(scales[better], rates[better], self.values[better] / 2 - values[better] / 2)
        rows[accepted], self.values[accepted] = trials[accepted], values[accepted]
        self._archive = np.concatenate((self._archive, trials[better]))
        if len(self._archive) > 2 * size:
            self._archive = self._archive[rng.permutation(len(self._archive))[: 2 * size]]

    def _remember(self, scales: Floats, rates: Floats, gains: Floats) -> None:
        usable = np.isfinite(gains) & (gains > 0)  # Leaving an infinite value is no measurable gain.
        if usable.any():
            weights, scales = gains[usable] / gains[usable].max(), scales[usable]
            means = weights @ scales**2 / (weights @ scales), weights @ rates[usable] / weights.sum()
            self._memory[:, self._slot % _MEMORY] = np.clip(means, 0, 1)
            self._slot += 1
