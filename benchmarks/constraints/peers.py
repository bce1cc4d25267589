"""SciPy's and pycma's constrained solvers, set up as an expert would and cut off at the budget.

Each works in the unit cube, with every output divided by the length of its gradient at the start. When it ends by
itself, it is restarted near the first guess. The cost and the constraints of one point count as one evaluation.
"""

import contextlib
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.problem.outputs import Outputs

TOLERANCE = 1e-6
"""The largest violation of a feasible point, as in `minimize`."""
TIME_LIMITS = {"COBYLA": 90.0}
"""The CPU seconds after which a run is cut off. SciPy's COBYLA is written in Python, and slow with many constraints."""
_DIFFERENCE_STEP = 1.5e-8
_RESTART_SPREAD = 0.05
_REMEMBERED_PER_VARIABLE = 4
"""So many points are cached, since the solvers ask for the cost and the constraints in separate passes."""


class _BudgetSpent(Exception):
    pass


class Counted:
    """A problem in the unit cube that counts distinct points and keeps the best, feasible points first."""

    def __init__(self, outputs: Callable[[Floats], Outputs], box: Box, budget: int, seconds: float) -> None:
        self._outputs = outputs
        self._deadline = time.process_time() + seconds
        self.box = box
        self.budget = budget
        self.evaluations = 0
        self.value = math.inf
        self.violation = math.inf
        self._cache: dict[bytes, tuple[Floats, ...]] = {}

    def __call__(self, u: Floats) -> tuple[Floats, ...]:
        """Return the cost, the inequalities and the equalities. A point outside the cube is moved onto it."""
        u = np.clip(u, 0, 1)
        key = u.tobytes()
        if key not in self._cache:
            if len(self._cache) > _REMEMBERED_PER_VARIABLE * len(u):
                del self._cache[next(iter(self._cache))]
            self._cache[key] = self._evaluate(u)
        return self._cache[key]

    def scaled_at(self, start: Floats) -> Callable[[Floats], list[Floats]]:
        """Return this function with each output divided by the length of its gradient at `start`."""
        here = self(start)
        steps = np.where(start < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        moved = [self(point) for point in start + np.diag(steps)]
        scales = []
        for kind, values in enumerate(here):
            changes = np.array([each[kind] for each in moved]) - values
            lengths = np.linalg.norm(changes, axis=0) / _DIFFERENCE_STEP
            scales.append(np.where(lengths > 0, lengths, 1.0))
        return lambda u: [values / scale for values, scale in zip(self(u), scales, strict=True)]

    def _evaluate(self, u: Floats) -> tuple[Floats, ...]:
        if self.evaluations == self.budget or time.process_time() > self._deadline:
            raise _BudgetSpent
        self.evaluations += 1
        outputs = self._outputs((self.box.lower + u * self.box.width)[None])
        g = np.empty(0) if outputs.inequalities is None else outputs.inequalities[0]
        h = np.empty(0) if outputs.equalities is None else outputs.equalities[0]
        value, violation = float(outputs.value[0]), float(max(g.max(initial=0), np.abs(h).max(initial=0)))
        if (max(violation, TOLERANCE), value) < (max(self.violation, TOLERANCE), self.value):
            self.value, self.violation = value, violation
        return outputs.value, g, h


def _scipy(problem: Counted, start: Floats, method: str, options: dict[str, Any]) -> None:
    from scipy.optimize import minimize

    scaled = problem.scaled_at(start)
    constraints = [{"type": "ineq", "fun": lambda u: -scaled(u)[1]}]
    if method == "COBYLA":  # Before SciPy 1.16 it takes only inequalities; later it makes the same pairs itself.
        constraints.append({"type": "ineq", "fun": lambda u: np.concatenate((scaled(u)[2], -scaled(u)[2]))})
    elif len(scaled(start)[2]):
        constraints.append({"type": "eq", "fun": lambda u: scaled(u)[2]})
    bounds = [(0, 1)] * len(start)
    minimize(lambda u: scaled(u)[0][0], start, method=method, bounds=bounds, constraints=constraints, options=options)


def slsqp(problem: Counted, start: Floats, rng: Generator) -> None:
    """Run SciPy's SLSQP on its own forward differences."""
    _scipy(problem, start, "SLSQP", {"maxiter": problem.budget, "ftol": 1e-10})


def cobyla(problem: Counted, start: Floats, rng: Generator) -> None:
    """Run SciPy's COBYLA."""
    _scipy(problem, start, "COBYLA", {"maxiter": 2 * problem.budget, "rhobeg": 0.2, "tol": 1e-9})


def fmin_con2(problem: Counted, start: Floats, rng: Generator) -> None:
    """Run pycma's CMA-ES with an augmented Lagrangian, which scales the outputs itself.

    It takes only inequalities, so an equality becomes two, each with half of the tolerance. It first looks for a
    feasible point, since it otherwise approaches from outside and has none when the budget ends.
    """
    import cma

    def cost(u: Floats) -> float:
        return float(problem(u)[0][0])

    def constraints(u: Floats) -> Floats:
        _, g, h = problem(u)
        return np.concatenate((g, h - TOLERANCE / 2, -h - TOLERANCE / 2))

    options = {"bounds": [0, 1], "seed": int(rng.integers(1, 2**31)), "verbose": -9}
    cma.fmin_con2(
        cost, start, 0.1, constraints, find_feasible_first=True, options=options, kwargs_confit={"logging": 0}
    )


PEERS = {"SLSQP": slsqp, "COBYLA": cobyla, "fmin_con2": fmin_con2}


def run_peer(name: str, problem: Counted, x0: Floats, rng: Generator) -> None:
    """Run a peer from `x0`, and then from random points around it, until the budget is spent."""
    start = first = (x0 - problem.box.lower) / problem.box.width
    with contextlib.suppress(_BudgetSpent), warnings.catch_warnings(action="ignore"):
        while True:
            PEERS[name](problem, start, rng)
            start = np.clip(rng.normal(first, _RESTART_SPREAD), 0, 1)


def slsqp_as_given(function: Callable[[Floats], Outputs], x0: Floats, bounds: Any, budget: int) -> None:
    """Run SLSQP once on a function of one point, in the user's own variables and units."""
    from scipy.optimize import minimize

    cache: dict[bytes, Outputs] = {}

    def outputs(x: Floats) -> Outputs:
        if x.tobytes() not in cache:
            if len(cache) == budget:
                raise _BudgetSpent
            cache[x.tobytes()] = function(x.copy())
        return cache[x.tobytes()]

    constraints = []
    if outputs(x0).inequalities is not None:
        constraints.append({"type": "ineq", "fun": lambda x: -np.asarray(outputs(x).inequalities)})
    if outputs(x0).equalities is not None:
        constraints.append({"type": "eq", "fun": lambda x: outputs(x).equalities})
    options = {"maxiter": budget, "ftol": 1e-12}
    with contextlib.suppress(_BudgetSpent), warnings.catch_warnings(action="ignore"):
        minimize(
            lambda x: outputs(x).value, x0, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        )
