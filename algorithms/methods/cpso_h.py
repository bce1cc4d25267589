"""CPSO-H_K of van den Bergh and Engelbrecht (2004): cooperative swarms and a plain one, taking turns."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GROUPINGS
from algorithms.parts.swarm import Motion, Swarm, Visits


def cpso_h(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: str,
    group_size: int,
    swarm_size: int,
    rescore_bests: bool,
    bound_rule: str,
    inertia_start: float,
    inertia_end: float,
) -> None:
    """A point with which the plain swarm beats the context vector replaces it at once, as Li and Yao describe."""
    split, whole = Swarm.scatter(search, swarm_size, rng), Swarm.scatter(search, swarm_size, rng)
    visits = Visits(split, rescore_bests=rescore_bests)
    regroup = GROUPINGS[grouping](search, rng)
    while not search.spent:
        inertia = inertia_start + (inertia_end - inertia_start) * search.evaluations / search.budget
        motion = Motion(bound_rule, inertia, pull=1.49, speed_limit=0.5)
        groups = regroup(group_size)
        visits.cycle(search, groups)
        split.fly_towards(search.best_x, motion, rng)

        plant(search.best_x, whole, slice(None), whole.best_values, rng)
        whole.remember(search.evaluate)
        whole.fly_towards(whole.leader, motion, rng)

        for group, best_values in zip(groups, visits.best_values, strict=True):
            plant(whole.leader, split, group, best_values, rng)


def plant(point: Floats, swarm: Swarm, variables: Indices | slice, best_values: Floats, rng: Generator) -> None:
    """The exchange: overwrite the position of a random particle in the swarm's first half, but never its leader's."""
    half, leader = swarm.size // 2, int(np.argmin(best_values))
    eligible = half - (leader < half)
    if eligible:
        drawn = int(rng.random() * eligible)
        swarm.positions[variables, drawn + (drawn >= leader)] = point[variables]
