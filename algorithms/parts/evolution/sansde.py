"""Differential evolution: the self-adaptive SaNSDE of Yang, Tang and Yao (2008), and the classic form."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box

Flags = NDArray[np.bool_]

_LEARNING_PERIOD = 24
_CROSSOVER_PERIOD = 5


def donors(rows: Floats, count: int, rng: Generator) -> list[Floats]:
    """Cyclic shifts of the shuffled rows. A row's donors differ from each other; one may be the row itself."""
    order = rng.permutation(len(rows))
    shifts = np.concatenate(([0], 1 + rng.permutation(4)[: count - 1]))
    twice = rows.take(np.concatenate((order, order[:4])), axis=0)
    return [twice[shift : shift + len(rows)] for shift in shifts]


class Choice:
    """Chooses between two options, favouring the one whose trials are accepted more often."""

    def __init__(self) -> None:
        self.probability = 0.5
        self._counts = np.ones(4)

    def draw(self, count: int, rng: Generator) -> Flags:
        """True stands for the first option."""
        return rng.random(count) < self.probability

    def record(self, first: Flags, accepted: Flags) -> None:
        self._counts += np.bincount(2 * first + accepted, minlength=4)

    def adapt(self) -> None:
        second_rate, first_rate = self._counts[1::2] / (self._counts[::2] + self._counts[1::2])
        self.probability = float(first_rate / (first_rate + second_rate))
        self._counts[:] = 1


class CrossoverRates:
    """Draws rates around a mean that follows the rates which brought the most improvement."""

    def __init__(self) -> None:
        self.mean = 0.5
        self._records: list[Floats] = []

    def draw(self, count: int, rng: Generator) -> Floats:
        rates = np.zeros(count)
        while (outside := (rates <= 0) | (rates >= 1)).any():
            rates[outside] = rng.normal(self.mean, 0.1, int(outside.sum()))
        return rates

    def record(self, rates: Floats, before: Floats, after: Floats) -> None:
        improved = after < before
        self._records.append(np.stack((rates[improved], before[improved] / 2 - after[improved] / 2)))

    def adapt(self) -> None:
        rates, gains = np.concatenate(self._records, axis=1)
        usable = np.isfinite(gains) & (gains > 0)  # Leaving an infinite value is no measurable gain.
        if usable.any():
            self.mean = float(np.average(rates[usable], weights=gains[usable] / gains[usable].max()))
        self.forget()

    def forget(self) -> None:
        self._records = []


def sansde(score: Scorer, rows: Floats, box: Box, crossover: CrossoverRates, generations: int, rng: Generator) -> None:
    """Evolve `rows` in place. Only the mean crossover rate carries over from call to call."""
    size, values = len(rows), score(rows)
    strategy, distribution = Choice(), Choice()
    crossover.forget()
    for generation in range(generations):
        learning = generation > 0 and generation % _LEARNING_PERIOD == 0
        if learning:
            crossover.adapt()
        if generation % _CROSSOVER_PERIOD == 0:
            rates = crossover.draw(size, rng)
        gaussian, greedy = distribution.draw(size, rng), strategy.draw(size, rng)
        scale = np.abs(np.where(gaussian, rng.normal(0.5, 0.3, size), rng.standard_cauchy(size)))[:, None]
        r1, r2, r3, r4 = donors(rows, 4, rng)
        step = r1 - r2
        step[greedy] += rows[values.argmin()] - rows[greedy] + r3[greedy] - r4[greedy]
        mutants = np.where(greedy[:, None], rows, r3) + scale * step

        crossed = rng.random(rows.shape) < rates[:, None]
        untouched = np.flatnonzero(~crossed.any(axis=1))
        crossed[untouched, rng.integers(box.dimension, size=len(untouched))] = True
        trials = box.fold(np.where(crossed, mutants, rows))

        trial_values = score(trials)
        crossover.record(rates, values, trial_values)
        accepted = _select(rows, values, trials, trial_values)
        for choice, first in ((strategy, greedy), (distribution, gaussian)):
            choice.record(first, accepted)
            if learning:
                choice.adapt()


def classic_de(score: Scorer, box: Box, size: int, generations: int, rng: Generator) -> tuple[Floats, float]:
    """DE/rand/1/bin with F = 0.5 and CR = 0.9, from a uniform start. Returns the best row and its value."""
    rows = box.sample(size, rng)
    values = score(rows)
    for _ in range(generations):
        de_generation(score, box, rows, values, 0.9, rng)
    return rows[values.argmin()], float(values.min())


def de_generation(score: Scorer, box: Box, rows: Floats, values: Floats, rate: float, rng: Generator) -> None:
    """In place."""
    r1, r2, r3 = donors(rows, 3, rng)
    trials = box.fold(np.where(rng.random(rows.shape) < rate, r3 + 0.5 * (r1 - r2), rows))
    _select(rows, values, trials, score(trials))


def _select(rows: Floats, values: Floats, trials: Floats, trial_values: Floats) -> Flags:
    accepted = trial_values <= values
    rows[accepted], values[accepted] = trials[accepted], trial_values[accepted]
    return accepted
