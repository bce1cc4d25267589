"""The problems that are measured, by name. A name with a colon has a dimension after it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import ccpso
from algorithms.arrays import Floats, Indices, Scorer
from benchmarks.portfolio import cases
from experiments.functions.parts.noisy import Noisy
from experiments.functions.rotations import random_rotation

CEC2011 = tuple(f"cec2011-{number}" for number in (2, 5, 6, 7, 9, 11, 12, 16, 17, 18, 19, 21, 22))
"""The problems of CEC 2011 that have at least 20 variables, but for 20, which has the values of 18."""
TRAJECTORIES = ("trajectory-cassini1", "trajectory-rosetta", "trajectory-tandem")

_TANDEM_SEQUENCE = 5
"""Which sequence of planets the Tandem mission flies by."""
_CASES = {"steps": "a step function of 5 variables", "integer-bowl": "a bowl of 2 integers and 2 reals"}
_BLOCK_SIZE = 10
_FAILURE_RATE = 0.01
FLAWS: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "exact": lambda values, rng: values,
    "float32": lambda values, rng: values.astype(np.float32).astype(np.float64),
    "six-digits": lambda values, rng: np.array([float(f"{value:.6g}") for value in values]),
    "failing": lambda values, rng: np.where(rng.random(len(values)) < _FAILURE_RATE, np.nan, values),
}
"""What a simulator may do to its values."""


class Instance(NamedTuple):
    """A function of rows in a box."""

    function: Scorer
    bounds: Floats
    minimum: float = 0.0
    """Is subtracted from the values. It is 0 if the minimum is not known."""
    keywords: Mapping[str, Any] | None = None
    noise_free: Scorer | None = None
    groups: list[Indices] | None = None


def make(name: str, seed: int) -> Instance:
    """Return `cec2011-K`, a trajectory, a small case, `blocks-FLAW:N`, `weighted:N`, `quadratic:N` or a built-in."""
    name, _, size = name.partition(":")
    family, _, member = name.partition("-")
    if family == "cec2011":
        return _real(int(member))
    if family == "trajectory":
        return _trajectory(member)
    if name in _CASES:
        return _case(_CASES[name])
    if family == "blocks":
        return _blocks(member, int(size), _BLOCK_SIZE, 1e4, seed)
    if family == "weighted":
        return _blocks("exact", int(size), _BLOCK_SIZE, 1e4, seed, weight_range=1e24)
    if family == "quadratic":
        return _blocks("exact", int(size), int(size), 1e2, seed)
    function = ccpso.make_function(name, int(size) if size else None, seed=seed)
    noise_free = function.function.noise_free.values if isinstance(function.function, Noisy) else None
    return Instance(function, np.array(function.bounds), function.optimal_value or 0.0, function.keywords, noise_free)


def _case(title: str) -> Instance:
    posed = cases.CASES[title].pose()
    return Instance(lambda rows: np.array([*map(posed.function, rows)]), np.array(posed.bounds), 0.0, posed.keywords)


def _real(number: int) -> Instance:
    import minionpy

    problem = minionpy.CEC2011Functions(number)
    return Instance(lambda rows: np.array(problem.evaluate(rows.tolist())), np.array(problem.get_bounds()))


def _trajectory(mission: str) -> Instance:
    from fcmaes import astro

    problem = {"cassini1": astro.Cassini1(), "rosetta": astro.Rosetta(), "tandem": astro.Tandem(_TANDEM_SEQUENCE)}[
        mission
    ]
    bounds = np.column_stack((problem.bounds.lb, problem.bounds.ub))
    return Instance(lambda rows: np.array([problem.fun(x) for x in np.ascontiguousarray(rows)]), bounds)


def _blocks(flaw: str, n: int, size: int, condition: float, seed: int, weight_range: float = 1.0) -> Instance:
    """Return a sum of rotated quadratics of `size` variables each, shuffled and shifted."""
    rng = np.random.default_rng([seed, n])
    scales = np.geomspace(1, np.sqrt(condition), size)
    matrices = np.array([random_rotation(size, rng) * scales for _ in range(n // size)])
    matrices *= np.geomspace(1, np.sqrt(weight_range), len(matrices))[:, None, None]
    optimum, groups = rng.uniform(-4, 4, n), rng.permutation(n).reshape(-1, size)

    def function(x: Floats) -> Floats:
        z = (x - optimum)[:, groups].transpose(1, 0, 2) @ matrices
        return FLAWS[flaw](np.square(z).sum(axis=(0, 2)), rng)

    return Instance(function, np.tile([-5.0, 5.0], (n, 1)), groups=list(groups))
