"""CC-RDG3 of Sun, Li, Ernst and Omidvar (2019): a CMA-ES for each group that RDG3 finds."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance
from algorithms.parts.evolution.strategy import EvolutionStrategy
from algorithms.parts.grouping import GroupingChoice, cut, regrouping
from algorithms.parts.rdg import RDG3_CAP, learn_structure
from algorithms.parts.start import first_point

TURNS = ("equal", "contribution")
_SEPARABLE_GROUP_SIZE = 100
"""Variables that are in no learned group are cut into groups of this size."""
_MAX_FULL_COVARIANCE = 2000
"""A group with more variables than this gets a diagonal matrix."""


def cc_rdg3(
    search: Evaluator, rng: Generator, *, turns: str, generations: int, start: str, grouping: GroupingChoice = "rdg3"
) -> None:
    """Learn the groups with at most half the budget, then give each group's CMA-ES `generations` at a time.

    With `turns="contribution"` it is CBCC-RDG3, which visits only the groups that have lately gained the most.
    """
    x = first_point(search, start, rng)
    if grouping == "rdg3":  # Unlike the swarms, it leaves the separable variables in their order.
        structure = learn_structure(search, cap=RDG3_CAP, allowance=search.remaining // 2)
        groups = structure.groups + cut(structure.ungrouped, _SEPARABLE_GROUP_SIZE)
    else:
        groups = regrouping(grouping, search, rng)(min(_SEPARABLE_GROUP_SIZE, search.dimension))
    context = ContextVector(search, x)
    strategies = [_strategy_for(group, search.box, x) for group in groups]
    contributions = np.zeros(len(groups))
    while not search.spent:
        leaders = np.flatnonzero(contributions == contributions.max()).tolist()
        due = range(len(groups)) if turns == "equal" else leaders
        for index in due:
            before = context.value
            for _ in range(generations):
                strategies[index].generation(partial(context.improve, groups[index]), rng)
            relative_gain = (before - context.value) / abs(before) if before and math.isfinite(before) else 0.0
            contributions[index] = (contributions[index] + relative_gain) / 2


def _strategy_for(group: Indices, box: Box, x: Floats) -> EvolutionStrategy:
    covariance = partial(FullCovariance, active=False) if len(group) <= _MAX_FULL_COVARIANCE else DiagonalCovariance
    return EvolutionStrategy(box.subset(group), x[group], covariance)
