"""Cooperative differential evolution: DECC-G of Yang, Tang and Yao (2008)."""

from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.sansde import CrossoverRates, classic_de, sansde
from algorithms.parts.grouping import GROUPINGS
from algorithms.parts.weighting import weight_limits


def decc(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: str,
    group_size: int,
    population_size: int,
    generations: int,
    weight_generations: int,
) -> None:
    """SaNSDE on each group in turn, then weighting of the context vector, the worst row and a random row."""
    rows = search.sample(population_size, rng)
    search.evaluate(rows)
    crossover = CrossoverRates()
    regroup = GROUPINGS[grouping](search, rng)
    while not search.spent:
        groups = regroup(group_size)
        for group in groups:
            columns = rows.take(group, axis=1)
            sansde(partial(search.in_context, group), columns, search.box.part(group), crossover, generations, rng)
            rows[:, group] = columns
        values = search.evaluate(rows)
        if not weight_generations:
            continue
        weight_by_de(search, search.best_x, groups, population_size, weight_generations, rng)
        for row in (values.argmax(), rng.integers(population_size)):
            point, value = weight_by_de(search, rows[row], groups, population_size, weight_generations, rng)
            if value < values[row]:
                rows[row], values[row] = point, value


def weight_by_de(
    search: Evaluator, x: Floats, groups: Groups, size: int, generations: int, rng: Generator
) -> tuple[Floats, float]:
    """The best scaling of `x` that DE finds, and its value. Each group has a weight interval of its own."""
    lowest, highest = weight_limits(np.where(x == 0, 1.0, x), search.box)
    low, high = np.array([(lowest[group].max(), highest[group].min()) for group in groups]).T
    if (low > high).any():
        return x, np.inf
    score = search.weighting(groups, around=x)
    weights, value = classic_de(score, Box(low, high), size, generations, rng)
    return score.point(weights), value
