"""Plain differential evolution."""

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.de import distinct_others, keep_better


def de(search: Evaluator, rng: Generator, *, population_size: int, mutation: float, recombination: float) -> None:
    """Run DE/rand/1/bin of Storn and Price (1997), whose F is `mutation` and whose CR is `recombination`."""
    members = np.arange(population_size)
    population = search.sample(population_size, rng)
    values = search.evaluate(population)
    while not search.spent:
        r1, r2, r3 = distinct_others(population_size, 3, rng)
        mutants = population[r1] + mutation * (population[r2] - population[r3])
        crossed = rng.random(population.shape) < recombination
        crossed[members, rng.integers(search.dimension, size=population_size)] = True
        trials = search.box.fold(np.where(crossed, mutants, population))
        keep_better(population, values, trials, search.evaluate(trials))
