"""One run of each measurement. Each function takes the columns that identify the run, and returns its results."""

import contextlib
import math
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from benchmarks.constraints.classics import CLASSICS
from benchmarks.constraints.peers import TIME_LIMITS, TOLERANCE, Counted, run_peer, slsqp_as_given
from benchmarks.measurement import OURS, Results
from ccpso import Outputs, minimize
from experiments.functions import make_function

FAMILY_BUDGET_PER_VARIABLE = 200
TARGETS = (1e1, 1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-6)
"""The errors that count as targets on bbob-constrained."""
UNITS = {
    "as given": (1.0, (1.0,)),
    "cost times 1e6": (1e6, (1.0,)),
    "cost times 1e-6": (1e-6, (1.0,)),
    "constraints times 1e6": (1.0, (1e6,)),
    "constraints times 1e-6": (1.0, (1e-6,)),
    "constraints times 1e6 and 1e-6 in turn": (1.0, (1e6, 1e-6)),
}
"""The factor of the cost, and those of the constraints, which repeat."""
_CLASSIC_PRECISION = 1e-6
_CLASSIC_BUDGET_PER_VARIABLE = 500


class _Solved(BaseException):
    """Ends a run that has reached its last target."""


def _in_units(outputs: Outputs, units: str) -> Outputs:
    of_cost, of_constraints = UNITS[units]

    def rescaled(values: Any, first: int) -> Any:
        factors = np.roll(of_constraints, first)
        return None if values is None else np.asarray(values) * np.resize(factors, np.shape(values)[-1])

    if units == "as given":
        return outputs
    g, h = rescaled(outputs.inequalities, 0), rescaled(outputs.equalities, 1)
    return Outputs(of_cost * outputs.value, inequalities=g, equalities=h)


def _package(solver: str) -> str:
    package = "cma" if solver == "fmin_con2" else "scipy"
    return f"{package} {version(package)}"


def _search(
    solver: str, function: Any, outputs: Callable[[Floats], Outputs], budget: int, seed: int
) -> tuple[float, float, int]:
    """Search from a built-in function's first guess. Return the best cost, its violation, and the evaluations."""
    x0 = function.keywords["x0"]
    if solver == OURS:
        result = minimize(outputs, function.bounds, OURS, budget=budget, rng=seed, x0=x0, vectorized=True)
        return result.fun, result.constr_violation, result.nfev
    problem = Counted(outputs, function.box, budget, TIME_LIMITS.get(solver, math.inf))
    run_peer(solver, problem, x0, np.random.default_rng(seed))
    return problem.value, problem.violation, problem.evaluations


def family(solver: str, family: str, dimension: int, seed: int) -> Results:
    """Run an applied family for 200n evaluations."""
    function: Any = make_function(f"constrained-{family}", dimension, seed)
    value, violation, evaluations = _search(
        solver, function, function.outputs, FAMILY_BUDGET_PER_VARIABLE * dimension, seed
    )
    return {"value": value, "violation": f"{violation:.3g}", "evaluations": evaluations, "package": _package(solver)}


def bbob(solver: str, instance: int, function: int) -> Results:
    """Run a function of bbob-constrained in 40-D, and return the lowest error within 50n and within 500n points."""
    n = 40
    errors = _bbob_errors(solver, instance, function, n, 500 * n, "as given")
    return {"error_50n": min(errors[: 50 * n]), "error_500n": min(errors), "package": _package(solver)}


def bbob_units(solver: str, units: str, function: int) -> Results:
    """Run instance 1 in 10-D for 100n points in other units, and return the lowest error in the original ones."""
    n = 10
    return {"error": min(_bbob_errors(solver, 1, function, n, 100 * n, units))}


def _bbob_errors(solver: str, instance: int, number: int, n: int, budget: int, units: str) -> list[float]:
    """Return COCO's error of each evaluated point: its cost above the minimum, plus the sum of its violations."""
    function: Any = make_function(f"bbob-constrained-f{number}", n, instance - 1)
    errors: list[float] = []

    def observed(points: Floats) -> Outputs:
        outputs = function.outputs(points)
        new = np.maximum(outputs.value - function.optimal_value, 0) + np.maximum(outputs.inequalities, 0).sum(axis=1)
        errors.extend(new.tolist())
        if new.min() <= TARGETS[-1]:
            raise _Solved
        return _in_units(outputs, units)

    with contextlib.suppress(_Solved):
        _search(solver, function, observed, budget, instance)
    return errors


def classic(solver: str, units: str, problem: str) -> Results:
    """Return how many points it takes to find one that is feasible and at the minimum, in the original units."""
    function, x0, bounds, minimum = CLASSICS[problem]
    points = []

    def observed(x: Floats) -> Outputs:
        points.append(x)
        outputs = function(x)
        g, h = (np.zeros(1) if each is None else each for each in (outputs.inequalities, outputs.equalities))
        is_feasible = max(np.max(g), np.abs(h).max()) <= TOLERANCE
        if is_feasible and outputs.value <= minimum + _CLASSIC_PRECISION * (abs(minimum) or 1):
            raise _Solved
        return _in_units(outputs, units)

    budget = _CLASSIC_BUDGET_PER_VARIABLE * len(x0)
    try:
        if solver == OURS:
            tolerance = TOLERANCE * min(*UNITS[units][1], 1.0)
            minimize(observed, bounds, OURS, budget=budget, rng=0, x0=x0, constraint_tolerance=tolerance)
        else:
            slsqp_as_given(observed, np.array(x0, dtype=float), bounds, budget)
    except _Solved:
        return {"evaluations": len(points)}
    return {"evaluations": math.inf}
