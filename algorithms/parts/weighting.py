"""Adaptive weighting: improving a point by scaling each of its groups."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.swarm import Motion, Swarm
from algorithms.problem.bounds import LARGEST_BOUND


def weight_limits(x: Floats, box: Box) -> tuple[Floats, Floats]:
    """Return, for each variable, the lowest and the highest weight that keeps it inside the box.

    A variable that is zero or pinned is not moved by a weight, so it sets no limit.
    """
    is_scaled = (x != 0) & (box.width > 0)
    with np.errstate(all="ignore"):
        weights_at_bounds = box.lower / x, box.upper / x
    return (
        np.where(is_scaled, np.minimum(*weights_at_bounds), -np.inf).clip(-LARGEST_BOUND, LARGEST_BOUND),
        np.where(is_scaled, np.maximum(*weights_at_bounds), np.inf).clip(-LARGEST_BOUND, LARGEST_BOUND),
    )


def weight_by_swarm(
    search: Evaluator, groups: Groups, motion: Motion, rng: Generator, *, size: int, iterations: int
) -> None:
    """Improve the context vector with a fresh swarm of weight vectors, as in Li and Yao (2009), section IV-B.

    Each group has one weight, and all weights share one interval. The swarm is scored `iterations` times.
    """
    x = search.best_x
    lowest, highest = weight_limits(x, search.box)
    low, high = lowest.max(), highest.min()
    can_be_scaled = low < high and x[search.box.width > 0].any()
    if not can_be_scaled:
        return
    interval = Box(np.full(len(groups), low), np.full(len(groups), high))
    score = search.weighting(groups)
    weights = interval.sample(size, rng)
    swarm = Swarm(interval, weights, score(weights), rng)
    for _ in range(iterations - 1):
        swarm.fly_towards(swarm.leader, motion, rng)
        swarm.remember(score)
