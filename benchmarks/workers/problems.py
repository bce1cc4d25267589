"""Six plain, six fitted and six constrained problems of 5 to 100 variables.

Most are small instances of the built-in applied problems. Each seed gives another instance or start.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats
from algorithms.problem.outputs import Outputs
from benchmarks.constraints.classics import CLASSICS
from experiments.functions.applied import awkward, constrained, fits, smooth
from experiments.functions.applied.instance import Instance
from experiments.functions.rotations import random_rotation
from experiments.grid.seeds import stream

FEASIBLE_UP_TO = 1e-6
_TIGHT, _LOOSE = 1e-4, 1e-2
"""The share of the way from the first value to the minimum that may be left. It is loose on kinks and many minima."""


class Task(NamedTuple):
    """A function that gives the `Outputs` of each row, with its bounds and its start."""

    outputs: Callable[[Floats], Outputs]
    bounds: Floats
    x0: Floats
    log_scale: bool = False
    minimum: float | None = None
    """None if it is not known."""


class Entry(NamedTuple):
    """A problem of the comparison."""

    kind: str
    make: Callable[[Generator], Task]
    share_left: float = _TIGHT


def costs_and_violations(outputs: Outputs) -> tuple[Floats, Floats]:
    """Return the cost of each row, and by how much it violates its constraints at most."""
    costs = outputs.value if outputs.residuals is None else np.square(outputs.residuals).sum(axis=1)
    violations = np.zeros(len(costs))
    if outputs.inequalities is not None:
        violations = np.maximum(violations, outputs.inequalities.max(axis=1))
    if outputs.equalities is not None:
        violations = np.maximum(violations, np.abs(outputs.equalities).max(axis=1))
    return costs, violations


def are_feasible(violations: Floats) -> Flags:
    """Return which rows count as feasible."""
    return violations <= FEASIBLE_UP_TO


def _plain(maker: Callable[[int, Generator], Instance], n: int, rng: Generator) -> Task:
    instance = maker(n, rng)
    bounds = np.column_stack((instance.box.lower, instance.box.upper))
    x0 = instance.box.sample(1, rng)[0]
    return Task(lambda x: Outputs(instance.cost(x)), bounds, x0, minimum=instance.optimal_value)


def _valley(x: Floats) -> Floats:
    return np.hstack((10 * (x[:, 1:] - x[:, :-1] ** 2), 1 - x[:, :-1]))


def _rosenbrock(n: int, rng: Generator, *, is_fit: bool = False) -> Task:
    def outputs(x: Floats) -> Outputs:
        return Outputs(residuals=_valley(x)) if is_fit else Outputs(np.square(_valley(x)).sum(axis=1))

    x0 = np.resize([-1.2, 1.0], n) + rng.uniform(-0.1, 0.1, n)
    return Task(outputs, np.tile([-5.0, 5.0], (n, 1)), x0, minimum=0.0)


def _ackley(n: int, rng: Generator) -> Task:
    optimum, rotation = rng.uniform(-4, 4, n), random_rotation(n, rng)

    def outputs(x: Floats) -> Outputs:
        z = (x - optimum) @ rotation
        funnel = 20 - 20 * np.exp(-0.2 * np.sqrt(np.square(z).mean(axis=1)))
        return Outputs(funnel + np.e - np.exp(np.cos(2 * np.pi * z).mean(axis=1)))

    return Task(outputs, np.tile([-5.0, 5.0], (n, 1)), rng.uniform(-5, 5, n), minimum=0.0)


def _calibration(maker: Callable[[int, Generator], fits.Calibration], n: int, rng: Generator) -> Task:
    simulate, box, truth, keywords = maker(n, rng)
    readings, bounds = simulate(truth[None]), np.column_stack((box.lower, box.upper))
    return Task(lambda x: Outputs(residuals=simulate(x) - readings), bounds, minimum=0.0, **keywords)


def _design(maker: Callable[[int, Generator], constrained.ConstrainedInstance], n: int, rng: Generator) -> Task:
    instance = maker(n, rng)
    return Task(instance.outputs, np.column_stack((instance.box.lower, instance.box.upper)), instance.guess)


def _classic(name: str, rng: Generator) -> Task:
    """Return a problem of Hock and Schittkowski from near its usual start, with any open bound at 10."""
    function, start, stated, minimum = CLASSICS[name]

    def outputs(x: Floats) -> Outputs:
        rows = [vars(function(point)) for point in x]
        return Outputs(**{key: np.array([row[key] for row in rows]) for key in rows[0] if rows[0][key] is not None})

    bounds = np.array(stated or [(-10, 10)] * len(start), float)
    x0 = np.clip(start * rng.uniform(0.9, 1.1, len(start)), *bounds.T)
    return Task(outputs, bounds, x0, minimum=minimum)


PROBLEMS = {
    "rosenbrock-5": Entry("plain", partial(_rosenbrock, 5)),
    "ackley-8": Entry("plain", partial(_ackley, 8), _LOOSE),
    "minimax-10": Entry("plain", partial(_plain, awkward.minimax, 10), _LOOSE),
    "network-17": Entry("plain", partial(_plain, smooth.network, 17)),
    "control-40": Entry("plain", partial(_plain, smooth.control, 40)),
    "deblur-100": Entry("plain", partial(_plain, smooth.deblur, 100)),
    "rosenbrock-fit-5": Entry("fitted", partial(_rosenbrock, 5, is_fit=True)),
    "spectrum-9": Entry("fitted", partial(_calibration, fits.spectrum, 9)),
    "reactions-15": Entry("fitted", partial(_calibration, fits.reactions, 15)),
    "spectrum-30": Entry("fitted", partial(_calibration, fits.spectrum, 30)),
    "reactions-60": Entry("fitted", partial(_calibration, fits.reactions, 60)),
    "diffusion-100": Entry("fitted", partial(_calibration, fits.diffusion, 100)),
    "hs77-5": Entry("constrained", partial(_classic, "HS77")),
    "hs100-7": Entry("constrained", partial(_classic, "HS100")),
    "packing-10": Entry("constrained", partial(_design, constrained.packing, 10), _LOOSE),
    "truss-25": Entry("constrained", partial(_design, constrained.truss, 25)),
    "dispatch-40": Entry("constrained", partial(_design, constrained.dispatch, 40), _LOOSE),
    "trajectory-100": Entry("constrained", partial(_design, constrained.trajectory, 100), _LOOSE),
}


def make(problem: str, seed: int) -> Task:
    """Return an instance of a problem."""
    return PROBLEMS[problem].make(stream("workers", problem, seed))
