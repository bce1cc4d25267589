"""Applied problems with a gradient everywhere, though no optimiser is told it."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from experiments.functions.applied.instance import Instance


def _squares(rows: Floats) -> Floats:
    return np.vecdot(rows, rows)  # type: ignore[no-any-return]


def atoms(n: int, rng: Generator) -> Instance:
    """The Lennard-Jones energy of a cluster of atoms of slightly different sizes."""
    # x holds every atom's first coordinate, then every second, then every third.
    first, second = np.triu_indices(n // 3, 1)
    radii = rng.uniform(0.47, 0.53, n // 3)
    contact = (radii[first] + radii[second]) ** 2
    corner = np.repeat(rng.uniform(1, 3, 3), n // 3)

    def cost(x: Floats) -> Floats:
        places = np.ascontiguousarray(x.T).reshape(3, n // 3, -1)
        gaps = places.take(first, axis=1) - places.take(second, axis=1)
        gaps *= gaps
        near = contact[:, None] / (gaps[0] + gaps[1] + gaps[2])
        near *= near * near  # (sigma / r)⁶ for each pair of atoms.
        energy: Floats = 4 * (near * (near - 1)).sum(axis=0)
        return energy

    return Instance(cost, Box(corner, corner + 1.6 * (n / 3) ** (1 / 3)))


def network(n: int, rng: Generator) -> Instance:
    """Fitting a network with one hidden layer to the outputs of another of its shape."""
    # x holds 6 input weights and a bias for each hidden unit, then their output weights, then the output's bias.
    hidden = (n - 1) // 8
    inputs = np.vstack((rng.normal(size=(6, 150)), np.ones(150)))

    def outputs(x: Floats) -> Floats:
        units = np.tanh(x[:, : 7 * hidden].reshape(-1, 7) @ inputs).reshape(len(x), hidden, -1)
        return (x[:, None, 7 * hidden : 8 * hidden] @ units)[:, 0] + x[:, -1:]

    teacher = rng.uniform(-1.2, 1.2, n)
    targets = outputs(teacher[None])
    return Instance(lambda x: _squares(outputs(x) - targets) / 150, Box.cube(-3, 3, n), teacher, 0.0)


def control(n: int, rng: Generator) -> Instance:
    """Steering a vehicle with drag and saturating thrust through waypoints and around obstacles."""
    steps = n // 2  # x holds the thrust at each step along one axis, then along the other.
    delay = np.arange(steps) - np.arange(steps)[:, None]
    # How far a unit of thrust at one step has moved the vehicle at each later one.
    response = np.where(delay >= 0, 1 - np.exp(-4 * (np.abs(delay) + 1) / steps), 0) * 12 / steps
    times = np.arange(1, 6) * steps // 5 - 1
    waypoints = rng.uniform(-1, 1, (2, 5)).cumsum(axis=1) + np.array([[0.8], [0.3]]) * np.arange(1, 6)
    obstacles = (waypoints[:, 1:] + waypoints[:, :-1]).T / 2 + rng.normal(0, 0.05, (4, 2))

    def cost(x: Floats) -> Floats:
        path = (np.tanh(x).reshape(-1, steps) @ response).reshape(len(x), 2, steps)
        missed = ((path[:, :, times] - waypoints) ** 2).sum(axis=(1, 2))
        clearance = ((path[:, None] - obstacles[:, :, None]) ** 2).sum(axis=2)
        danger = (1 / (1 + 25 * clearance) ** 2).sum(axis=(1, 2))
        jerk = (np.diff(x.reshape(len(x), 2, steps)) ** 2).sum(axis=(1, 2))
        return 50 * missed + (30 * danger + _squares(x)) / steps + 0.2 * jerk  # type: ignore[no-any-return]

    return Instance(cost, Box.cube(-3, 3, n))


def sensors(n: int, rng: Generator) -> Instance:
    """Locating sensors in a plane from their distances to their neighbours and to a few anchors."""
    count = n // 2
    places = rng.random((2, count + 10))  # The last 10 are the anchors, whose places are known.
    distances = np.hypot(*(places[:, :count, None] - places[:, None]))
    # Each sensor measures the distance to its 8 nearest neighbours.
    first = np.repeat(np.arange(count), 8)
    second = distances.argsort(axis=1)[:, 1:9].ravel()
    measured = distances[first, second]
    anchors = places[:, count:]

    def cost(x: Floats) -> Floats:
        guess = np.concatenate((x.reshape(-1, 2, count), np.broadcast_to(anchors, (len(x), 2, 10))), axis=2)
        gaps = guess.take(first, axis=2) - guess.take(second, axis=2)
        gaps *= gaps
        return _squares(np.sqrt(gaps[:, 0] + gaps[:, 1]) - measured)

    return Instance(cost, Box.cube(0, 1, n), places[:, :count].ravel(), 0.0)


def deblur(n: int, rng: Generator) -> Instance:
    """Restoring a blurred, noisy bar code; most of the optimum lies on the bounds."""
    code = (np.cumsum(rng.random(n) < 0.12) % 2).astype(float)
    blur = np.exp(-0.5 * ((np.arange(n) - np.arange(0, n, 2)[:, None]) / 2.5) ** 2).T
    blur[blur < 1e-12] = 0
    blur /= blur.sum(axis=0)
    seen = (1.1 * code - 0.05) @ blur + rng.normal(0, 0.02, n // 2)
    return Instance(lambda x: _squares(x @ blur - seen) + 0.002 * _squares(np.diff(x)), Box.cube(0, 1, n))
