"""A guess at what could give the random-grouping columns of Li and Yao (2009). We have not seen their code.

The groups stay fixed, and "regrouping" shuffles the columns of each array in place. A column that was already
overwritten is read again, so values spread from variable to variable. That helps only if all share one optimum.
"""

import copy

import numpy as np

from algorithms.evaluation.box import Box
from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.grouping import cut
from algorithms.parts.swarm import Motion, Swarm
from algorithms.parts.weighting import weight_limits

WEIGHTING_ITERATIONS = 10


def shuffled_in_place(dimension, rng):
    """Return the column that each column holds after `for d in order: A[:, d] = A[:, p[d]]`, for a permutation p."""
    sources = list(range(dimension))
    for column, other in enumerate(rng.permutation(dimension).tolist()):
        sources[column] = sources[other]
    return sources


def in_place(search, rng, *, weighting=False, counted=200_000, size=50, group_size=100):
    """Run CCPSO with that shuffle, for `counted` evaluations.

    Those that score the personal bests and the shuffled context vector again are not counted.
    """
    swarm = Swarm.scatter(search, size, rng)
    groups = cut(np.arange(search.dimension), group_size)
    x = search.best_x
    spent = size
    while True:
        context = shuffle(search, swarm, x, rng)
        for group in groups:
            spent += size
            if spent > counted:
                return
            visit(context, swarm, group)
        x = context.x
        swarm.fly_towards(x, Motion(), rng)
        if weighting:
            spent += WEIGHTING_ITERATIONS * size
            if spent > counted:
                return
            x = weighted(search, context, groups, size, rng)


def in_place_each_visit(search, rng, *, weighting=False, counted=200_000, size=50, group_size=100):
    """Run `in_place`, but shuffle before each group's visit instead of once a cycle.

    A group's particles then move straight after they are scored, as in the paper's pseudocode.
    """
    swarm = Swarm.scatter(search, size, rng)
    groups = cut(np.arange(search.dimension), group_size)
    parts = [restricted(swarm, group) for group in groups]
    x = search.best_x
    spent = size
    while True:
        for group, part in zip(groups, parts, strict=True):
            spent += size
            if spent > counted:
                return
            context = shuffle(search, swarm, x, rng)
            visit(context, swarm, group)
            x = context.x
            part.fly_towards(x[group], Motion(), rng)
        if weighting:
            spent += WEIGHTING_ITERATIONS * size
            if spent > counted:
                return
            x = weighted(search, context, groups, size, rng)


def shuffle(search, swarm, x, rng):
    """Shuffle the swarm's arrays in place, and return `x`, shuffled alike, as the context vector.

    That need not be the best point any longer.
    """
    sources = shuffled_in_place(search.dimension, rng)
    for array in (swarm.positions, swarm.velocities, swarm.bests):
        array[:] = array[sources]
    return ContextVector(search, x[sources])


def visit(context, swarm, group):
    """Score a group's positions and personal bests in the context vector, and improve the bests and the context."""
    positions, bests = swarm.positions[group], swarm.bests[group]
    values = context.improve(group, np.concatenate((positions, bests), axis=1).T)
    swarm.bests[group] = np.where(values[: swarm.size] < values[swarm.size :], positions, bests)


def restricted(swarm, group):
    """Return a swarm that shares the arrays of `swarm`, in a group of consecutive variables."""
    rows = slice(group[0], group[-1] + 1)
    part = copy.copy(swarm)
    part.box = Box(swarm.box.lower[rows], swarm.box.upper[rows])
    part.positions = swarm.positions[rows]
    part.velocities = swarm.velocities[rows]
    part.bests = swarm.bests[rows]
    return part


def weighted(search, context, groups, size, rng):
    """Return the point after the built-in weighting step around this context vector instead of the best point."""
    lowest, highest = weight_limits(context.x, search.box)
    if not lowest.max() < highest.min() or not context.x.any():
        return context.x
    interval = Box(np.full(len(groups), lowest.max()), np.full(len(groups), highest.min()))
    score = search.weighting(groups, around=context.x)
    weights = interval.sample(size, rng)
    swarm = Swarm(interval, weights, score(weights), rng)
    for _ in range(WEIGHTING_ITERATIONS - 1):  # The first was the sample.
        swarm.fly_towards(swarm.leader, Motion(), rng)
        swarm.remember(score)
    return score.point(swarm.leader) if swarm.best_values.min() < context.value else context.x
