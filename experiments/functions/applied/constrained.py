"""Applied problems with constraints, with 50 to 1,000 variables in steps of ten.

No optimum is known. Each has a rough first guess, such as an engineer would make, which need not be feasible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.problem.outputs import Outputs
from experiments.functions.benchmark import OutputsBenchmark
from experiments.grid.seeds import stream

DIMENSIONS = range(50, 1001, 10)


@dataclass(frozen=True)
class ConstrainedInstance:
    """A function that gives the cost and the constraints of each row of a batch, its box, and a first guess."""

    outputs: Callable[[Floats], Outputs]
    box: Box
    guess: Floats


def truss(n: int, rng: Generator) -> ConstrainedInstance:
    """The lightest cross-braced bridge whose stresses and deflections stay within limits."""
    from scipy import sparse
    from scipy.linalg import solveh_banded

    # x holds the cross-sections of five bars for each bay. Node 2k is on the deck, and node 2k + 1 above it.
    bays = n // 5
    nodes = np.zeros((2 * bays + 2, 2))
    nodes[:, 0] = np.repeat(np.arange(bays + 1), 2)
    nodes[1::2, 1] = rng.uniform(0.8, 1.2, bays + 1)
    bars_of_a_bay = np.array([(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)])
    first, second = (2 * np.arange(bays)[:, None, None] + bars_of_a_bay).reshape(n, 2).T
    spans = nodes[second] - nodes[first]
    lengths = np.hypot(*spans.T)

    # The left end is fixed to a wall, and every fifth node of the deck rests on a pier.
    is_free = np.ones(nodes.shape, dtype=bool)
    is_free[:2] = False
    is_free[10::10, 1] = False
    loads = np.zeros(nodes.shape)
    loads[0::2, 1] = -rng.uniform(0.5, 1.5, bays + 1)
    loads[1::2, 0] = rng.normal(0, 0.1, bays + 1)
    is_deflection = np.zeros(nodes.shape, dtype=bool)
    is_deflection[0::2, 1] = True

    elongation = np.zeros((n, *nodes.shape))  # Of each bar, for a unit displacement of each node.
    elongation[np.arange(n), second] = spans / lengths[:, None]
    elongation[np.arange(n), first] = -spans / lengths[:, None]
    elongation = elongation[:, is_free]
    strain = sparse.csr_array(elongation / lengths[:, None])
    # The stiffness matrix has eight diagonals on and below its main one, and each entry is linear in x.
    diagonals = [elongation * np.pad(elongation[:, k:], ((0, 0), (0, k))) / lengths[:, None] for k in range(8)]
    stiffness = sparse.vstack([sparse.csr_array(diagonal.T) for diagonal in diagonals], format="csr")
    forces, deflections = loads[is_free], is_deflection[is_free]

    def outputs(x: Floats) -> Outputs:
        bands = (stiffness @ x.T).T.reshape(len(x), 8, -1)
        displacements = np.array([solveh_banded(band, forces, lower=True, check_finite=False) for band in bands])
        stresses = (strain @ displacements.T).T
        limits = (stresses - 1, -stresses / 0.7 - 1, -displacements[:, deflections] / 5 - 1)
        return Outputs(value=np.vecdot(x, lengths), inequalities=np.hstack(limits))

    return ConstrainedInstance(outputs, Box.cube(0.05, 8, n), guess=np.ones(n))


def dispatch(n: int, rng: Generator) -> ConstrainedInstance:
    """Scheduling ten generators with valve points and ramp limits to meet each hour's demand and losses."""
    hours = n // 10  # x holds the output of each generator in the first hour, then in the second, and so on.
    most = rng.uniform(1, 5, 10)
    least = most * rng.uniform(0.15, 0.3, 10)
    ramps = most * rng.uniform(0.1, 0.25, 10)
    linear, quadratic = rng.uniform(8, 14, 10), rng.uniform(1, 3, 10) / most
    ripple, frequency = most * rng.uniform(0.1, 0.3, 10), rng.uniform(6, 12, 10) / most
    coupling = rng.uniform(0, 1, (10, 10))
    losses = (coupling @ coupling.T / 10 + np.eye(10)) * 0.1 / most.sum()
    phases = 2 * np.pi * (np.arange(hours) / 24 + rng.random())
    demand = most.sum() * (0.6 + 0.2 * np.sin(phases) + rng.uniform(-0.02, 0.02, hours))

    def outputs(x: Floats) -> Outputs:
        power = x.reshape(len(x), hours, 10)
        fuel = power * (linear + quadratic * power) + ripple * np.abs(np.sin(frequency * (power - least)))
        balance = power.sum(axis=2) - np.vecdot(power @ losses, power) - demand
        changes = np.diff(power, axis=1)
        too_fast = np.hstack((changes - ramps, -changes - ramps)).reshape(len(x), -1)
        return Outputs(value=fuel.sum(axis=(1, 2)), inequalities=too_fast, equalities=balance)

    guess = np.outer(demand, most / most.sum()).ravel()  # Shares by capacity, without the losses.
    return ConstrainedInstance(outputs, Box(np.tile(least, hours), np.tile(most, hours)), guess)


