"""The solvers that are compared. Each gets the same start and bounds. Only `scipy-pattern` is told the pattern."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import least_squares

import ccpso
from algorithms.arrays import Floats
from benchmarks.fitting.problems import Fit
from benchmarks.measurement import OURS

Residuals: TypeAlias = Callable[[Floats], Floats]

_TIGHTEST = 1e-15
"""A peer's tolerances, so that it does not stop while it could still gain."""


def _ours(fit: Fit, residuals: Residuals, budget: int, seed: int) -> None:
    bounds = np.column_stack((fit.lower, fit.upper))
    ccpso.minimize(lambda x: ccpso.Outputs(residuals=residuals(x)), bounds, OURS, x0=fit.x0, budget=budget, rng=seed)


def _scipy(fit: Fit, residuals: Residuals, budget: int, seed: int, **options: Any) -> None:
    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), _TIGHTEST)
    least_squares(residuals, fit.x0, bounds=(fit.lower, fit.upper), max_nfev=budget, **tolerances, **options)


def _scipy_with_pattern(fit: Fit, residuals: Residuals, budget: int, seed: int) -> None:
    # With a pattern SciPy solves for its steps iteratively, and by default too roughly for ill-conditioned problems.
    accurately = {"atol": _TIGHTEST, "btol": _TIGHTEST, "conlim": 0, "maxiter": 20 * len(fit.x0)}
    _scipy(fit, residuals, budget, seed, jac_sparsity=fit.pattern(), tr_options=accurately)


def _dfo_ls(fit: Fit, residuals: Residuals, budget: int, seed: int) -> None:
    import dfols

    np.random.seed(seed)  # noqa: NPY002 - DFO-LS draws from the global generator.
    is_bounded = np.isfinite(fit.lower).any() or np.isfinite(fit.upper).any()
    bounds = (fit.lower.clip(min=-1e20), fit.upper.clip(max=1e20)) if is_bounded else None
    is_boxed = bool(np.isfinite(fit.upper - fit.lower).all())
    dfols.solve(
        residuals,
        fit.x0.copy(),
        bounds=bounds,
        scaling_within_bounds=is_boxed,
        maxfun=budget,
        rhoend=1e-12,
        user_params={"model.abs_tol": 0.0},
        do_logging=False,
    )


SOLVERS: dict[str, Callable[[Fit, Residuals, int, int], None]] = {
    OURS: _ours,
    "scipy": _scipy,
    "scipy-scaled": partial(_scipy, x_scale="jac"),
    "scipy-pattern": _scipy_with_pattern,
    "dfo-ls": _dfo_ls,
}
