"""How right a fit's standard errors are: beside NIST's certified ones, and by their coverage on simulated data."""

import numpy as np
from scipy import stats
from scipy.integrate import odeint

import ccpso
from algorithms.arrays import Floats
from benchmarks.fitting import nist
from benchmarks.measurement import Results

CONFIDENCE = 0.95
_SOLVED_DIGITS = 4
"""A problem of NIST is solved if every parameter has this many of the certified digits."""
_MOST_DIGITS = 11
_BUDGET = 3000
_TIMES = np.linspace(0, 20, 41)[1:]
_DEVIATION = 0.02


def _digits(found: Floats, certified: Floats) -> float:
    """Return the fewest digits in which they agree. A missing value has none."""
    errors = np.nan_to_num(np.abs(found / certified - 1), nan=1.0).clip(10.0**-_MOST_DIGITS, 1)
    return float(-np.log10(errors.max()))


def on_nist(problem: str, start: int) -> Results:
    """Fit from one of NIST's starts, with no bounds. Parameters are sorted by size, since terms can be exchanged."""
    regression = nist.read(problem)
    with np.errstate(all="ignore"):
        result = ccpso.minimize(
            lambda b: ccpso.Outputs(residuals=regression.residuals(b)),
            x0=regression.starts[start - 1],
            budget=_BUDGET,
            rng=0,
        )
    ours, theirs = np.abs(result.x).argsort(), np.abs(regression.certified).argsort()
    return {
        "is_solved": _digits(np.abs(result.x[ours]), np.abs(regression.certified[theirs])) >= _SOLVED_DIGITS,
        "digits": f"{_digits(result.stderr[ours], regression.deviations[theirs]):.1f}",
    }


def _decay(p: Floats) -> Floats:
    """A damped oscillation, by its amplitude, rate of decay, frequency and offset."""
    return np.asarray(p[0] * np.exp(-p[1] * _TIMES) * np.cos(p[2] * _TIMES) + p[3])


def _reaction(p: Floats) -> Floats:
    """The amounts of B and C in A -> B <-> C, where the first step saturates, by its four constants."""

    def rates(amounts: Floats, _: float) -> list[float]:
        a, b, c = amounts
        first, second = p[0] * a / (p[1] + a), p[2] * b - p[3] * c
        return [-first, first - second, second]

    return np.asarray(odeint(rates, [2.0, 0, 0], np.append(0, _TIMES), rtol=1e-6)[1:, 1:].ravel())


MODELS = {
    "a damped oscillation": (_decay, np.array([1.0, 0.15, 0.9, 0.3])),
    "a reaction, through `odeint(rtol=1e-6)`": (_reaction, np.array([0.5, 0.8, 0.4, 0.1])),
}


def on_simulated_data(model: str, seed: int) -> Results:
    """Fit one simulated data set from a start 10% off. Return how many intervals exist and cover the truth."""
    function, truth = MODELS[model]
    rng = np.random.default_rng([seed, len(model)])
    exact = function(truth)
    data = exact + _DEVIATION * rng.standard_normal(len(exact))
    x0 = truth * (1 + 0.1 * rng.choice([-1, 1], len(truth)))
    bounds = np.outer(truth, [0.05, 20])
    result = ccpso.minimize(lambda p: ccpso.Outputs(residuals=function(p) - data), bounds, x0=x0, tol=1e-8, rng=seed)
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, len(data) - len(truth)) * result.stderr
    return {
        "parameters": len(truth),
        "with_an_interval": np.isfinite(reach).sum(),
        "covered": (np.abs(result.x - truth) <= reach).sum(),
        "evaluations": result.nfev,
    }
