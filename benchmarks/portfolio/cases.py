"""Small problems that each hold one difficulty, and a run of ours or of a package that copes with it."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import ccpso
from algorithms.arrays import Floats
from benchmarks.measurement import OURS, Results
from benchmarks.portfolio import case_models as models
from benchmarks.portfolio import peers

_FIT_TOLERANCE = 0.01
"""A fit is solved when χ² is within this of its minimum."""
_PYCMA_STEP, _PYCMA_RESTARTS = 0.25, 9
_JULIAN_DATE = 2_459_000.0
_LEAST_SQUARES: dict[str, dict[str, Any]] = {
    "leastsq": {"method": "lm", "x_scale": "jac"},
    "least_squares with diff_step": {"x_scale": "jac", "diff_step": 1e-3},
}
"""The peers that fit, as keywords of SciPy's `least_squares`."""


class Posed(NamedTuple):
    """A function of one point, its bounds, the further keywords of `minimize`, and its minimum, or 0 if unknown."""

    function: Callable[[Floats], Any]
    bounds: Any
    keywords: dict[str, Any]
    minimum: float = 0.0


class Case(NamedTuple):
    """A problem, which is solved when its error is within `tolerance`, and what ours is set beside."""

    pose: Callable[[], Posed]
    budget: int
    peers: tuple[str, ...] = ()
    tolerance: float = 1e-6
    twin: str | None = None
    """A case that is the same but for the difficulty, and on which ours should do no better."""


def _plain(function: Callable[[Floats], Any], bounds: Any, **keywords: Any) -> Callable[[], Posed]:
    return partial(Posed, function, bounds, keywords)


def _fit(model: models.Model, truth: Floats, deviation: float, scale: Floats, **keywords: Any) -> Posed:
    residuals, least_sum = models.misfit(model, truth, deviation, scale)
    return Posed(lambda p: ccpso.Outputs(residuals=residuals(p)), keywords.pop("bounds", None), keywords, least_sum)


def _spectrum() -> Posed:
    truth = np.array([4.2e-16, 1400, 5900])
    return _fit(models.peak(np.linspace(1000, 11_000, 80)), truth, 1e-17, truth, x0=[3e-16, 1900, 5400])


def _narrow_peak(origin: float) -> Posed:
    model = models.peak(origin + np.linspace(0.4, 0.6, 80))
    truth, scale = np.array([1, 0.02, origin + 0.5]), np.array([1, 0.02, 0.02])
    return _fit(model, truth, 0.02, scale, x0=[0.8, 0.03, origin + 0.51])


def _thermal() -> Posed:
    truth = np.array([300, 900, 500, 2000, 4, 1.5, 3, 0.8])
    x0 = np.repeat([600.0, 2.0], 4)
    return _fit(models.temperatures, truth, 0.1, truth, bounds=np.outer(x0, [0.02, 50]), x0=x0, log_scale=True)


def _gear_error(teeth: Floats) -> float:
    return float(teeth[0] * teeth[1] / (teeth[2] * teeth[3]) - 1 / 6.931)


def _gears(outputs: Callable[[Floats, float], Any], **keywords: Any) -> Case:
    return Case(_plain(lambda x: outputs(x, _gear_error(x)), [(1, 16)] * 4, integrality=True, **keywords), 200, (), 0)


