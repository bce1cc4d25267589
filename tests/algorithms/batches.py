"""Watching the batches of points that a method evaluates."""

import numpy as np

from ccpso import minimize


def rough(x):
    """A shifted sphere with ripples, for one point or a point per row."""
    return ((x - 1) ** 2 + np.sin(5 * x)).sum(axis=-1)


def batches(method, dimension, budget, function=rough, **parameters):
    """Run the method, and return every batch that it evaluated."""
    seen = []

    def watched(points):
        seen.append(points.copy())
        return function(points)

    minimize(watched, [(-5, 5)] * dimension, method, budget=budget, rng=0, vectorized=True, **parameters)
    return seen


def varied(batch):
    """Return the variables in which the batch's points differ."""
    return np.flatnonzero(np.ptp(batch, axis=0)).tolist()
