"""Searches that end before any budget: at `tol`, or by themselves."""

import numpy as np
import scipy.optimize

import ccpso
from algorithms.interface.call import DEFAULT_BUDGET
from benchmarks.measurement import OURS, Results
from benchmarks.portfolio import problems

TOL = 1e-8
BBOB_DIMENSION = 5


def to_a_tolerance(solver: str, dimension: int, seed: int) -> Results:
    """Minimise Rosenbrock's function from its usual start, through SciPy's `minimize` with `tol` and no gradient."""
    x0 = np.resize([-1.2, 1.0], dimension)
    method, options = (ccpso.minimize, {"rng": seed}) if solver == OURS else (solver, {})
    result = scipy.optimize.minimize(scipy.optimize.rosen, x0, method=method, tol=TOL, options=options)
    return {"evaluations": result.nfev, "error": f"{result.fun:.3g}"}


def with_no_budget(instance: int, function: int) -> Results:
    """Minimise a function of bbob with no budget."""
    problem = problems.make(f"bbob-f{function}:{BBOB_DIMENSION}", instance - 1)
    result = ccpso.minimize(problem.function, problem.bounds, rng=instance - 1, vectorized=True)
    error = f"{result.fun - problem.minimum:.3g}"
    return {"evaluations": result.nfev, "error": error, "ended_by_itself": result.nfev < DEFAULT_BUDGET}