def trajectory(n: int, rng: Generator) -> ConstrainedInstance:
    """Driving a cart past two obstacles to a goal with the least effort, with its dynamics as equalities."""
    steps = n // 5  # For each step, x holds the position and heading at its end, and its speed and rate of turn.
    duration = 10 / steps
    start = np.array([0.0, 0.0, rng.uniform(-1, 1)])
    goal = np.array([rng.uniform(8, 9), rng.uniform(-2, 2), rng.uniform(-1, 1)])
    obstacles = np.outer([0.33, 0.67], goal[:2]) + rng.uniform(-0.5, 0.5, (2, 2))
    radii = rng.uniform(0.8, 1.2, 2)
    current = rng.uniform(0.1, 0.3)  # A sideways drift that varies along the way.

    def outputs(x: Floats) -> Outputs:
        rows = x.reshape(len(x), steps, 5)
        after, speed, turn = rows[:, :, :3], rows[:, :, 3], rows[:, :, 4]
        before = np.concatenate((np.broadcast_to(start, (len(x), 1, 3)), after[:, :-1]), axis=1)
        middle = (before + after) / 2
        drift = current * np.sin(middle[:, :, 0])
        rates = np.stack((speed * np.cos(middle[:, :, 2]), speed * np.sin(middle[:, :, 2]) + drift, turn), axis=2)
        defects = (after - before - duration * rates).reshape(len(x), -1)
        intrusion = radii**2 - ((after[:, :, None, :2] - obstacles) ** 2).sum(axis=3)
        return Outputs(
            value=duration * (speed**2 + 2 * turn**2).sum(axis=1),
            inequalities=intrusion.reshape(len(x), -1),
            equalities=np.hstack((defects, after[:, -1] - goal)),
        )

    box = Box(np.tile([-1, -4, -2, 0, -1.5], steps), np.tile([10, 4, 2, 2.5, 1.5], steps))
    straight_line = np.linspace(start, goal, steps + 1)[1:]
    guess = np.column_stack((straight_line, np.ones(steps), np.zeros(steps))).ravel()
    return ConstrainedInstance(outputs, box, guess)


def packing(n: int, rng: Generator) -> ConstrainedInstance:
    """Stacking unequal discs in a narrow bin, in a given order, with the lowest centre of mass."""
    count = n // 2  # x holds each disc's distance from the left wall, then each disc's height.
    radii = rng.uniform(0.4, 0.6, count)
    width = 2.2
    # The bin is so narrow that discs more than six places apart in the order cannot touch.
    first = np.concatenate([np.arange(count - gap) for gap in range(1, 7)])
    second = np.concatenate([np.arange(gap, count) for gap in range(1, 7)])
    contact = radii[first] + radii[second]
    masses = radii**2 / (radii**2).sum()

    def outputs(x: Floats) -> Outputs:
        across, height = x[:, :count], x[:, count:]
        overlap = contact - np.hypot(across[:, first] - across[:, second], height[:, first] - height[:, second])
        return Outputs(value=np.vecdot(height, masses), inequalities=np.hstack((overlap, -np.diff(height))))

    in_one_column = 2 * radii.cumsum()
    box = Box(np.tile(radii, 2), np.concatenate((width - radii, in_one_column + 1)))
    guess = np.concatenate((rng.uniform(radii, width - radii), 0.6 + 0.6 * np.arange(count)))
    return ConstrainedInstance(outputs, box, guess)


MAKERS = {f"constrained-{maker.__name__}": maker for maker in (truss, dispatch, trajectory, packing)}


def check_dimension(name: str, dimension: int) -> None:
    """Raise ValueError unless the families exist in this dimension."""
    if dimension not in DIMENSIONS:
        allowed = f"{DIMENSIONS[0]}, {DIMENSIONS[1]}, ... or {DIMENSIONS[-1]:,}"
        raise ValueError(f"{name} takes {allowed} dimensions, not {dimension:,}")


def make_constrained(name: str, dimension: int, seed: int) -> OutputsBenchmark:
    """Return a family's instance for a dimension and a seed."""
    instance = MAKERS[name](dimension, stream("applied", name, seed))
    return OutputsBenchmark(name, instance.box, instance.outputs, None, x0=instance.guess)
