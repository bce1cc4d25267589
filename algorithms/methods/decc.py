"""Cooperative differential evolution: DECC-G of Yang, Tang and Yao (2008)."""

from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.de import CrossoverRates, classic_de, sansde
from algorithms.parts.grouping import GroupingChoice, regrouping
from algorithms.parts.weighting import weight_limits


def decc(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: GroupingChoice,
    group_size: int,
    population_size: int,
    generations: int,
    weight_generations: int,
) -> None:
    """In each cycle, run SaNSDE on each group, then weight the context vector, the worst member and a random one."""
    population = search.sample(population_size, rng)
    search.evaluate(population)
    crossover = CrossoverRates()
    regroup = regrouping(grouping, search, rng)
    while not search.spent:
        groups = regroup(group_size)
        for group in groups:
            subpopulation = population.take(group, axis=1)
            score = partial(search.in_context, group)
            sansde(score, subpopulation, search.box.subset(group), crossover, generations, rng)
            population[:, group] = subpopulation
        values = search.evaluate(population)
        if not weight_generations:
            continue
        weight_by_de(search, search.best_x, groups, population_size, weight_generations, rng)
        for member in (values.argmax(), rng.integers(population_size)):
            point, value = weight_by_de(search, population[member], groups, population_size, weight_generations, rng)
            if value < values[member]:
                population[member] = point
                values[member] = value


def weight_by_de(
    search: Evaluator, x: Floats, groups: Groups, size: int, generations: int, rng: Generator
) -> tuple[Floats, float]:
    """Return the best scaling of `x` that DE finds, and its value. Each group has a weight interval of its own.

    If some group has no such interval, nothing is evaluated and the value is infinity.
    """
    lowest, highest = weight_limits(np.where(x == 0, 1.0, x), search.box)
    low, high = np.array([(lowest[group].max(), highest[group].min()) for group in groups]).T
    if (low > high).any():
        return x, np.inf
    score = search.weighting(groups, around=x)
    weights, value = classic_de(score, Box(low, high), size, generations, rng)
    return score.point(weights), value
