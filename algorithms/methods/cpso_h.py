"""CPSO-H_K of van den Bergh and Engelbrecht (2004): cooperative swarms and a plain one, taking turns."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GroupingChoice, regrouping
from algorithms.parts.swarm import GroupCycle, Motion, Swarm

_PULL = 1.49
"""The acceleration coefficient towards the personal best, and towards the guide."""
_SPEED_LIMIT = 0.5
"""The largest velocity of a coordinate, in box widths."""


def cpso_h(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: GroupingChoice,
    group_size: int,
    swarm_size: int,
    rescore_bests: bool,
    bound_rule: str,
    inertia_start: float,
    inertia_end: float,
) -> None:
    """Alternate a cycle of the cooperative swarms with a step of the plain swarm, each passing its best to the other.

    If the plain swarm beats the context vector, its point replaces that at once, as Li and Yao (2009) describe.
    """
    cooperative = Swarm.scatter(search, swarm_size, rng)
    plain = Swarm.scatter(search, swarm_size, rng)
    cycle = GroupCycle(cooperative, rescore_bests=rescore_bests)
    regroup = regrouping(grouping, search, rng)
    while not search.spent:
        inertia = inertia_start + (inertia_end - inertia_start) * search.evaluations / search.budget
        motion = Motion(bound_rule, inertia, pull=_PULL, speed_limit=_SPEED_LIMIT)
        groups = regroup(group_size)
        cycle.run(search, groups)
        cooperative.fly_towards(search.best_x, motion, rng)

        inject(search.best_x, plain, slice(None), plain.best_values, rng)
        plain.remember(search.evaluate)
        plain.fly_towards(plain.leader, motion, rng)

        for group, best_values in zip(groups, cycle.best_values, strict=True):
            inject(plain.leader, cooperative, group, best_values, rng)


def inject(point: Floats, swarm: Swarm, variables: Indices | slice, best_values: Floats, rng: Generator) -> None:
    """Copy `variables` of `point` to the position of a random particle in the swarm's first half, except the leader."""
    half = swarm.size // 2
    leader = int(np.argmin(best_values))
    eligible = half - 1 if leader < half else half
    if eligible == 0:
        return
    particle = int(rng.random() * eligible)
    if particle >= leader:
        particle += 1
    swarm.positions[variables, particle] = point[variables]
