"""Adaptive weighting: improving a point by scaling each of its groups."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups
from algorithms.evaluation.box import LARGEST_BOUND, Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.swarm import Motion, Swarm


def weight_limits(x: Floats, box: Box) -> tuple[Floats, Floats]:
    """For each variable, the lowest and highest weight that keeps it inside the box.

    A variable that is zero or pinned is not moved by a weight, so it sets no limit.
    """
    moves = (x != 0) & (box.width > 0)
    with np.errstate(all="ignore"):
        ends = box.lower / x, box.upper / x
    return (
        np.where(moves, np.minimum(*ends), -np.inf).clip(-LARGEST_BOUND, LARGEST_BOUND),
        np.where(moves, np.maximum(*ends), np.inf).clip(-LARGEST_BOUND, LARGEST_BOUND),
    )


def weight_by_swarm(
    search: Evaluator, groups: Groups, motion: Motion, rng: Generator, *, size: int, iterations: int
) -> None:
    """Li and Yao (2009), section IV-B: a fresh swarm of weight vectors, in one interval shared by all groups."""
    x = search.best_x
    lowest, highest = weight_limits(x, search.box)
    low, high = lowest.max(), highest.min()
    if not low < high or not x[search.box.width > 0].any():
        return
    interval = Box(np.full(len(groups), low), np.full(len(groups), high))
    score = search.weighting(groups)
    weights = interval.sample(size, rng)
    swarm = Swarm(interval, weights, score(weights), rng)
    for _ in range(iterations - 1):
        swarm.fly_towards(swarm.leader, motion, rng)
        swarm.remember(score)
