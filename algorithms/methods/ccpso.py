"""The cooperatively coevolving particle swarm of Li and Yao (2009)."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GROUPINGS
from algorithms.parts.swarm import Motion, Swarm, Visits
from algorithms.parts.weighting import weight_by_swarm


def ccpso(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: str,
    group_size: int,
    swarm_size: int,
    rescore_bests: bool,
    bound_rule: str,
    weight_iterations: int = 0,
) -> None:
    """Algorithm 2. With fixed groups and no weighting it is Algorithm 1.

    The paper moves each group's particles straight after its visit. Until the cycle ends nothing reads those
    particles or changes their part of the context vector, so moving all of them then is the same search.
    """
    motion = Motion(bound_rule)
    swarm = Swarm.scatter(search, swarm_size, rng)
    visits = Visits(swarm, rescore_bests=rescore_bests)
    regroup = GROUPINGS[grouping](search, rng)
    while not search.spent:
        groups = regroup(group_size)
        visits.cycle(search, groups)
        swarm.fly_towards(search.best_x, motion, rng)
        if weight_iterations:
            weight_by_swarm(search, groups, motion, rng, size=swarm_size, iterations=weight_iterations)
