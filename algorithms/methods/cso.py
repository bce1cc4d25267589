"""The competitive swarm optimiser of Cheng and Jin (2015)."""

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator


def cso(search: Evaluator, rng: Generator, *, swarm_size: int, phi: float) -> None:
    """Let particles compete in random pairs. The loser moves towards the winner, and by `phi` towards the mean."""
    positions = search.sample(swarm_size, rng)
    velocities = np.zeros_like(positions)
    values = search.evaluate(positions)
    pairs = swarm_size // 2
    while not search.spent:
        order = rng.permutation(swarm_size)
        first, second = order[:pairs], order[pairs : 2 * pairs]
        first_wins = values[first] <= values[second]
        winners, losers = np.where(first_wins, first, second), np.where(first_wins, second, first)

        x, v = positions[losers], velocities[losers]
        v *= rng.random(x.shape)
        v += rng.random(x.shape) * (positions[winners] - x)
        if phi:
            v += phi * rng.random(x.shape) * (positions.mean(axis=0) - x)
        x += v
        search.box.clip(x)
        positions[losers] = x
        velocities[losers] = v
        values[losers] = search.evaluate(x)