_RASTRIGIN_BOUNDS = [(-5.12, 5.12)] * 50
CASES = {
    "a step function of 5 variables": Case(
        _plain(lambda x: np.square(x.round(1) - 0.7).sum(), [(0, 1)] * 5), 70, ("lq-CMA-ES", "random search")
    ),
    "a bowl of 2 integers and 2 reals": Case(
        _plain(
            lambda x: np.square(x / [100, 100, 1, 1] - 0.3).sum(),
            [(0, 99), (0, 99), (0, 1), (0, 1)],
            integrality=[True, True, False, False],
        ),
        60,
        ("lq-CMA-ES",),
    ),
    "4 gears with a constraint": _gears(lambda x, error: ccpso.Outputs(error**2, inequalities=[x.sum() - 40])),
    "4 gears as a residual": _gears(lambda x, error: ccpso.Outputs(residuals=[error])),
    "4 gears on a log scale": _gears(lambda x, error: error**2, log_scale=True),
    "4-D Rosenbrock from a start": Case(
        _plain(scipy.optimize.rosen, [(-5, 5)] * 4, x0=[-1.2, 1, 0.5, 0]), 2000, ("L-BFGS-B", "dual annealing")
    ),
    "a likelihood with open bounds": Case(_plain(models.gamma_likelihood, [(1e-9, None)] * 2, x0=[1, 1]), 1000),
    "a likelihood with bounds of 1e10": Case(
        _plain(models.gamma_likelihood, [(1e-9, 1e10)] * 2, x0=[1, 1]), 1000, twin="a likelihood with open bounds"
    ),
    "a fit from (3e-16, 1900, 5400)": Case(_spectrum, 300, ("leastsq",), _FIT_TOLERANCE),
    "a fit through an adaptive ODE solver": Case(_thermal, 300, ("least_squares with diff_step",), _FIT_TOLERANCE),
    "a peak 0.02 wide at 0.5": Case(partial(_narrow_peak, 0), 1000, ("leastsq",), _FIT_TOLERANCE),
    "a peak 0.02 wide at 2459000.5": Case(
        partial(_narrow_peak, _JULIAN_DATE), 1000, (), _FIT_TOLERANCE, twin="a peak 0.02 wide at 0.5"
    ),
    "50-D Rastrigin": Case(_plain(models.rastrigin, _RASTRIGIN_BOUNDS), 10_000),
    "50-D Rastrigin with a constraint that cannot bind": Case(
        _plain(lambda x: ccpso.Outputs(models.rastrigin(x), inequalities=[x.sum() - 1e4]), _RASTRIGIN_BOUNDS),
        10_000,
        twin="50-D Rastrigin",
    ),
    "a coating of 12 layers": Case(_plain(models.reflectance, [(0, 200)] * 12), 3000, ("dual annealing",)),
    "48 integer shifts and 48 reals": Case(
        _plain(models.staffing, [(0, 10)] * 96, integrality=np.arange(96) < 48), 50_000, ("pycma with integers",)
    ),
}


class _Spent(BaseException):
    """Ends a peer at the budget."""


def _pycma_with_integers(function: Callable[[Floats], float], bounds: Any, is_integer: Any, seed: int) -> None:
    """Run pycma with its own handling of integers, and with restarts, until the function ends it."""
    import cma

    lower, upper = np.array(bounds, dtype=np.float64).T
    options = {"bounds": [lower, upper], "CMA_stds": upper - lower, "seed": seed + 1, "verbose": -9}
    options["integer_variables"] = np.flatnonzero(is_integer).tolist()
    with warnings.catch_warnings(action="ignore"):
        start = np.random.default_rng(seed).uniform(lower, upper)
        cma.fmin2(function, start, _PYCMA_STEP, options, restarts=_PYCMA_RESTARTS)


def _run_peer(solver: str, posed: Posed, budget: int, seed: int) -> None:
    """Run a peer. One that searches a box has its integers rounded. One that has a start ignores the bounds."""
    function, bounds, keywords, _ = posed
    is_integer = keywords.get("integrality", False)

    def rows(points: Floats) -> Floats:
        return np.array([function(np.where(is_integer, x.round(), x)) for x in points])

    if solver in peers.BOX_PEERS:
        peers.in_a_box(solver, rows, bounds, budget, seed)
    elif solver == "pycma with integers":
        _pycma_with_integers(lambda x: rows(x[None]).item(), bounds, is_integer, seed)
    elif solver in _LEAST_SQUARES:
        encode, decode = (np.log, np.exp) if keywords.get("log_scale") else (np.array, np.array)
        with warnings.catch_warnings(action="ignore"):
            start = encode(keywords["x0"])
            scipy.optimize.least_squares(lambda u: function(decode(u)).residuals, start, **_LEAST_SQUARES[solver])
    else:
        peers.from_a_start(solver, rows, np.array(keywords["x0"], dtype=np.float64), budget)


def _feasible_cost(outputs: Any) -> float:
    if not isinstance(outputs, ccpso.Outputs):
        return float(outputs)
    if outputs.inequalities is not None and max(outputs.inequalities) > 0:
        return math.inf
    return float(outputs.value if outputs.residuals is None else np.square(outputs.residuals).sum())


def trial(solver: str, case: str, seed: int) -> Results:
    """Return the lowest error of a feasible point, the evaluation that solved the case, and how many were repeats."""
    pose, budget, _, tolerance, _ = CASES[case]
    posed = pose()
    points: set[bytes] = set()
    errors: list[float] = []

    def observed(x: Floats) -> Any:
        if len(errors) == budget:
            raise _Spent
        with np.errstate(all="ignore"):
            outputs = posed.function(x)
            errors.append(_feasible_cost(outputs) - posed.minimum)
        points.add(x.tobytes())
        return outputs

    if solver == OURS:
        ccpso.minimize(observed, posed.bounds, OURS, budget=budget, rng=seed, **posed.keywords)
    else:
        with suppress(_Spent):
            _run_peer(solver, posed._replace(function=observed), budget, seed)
    solved_at = next((count for count, error in enumerate(errors, 1) if error <= tolerance), math.inf)
    return {"error": f"{np.nanmin(errors):.6g}", "solved_at": solved_at, "repeats": len(errors) - len(points)}
