"""CCPSO2 of Li and Yao (2012): Cauchy and Gaussian sampling on a ring, with a group size that adapts."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GroupingChoice, regrouping
from algorithms.parts.swarm import Population


def ccpso2(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: GroupingChoice,
    group_sizes: list[int],
    swarm_size: int,
    cauchy_probability: float,
    log: bool = False,
) -> None:
    """Run cycles over the groups, drawing a new group size after each that fails to improve the context vector."""
    points = search.sample(swarm_size, rng)
    swarm = Population(search.box, points, search.evaluate(points))
    regroup = regrouping(grouping, search, rng)
    improved = False
    while not search.spent:
        if not improved:
            size = int(rng.choice(group_sizes))
        before = search.best_value
        groups = regroup(size)
        if log:
            swarm.log(search, groups)
        best_values = np.array([swarm.remember_in_context(search, group) for group in groups])
        improved = search.best_value < before
        local_bests = ring_bests(swarm.bests, groups, best_values)
        swarm.positions = sample(swarm.bests, local_bests, cauchy_probability, rng)
        search.box.clip(swarm.positions.T)


def ring_bests(bests: Floats, groups: Groups, best_values: Floats) -> Floats:
    """Return the local bests: for each particle and group, the best personal best of itself and its two neighbours.

    `bests` and the result have a row per variable, and `best_values` a row per group. All have a column per particle.
    """
    size = bests.shape[1]
    ring = (np.arange(size)[:, None] + [0, -1, 1]) % size
    winners = ring[np.arange(size), best_values[:, ring].argmin(axis=2)]
    chosen = np.empty(bests.shape, dtype=np.intp)
    chosen[np.concatenate(groups)] = winners.repeat([len(group) for group in groups], axis=0)
    return np.take_along_axis(bests, chosen, axis=1)


def sample(personal: Floats, local: Floats, cauchy_probability: float, rng: Generator) -> Floats:
    """Return new positions. Each coordinate is Cauchy around the personal best, or Gaussian around the local best.

    The scale of both distributions is the distance between those two bests.
    """
    draws = rng.random(personal.shape)
    is_cauchy = draws < cauchy_probability
    # Given that it fell below the probability, a draw is uniform again, and serves for the Cauchy variate too.
    steps = np.tan(np.pi * (draws / (cauchy_probability or 1.0) - 0.5))
    gaussian = np.flatnonzero(~is_cauchy)
    steps.put(gaussian, rng.standard_normal(len(gaussian)))
    with np.errstate(over="ignore"):
        positions: Floats = np.where(is_cauchy, personal, local) + steps * np.abs(personal - local)
    return positions
