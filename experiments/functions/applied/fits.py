"""Calibrations: problems that return residuals, and come with a first guess.

The data of each are its own simulator's outputs at a hidden point, so the minimum is 0 there.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box


class Calibration(NamedTuple):
    """A simulator that takes a point per row and returns a row of readings for each, and how its fit is posed."""

    simulate: Callable[[Floats], Floats]
    box: Box
    truth: Floats
    keywords: dict[str, Any]
    """Those of `Problem`."""


def diffusion(n: int, rng: Generator) -> Calibration:
    """A plate's diffusion coefficients, from sensors' readings soon after it was heated unevenly."""
    side = round(n**0.5)
    trials, time_steps, time_step = 3, 3, 0.05
    heatings = rng.random((trials, side, side))
    has_sensor = np.indices((side, side)).sum(axis=0) % 2 == 0

    def simulate(x: Floats) -> Floats:
        field = x.reshape(-1, 1, side, side)
        # Between two cells, heat flows by the harmonic mean of their coefficients. None leaves the plate.
        downwards = 2 / (1 / field[:, :, 1:] + 1 / field[:, :, :-1])
        across = 2 / (1 / field[..., 1:] + 1 / field[..., :-1])
        heat = np.tile(heatings, (len(x), 1, 1, 1))
        for _ in range(time_steps):
            flow_up = time_step * downwards * np.diff(heat, axis=2)
            flow_left = time_step * across * np.diff(heat, axis=3)
            heat[:, :, :-1] += flow_up
            heat[:, :, 1:] -= flow_up
            heat[..., :-1] += flow_left
            heat[..., 1:] -= flow_left
        return heat[:, :, has_sensor].reshape(len(x), -1)

    # The true field is smooth in its logarithm: a sum of bumps.
    cells = np.indices((side, side)).reshape(2, -1).T / side
    distances = np.linalg.norm(cells[:, None] - rng.random((12, 2)), axis=2)
    truth = 0.7 * np.exp(1.5 * np.tanh(np.exp(-np.square(distances / 0.15)) @ rng.normal(size=12)))
    return Calibration(simulate, Box.cube(0.05, 4, n), truth, {"x0": np.ones(n), "log_scale": True})


def reactions(n: int, rng: Generator) -> Calibration:
    """A reaction network's rate constants, from concentrations over time."""
    species, trials, samples, steps_per_sample, time_step = n // 3, 2, 6, 8, 0.02
    # Every species is the first reactant of three reactions. Half are A + B -> C + D, and the others A -> C.
    first = np.arange(n) % species
    others = np.array([rng.choice(species - 1, 3, replace=False) for _ in range(n)])
    second, product, by_product = ((first[:, None] + 1 + others) % species).T
    is_bimolecular = rng.random(n) < 0.5
    one_of = np.eye(species)
    changes = one_of[product] - one_of[first] + is_bimolecular[:, None] * (one_of[by_product] - one_of[second])
    mixtures = rng.uniform(0, 1, (trials, species))

    def simulate(x: Floats) -> Floats:
        amounts = np.tile(mixtures, (len(x), 1, 1))
        readings = []
        for _ in range(samples):
            for _ in range(steps_per_sample):  # Euler's method, on the law of mass action.
                rates = x[:, None] * amounts[..., first] * np.where(is_bimolecular, amounts[..., second], 1.0)
                amounts = amounts + time_step * rates @ changes
            readings.append(amounts.reshape(len(x), -1))
        return np.hstack(readings)

    truth = 10 ** rng.uniform(-1.3, 0.7, n)
    return Calibration(simulate, Box.cube(0.01, 10, n), truth, {"x0": np.ones(n), "log_scale": True})


def spectrum(n: int, rng: Generator) -> Calibration:
    """The heights, positions and widths of a spectrum's overlapping peaks."""
    peaks = n // 3  # x holds every peak's height, then every position, then every width.
    channels = np.linspace(-1, peaks, 5 * n)

    def simulate(x: Floats) -> Floats:
        heights, positions, widths = x.reshape(-1, 3, peaks, 1).transpose(1, 0, 2, 3)
        lorentzians: Floats = heights / (1 + np.square((channels - positions) / widths))
        return np.asarray(lorentzians.sum(axis=1))

    ones, nominal = np.ones(peaks), np.arange(peaks, dtype=float)
    box = Box(np.concatenate((0 * ones, nominal - 1, 0.05 * ones)), np.concatenate((5 * ones, nominal + 1, 2 * ones)))
    offsets = rng.uniform(-0.35, 0.35, peaks)
    truth = np.concatenate((rng.uniform(0.3, 3, peaks), nominal + offsets, rng.uniform(0.15, 0.6, peaks)))
    return Calibration(simulate, box, truth, {"x0": np.concatenate((ones, nominal, 0.4 * ones))})
