"""Applied problems with kinks, steps, noise, undefined regions, or another trait that textbook functions lack.

The numbers are explained in comments and have no names, since the code of the cost functions enters run ids.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from experiments.functions.applied.instance import Instance
from experiments.functions.rotations import random_rotation


def minimax(n: int, rng: Generator) -> Instance:
    """The largest error of a linear model with more data than coefficients: not smooth."""
    design = rng.normal(size=(n, 3 * n)) / np.sqrt(n)  # Three observations per coefficient.
    # The true coefficients are within 3 of zero, and each observation is off by up to 0.1.
    data = rng.uniform(-3, 3, n) @ design + rng.uniform(-0.1, 0.1, 3 * n)
    return Instance(lambda x: np.abs(x @ design - data).max(axis=1), Box.cube(-5, 5, n))


def dispatch(n: int, rng: Generator) -> Instance:
    """The fuel cost of generators with valve points, which share one demand: rugged, with kinks."""
    lowest = rng.uniform(20, 120, n)  # Each generator's least output, in MW. Its range is 80 to 380 MW.
    box = Box(lowest, lowest + rng.uniform(80, 380, n))
    linear = rng.uniform(6, 12, n)  # The two coefficients of each generator's smooth cost.
    quadratic = rng.uniform(0.001, 0.02, n)
    ripple = rng.uniform(100, 300, n)  # The extra cost halfway between two valve points.
    spacing = rng.uniform(35, 90, n)  # The output between two valve points.
    demand = (lowest + 0.62 * box.width).sum()  # 62% of the range, so that the centre of the box does not meet it.

    def cost(x: Floats) -> Floats:
        valves = (x - lowest) / spacing
        valves -= np.floor(valves)
        # An arch between valve points: v(1 - v) peaks at 1/4, hence the 4.
        fuel = x @ linear + (x * x) @ quadratic + (valves * (1 - valves)) @ (4 * ripple)
        # Missing the demand costs a quadratic penalty.
        return fuel + 0.5 / n * (x.sum(axis=1) - demand) ** 2  # type: ignore[no-any-return]

    return Instance(cost, box)


def plateaus(n: int, rng: Generator) -> Instance:
    """Matching a profile with settings that click into whole steps and spill onto their neighbours."""
    wanted = rng.integers(2, 39, n).astype(float)  # Of the steps 0 to 40, and clear of both ends.
    weights = rng.uniform(0.2, 5, n)

    def cost(x: Floats) -> Floats:
        off = np.floor(x) - wanted
        # 40% of each error spills onto either neighbour. The 250 only keeps the minimum away from zero.
        felt = off + 0.4 * (np.roll(off, 1, axis=1) + np.roll(off, -1, axis=1))
        return (felt * felt) @ weights + 250  # type: ignore[no-any-return]

    # The optimum is given as the middle of its plateau.
    return Instance(cost, Box.cube(0, 41, n), wanted + 0.5, 250.0)


def noisy(n: int, rng: Generator) -> Instance:
    """Calibrating a simulation whose misfit is known only to 5%, and to 0.01."""
    optimum = rng.uniform(-4, 4, n)
    mixing = random_rotation(n, rng) * 10 ** np.linspace(-0.5, 0.5, n)  # Sensitivities span a factor of 10.

    def cost(x: Floats) -> Floats:
        return (np.sqrt(1 + ((x - optimum) @ mixing) ** 2) - 1).sum(axis=1)  # type: ignore[no-any-return]

    return Instance(cost, Box.cube(-5, 5, n), optimum, 0.0, noise=(0.05, 0.01))


def scales(n: int, rng: Generator) -> Instance:
    """Fitting rate constants between 1e-8 and 1e8, each known to three decades, from their products."""
    upper = 10 ** rng.uniform(-5, 8, n)
    optimum = upper * 10 ** rng.uniform(-2.5, -0.1, n)  # Inside the three decades below `upper`.
    orders = np.eye(n, 2 * n) * 0.3  # Each constant's exponent in each of 2n measured products.
    for reaction in range(2 * n):  # Each product has three more factors, of the usual orders of reaction.
        orders[rng.choice(n, 3, replace=False), reaction] += rng.choice([-1, 0.5, 1, 2], 3)

    def cost(x: Floats) -> Floats:
        misfit = np.log(x / optimum) @ orders
        return np.vecdot(misfit, misfit)  # type: ignore[no-any-return]

    return Instance(cost, Box(upper / 1000, upper), optimum, 0.0)


def barrier(n: int, rng: Generator) -> Instance:
    """A design that has no value beyond five load limits, which hold in about a tenth of the box."""
    loads = rng.normal(size=(n, 5)) / np.sqrt(n)
    limits = np.full(n, 0.5) @ loads + 0.1  # The centre of the box meets each limit with 0.1 to spare.
    ideal = 0.5 + rng.uniform(-0.35, 0.35, n) + 0.3 * loads.sum(axis=1)  # Pushed towards the limits.
    weights = 10 ** rng.uniform(0, 2, n)

    def cost(x: Floats) -> Floats:
        # A logarithmic barrier of weight 0.05, which is NaN beyond a limit. The 40 only makes good values negative.
        return (x - ideal) ** 2 @ weights - 0.05 * np.log(limits - x @ loads).sum(axis=1) - 40  # type: ignore[no-any-return]

    return Instance(cost, Box.cube(0, 1, n))


def wrapped(n: int, rng: Generator) -> Instance:
    """The logarithm of the total vibration of independent assemblies of twenty variables each."""
    order = rng.permutation(n)
    optimum = rng.uniform(-4, 4, n)
    # Within an assembly, stiffnesses span a factor of 100, and so do the weights of the assemblies.
    modes = np.array([random_rotation(20, rng) * 10 ** np.linspace(0, 2, 20) for _ in range(n // 20)])
    modes *= 10 ** rng.uniform(-1, 1, (n // 20, 1, 1))

    def cost(x: Floats) -> Floats:
        motion = (x - optimum).take(order, axis=1).reshape(len(x), -1, 20).transpose(1, 0, 2) @ modes
        return np.log1p(np.sqrt(np.vecdot(motion, motion).sum(axis=0)))  # type: ignore[no-any-return]

    return Instance(cost, Box.cube(-5, 5, n), optimum, 0.0)
