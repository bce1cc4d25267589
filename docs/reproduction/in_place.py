"""A guess at what could give the random-grouping columns of Li and Yao (2009). We have not seen their code.

The groups stay fixed, and "regrouping" shuffles the columns of each array in place. A column that was already
overwritten is read again, so values spread from variable to variable. That helps only if all share one optimum.
"""

import numpy as np

from algorithms.evaluation.anchor import Anchor
from algorithms.evaluation.box import Box
from algorithms.parts.grouping import cut
from algorithms.parts.swarm import Motion, Swarm
from algorithms.parts.weighting import weight_limits


def shuffled_in_place(dimension, rng):
    """Which column ends up where, after `for d in order: A[:, d] = A[:, p[d]]`."""
    sources = list(range(dimension))
    for column, other in enumerate(rng.permutation(dimension).tolist()):
        sources[column] = sources[other]
    return sources


def in_place(search, rng, *, weighting=False, counted=200_000, size=50, group_size=100):
    """It ends after `counted` evaluations. Scoring personal bests and the shuffled context again is not counted."""
    swarm, groups = Swarm.scatter(search, size, rng), cut(np.arange(search.dimension), group_size)
    x, spent = search.best_x, size
    while True:
        sources = shuffled_in_place(search.dimension, rng)
        for array in (swarm.positions, swarm.velocities, swarm.bests):
            array[:] = array[sources]
        context = Anchor(search, x[sources])  # It need not be the best point any longer.
        for group in groups:
            if (spent := spent + size) > counted:
                return
            positions, bests = swarm.positions[group], swarm.bests[group]
            values = context.improve(group, np.concatenate((positions, bests), axis=1).T)
            swarm.bests[group] = np.where(values[:size] < values[size:], positions, bests)
        x = context.x
        swarm.fly_towards(x, Motion(), rng)
        if weighting:
            if (spent := spent + 10 * size) > counted:
                return
            x = weighted(search, context, groups, size, rng)


def weighted(search, context, groups, size, rng):
    """The built-in weighting step, around this context instead of the best point."""
    lowest, highest = weight_limits(context.x, search.box)
    if not lowest.max() < highest.min() or not context.x.any():
        return context.x
    interval = Box(np.full(len(groups), lowest.max()), np.full(len(groups), highest.min()))
    score, weights = search.weighting(groups, around=context.x), interval.sample(size, rng)
    swarm = Swarm(interval, weights, score(weights), rng)
    for _ in range(9):
        swarm.fly_towards(swarm.leader, Motion(), rng)
        swarm.remember(score)
    return score.point(swarm.leader) if swarm.best_values.min() < context.value else context.x
