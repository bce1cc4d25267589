"""The cooperatively coevolving particle swarm of Li and Yao (2009)."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GroupingChoice, regrouping
from algorithms.parts.swarm import GroupCycle, Motion, Swarm
from algorithms.parts.weighting import weight_by_swarm


def ccpso(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: GroupingChoice,
    group_size: int,
    swarm_size: int,
    rescore_bests: bool,
    bound_rule: str,
    weight_iterations: int = 0,
    log: bool = False,
) -> None:
    """Run the paper's Algorithm 2, which with fixed groups and no weighting is its Algorithm 1.

    The paper moves a group's particles straight after scoring them. Until the cycle ends, nothing reads those
    particles or changes that group in the context vector, so moving all groups at the end is the same search.
    """
    motion = Motion(bound_rule)
    swarm = Swarm.scatter(search, swarm_size, rng)
    cycle = GroupCycle(swarm, rescore_bests=rescore_bests)
    regroup = regrouping(grouping, search, rng)
    while not search.spent:
        groups = regroup(group_size)
        if log:
            swarm.log(search, groups)
        cycle.run(search, groups)
        swarm.fly_towards(search.best_x, motion, rng)
        if weight_iterations:
            weight_by_swarm(search, groups, motion, rng, size=swarm_size, iterations=weight_iterations)
