"""CCPSO2 of Li and Yao (2012): Cauchy and Gaussian sampling on a ring, with a group size that adapts."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GROUPINGS
from algorithms.parts.swarm import Population


def ccpso2(
    search: Evaluator,
    rng: Generator,
    *,
    grouping: str,
    group_sizes: list[int],
    swarm_size: int,
    cauchy_probability: float,
) -> None:
    """The group size is drawn again after each cycle that fails to improve the context vector."""
    points = search.sample(swarm_size, rng)
    swarm = Population(search.box, points, search.evaluate(points))
    regroup = GROUPINGS[grouping](search, rng)
    improved = False
    while not search.spent:
        if not improved:
            size = int(rng.choice(group_sizes))
        before, groups = search.best_value, regroup(size)
        best_values = np.array([swarm.remember_in_context(search, group) for group in groups])
        improved = search.best_value < before
        swarm.positions = sample(swarm.bests, ring_bests(swarm.bests, groups, best_values), cauchy_probability, rng)
        search.box.clip(swarm.positions.T)


def ring_bests(bests: Floats, groups: Groups, best_values: Floats) -> Floats:
    """For each particle and group, the best personal best among the particle and its two neighbours."""
    size = bests.shape[1]
    ring = (np.arange(size)[:, None] + [0, -1, 1]) % size
    winners = ring[np.arange(size), best_values[:, ring].argmin(axis=2)]
    chosen = np.empty(bests.shape, dtype=np.intp)
    chosen[np.concatenate(groups)] = winners.repeat([len(group) for group in groups], axis=0)
    return np.take_along_axis(bests, chosen, axis=1)


def sample(own: Floats, local: Floats, cauchy_probability: float, rng: Generator) -> Floats:
    """Per coordinate: Cauchy around the personal best, or Gaussian around the local best, scaled by their distance."""
    draws = rng.random(own.shape)
    cauchy = draws < cauchy_probability
    # Given that it fell below the probability, a draw is uniform again, and serves for the Cauchy variate too.
    steps = np.tan(np.pi * (draws / (cauchy_probability or 1.0) - 0.5))
    gaussian = np.flatnonzero(~cauchy)
    steps.put(gaussian, rng.standard_normal(len(gaussian)))
    with np.errstate(over="ignore"):
        positions: Floats = np.where(cauchy, own, local) + steps * np.abs(own - local)
    return positions
