"""Differential evolution: the classic DE/rand/1/bin, and the self-adaptive SaNSDE of Yang, Tang and Yao (2008).

F is the scale of a difference vector, and CR the crossover rate.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats, Indices, Scorer
from algorithms.evaluation.box import Box

_MAX_DONORS = 4
_CLASSIC_F, _CLASSIC_CR = 0.5, 0.9

# SaNSDE, as DECC-G's code has it
_LEARNING_PERIOD = 24
"""The generations between two adaptations."""
_CROSSOVER_PERIOD = 5
"""The generations for which a member keeps its CR."""
_INITIAL_CR_MEAN, _CR_STD = 0.5, 0.1
_GAUSSIAN_F_MEAN, _GAUSSIAN_F_STD = 0.5, 0.3


def donors(population: Floats, count: int, rng: Generator) -> list[Floats]:
    """Return `count` arrays, each with one donor per member. They are cyclic shifts of the shuffled population.

    A member's donors differ from each other, but one of them may be the member itself.
    """
    size = len(population)
    order = rng.permutation(size)
    shifts = np.concatenate(([0], 1 + rng.permutation(_MAX_DONORS)[: count - 1]))
    wrapped = population.take(np.concatenate((order, order[:_MAX_DONORS])), axis=0)
    return [wrapped[shift : shift + size] for shift in shifts]


def distinct_others(size: int, count: int, rng: Generator) -> Indices:
    """Return `count` rows of indices. Column i is a uniform draw, without repetition, of members other than i."""
    chosen = np.arange(size)[None]
    for _ in range(count):
        drawn = rng.integers(size - len(chosen), size=size)
        for taken in np.sort(chosen, axis=0):  # Step over those already chosen, from the lowest up.
            drawn += drawn >= taken
        chosen = np.vstack((chosen, drawn))
    return chosen[1:]


class AdaptiveChoice:
    """A random choice between two options, which favours the one whose trials are accepted more often."""

    def __init__(self) -> None:
        self.probability = 0.5
        """The probability of the first option."""
        self._counts = np.ones(4)
        """The second option's rejected and accepted trials, then the first's. Starting at 1 keeps both in use."""

    def draw(self, count: int, rng: Generator) -> Flags:
        """Return that many choices, true for the first option."""
        return rng.random(count) < self.probability

    def record(self, chose_first: Flags, accepted: Flags) -> None:
        """Count the outcomes of one generation's trials."""
        self._counts += np.bincount(2 * chose_first + accepted, minlength=4)

    def adapt(self) -> None:
        """Set the probability in proportion to the options' success rates, and start counting afresh."""
        rejected, accepted = self._counts[::2], self._counts[1::2]
        second_rate, first_rate = accepted / (rejected + accepted)
        self.probability = float(first_rate / (first_rate + second_rate))
        self._counts[:] = 1


class CrossoverRates:
    """Draws crossover rates around a mean, which follows the rates that brought the most improvement."""

    def __init__(self) -> None:
        self.mean = _INITIAL_CR_MEAN
        self._records: list[Floats] = []

    def draw(self, count: int, rng: Generator) -> Floats:
        """Return that many normally distributed rates, drawing again any that is not between 0 and 1."""
        rates = np.zeros(count)
        to_draw = np.ones(count, dtype=bool)
        while to_draw.any():
            rates[to_draw] = rng.normal(self.mean, _CR_STD, int(to_draw.sum()))
            to_draw = (rates <= 0) | (rates >= 1)
        return rates

    def record(self, rates: Floats, before: Floats, after: Floats) -> None:
        """Note the rate and the gain of each trial that improved on its parent."""
        improved = after < before
        gains = before[improved] / 2 - after[improved] / 2  # Halved, so that the difference cannot overflow.
        self._records.append(np.stack((rates[improved], gains)))

    def adapt(self) -> None:
        """Set the mean to that of the recorded rates, weighted by their gains, and drop the records."""
        rates, gains = np.concatenate(self._records, axis=1)
        usable = np.isfinite(gains) & (gains > 0)  # A gain from an infinite value has no size.
        if usable.any():
            self.mean = float(np.average(rates[usable], weights=gains[usable] / gains[usable].max()))
        self.clear_records()

    def clear_records(self) -> None:
        """Drop the records, and keep the mean."""
        self._records = []


def sansde(
    score: Scorer, population: Floats, box: Box, crossover: CrossoverRates, generations: int, rng: Generator
) -> None:
    """Evolve `population` in place by SaNSDE. Only the mean crossover rate carries over from call to call.

    It adapts two choices: between DE/current-to-best/2 and DE/rand/1, and between a Gaussian and a Cauchy F.
    """
    size = len(population)
    values = score(population)
    mutation_choice = AdaptiveChoice()
    distribution_choice = AdaptiveChoice()
    crossover.clear_records()
    for generation in range(generations):
        is_adapting = generation > 0 and generation % _LEARNING_PERIOD == 0
        if is_adapting:
            crossover.adapt()
        if generation % _CROSSOVER_PERIOD == 0:
            cr = crossover.draw(size, rng)

        is_gaussian = distribution_choice.draw(size, rng)
        to_best = mutation_choice.draw(size, rng)
        gaussian = rng.normal(_GAUSSIAN_F_MEAN, _GAUSSIAN_F_STD, size)
        f = np.abs(np.where(is_gaussian, gaussian, rng.standard_cauchy(size)))[:, None]
        r1, r2, r3, r4 = donors(population, 4, rng)
        differences = r1 - r2
        differences[to_best] += population[values.argmin()] - population[to_best] + r3[to_best] - r4[to_best]
        mutants = np.where(to_best[:, None], population, r3) + f * differences

        crossed = rng.random(population.shape) < cr[:, None]
        unchanged = np.flatnonzero(~crossed.any(axis=1))
        crossed[unchanged, rng.integers(box.dimension, size=len(unchanged))] = True
        trials = box.fold(np.where(crossed, mutants, population))

        trial_values = score(trials)
        crossover.record(cr, values, trial_values)
        accepted = keep_better(population, values, trials, trial_values)
        mutation_choice.record(to_best, accepted)
        distribution_choice.record(is_gaussian, accepted)
        if is_adapting:
            mutation_choice.adapt()
            distribution_choice.adapt()


def classic_de(score: Scorer, box: Box, size: int, generations: int, rng: Generator) -> tuple[Floats, float]:
    """Run DE/rand/1/bin from a uniform population, and return its best member and that member's value."""
    population = box.sample(size, rng)
    values = score(population)
    for _ in range(generations):
        de_generation(score, box, population, values, _CLASSIC_CR, rng)
    return population[values.argmin()], float(values.min())


def de_generation(score: Scorer, box: Box, population: Floats, values: Floats, cr: float, rng: Generator) -> None:
    """Run one generation of DE/rand/1/bin, updating `population` and `values` in place."""
    r1, r2, r3 = donors(population, 3, rng)
    crossed = rng.random(population.shape) < cr
    trials = box.fold(np.where(crossed, r3 + _CLASSIC_F * (r1 - r2), population))
    keep_better(population, values, trials, score(trials))


def keep_better(population: Floats, values: Floats, trials: Floats, trial_values: Floats) -> Flags:
    """Replace each member by its trial if that is no worse, and return which were replaced."""
    accepted = trial_values <= values
    population[accepted] = trials[accepted]
    values[accepted] = trial_values[accepted]
    return accepted
