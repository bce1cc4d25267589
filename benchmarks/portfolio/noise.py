"""The sphere Σ(x - 2)² on [-5, 5]^8 with Gaussian noise, in 300 evaluations. An answer's true value counts."""

import warnings
from typing import Any, NamedTuple

import numpy as np

import ccpso
from algorithms.arrays import Floats
from benchmarks.measurement import OURS, Results

BUDGET = 300
PEERS = ("pycma", "lq-CMA-ES")

_VARIABLES, _LIMIT, _OPTIMUM = 8, 5.0, 2.0
_LARGEST_SUM = 12.0
"""The constraint on Σx. It binds."""
_CONSTRAINED_MINIMUM = _VARIABLES * (_OPTIMUM - _LARGEST_SUM / _VARIABLES) ** 2
_PEER_STEP = 2.0


class NoisyCase(NamedTuple):
    """The standard deviations of the value and of the constraint. With None there is no constraint."""

    value_noise: float
    constraint_noise: float | None = None


CASES = {
    "noise of 0.1": NoisyCase(0.1),
    "noise of 1": NoisyCase(1.0),
    "noise of 0.1, an exact constraint": NoisyCase(0.1, 0.0),
    "noise of 0.1 in the constraint too": NoisyCase(0.1, 0.1),
}


def _sphere(x: Floats) -> float:
    return float(np.square(x - _OPTIMUM).sum())


def _peer_answer(solver: str, function: Any, seed: int) -> Floats:
    """Return the final mean of pycma's CMA-ES, or of its lq-CMA-ES. They finish their last generation."""
    import cma

    start = np.random.default_rng(seed).uniform(-0.6 * _LIMIT, 0.6 * _LIMIT, _VARIABLES)
    options = {"bounds": [-_LIMIT, _LIMIT], "maxfevals": BUDGET, "seed": seed + 1, "verbose": -9}
    with warnings.catch_warnings(action="ignore"):
        _, strategy = (cma.fmin2 if solver == "pycma" else cma.fmin_lq_surr2)(function, start, _PEER_STEP, options)
    return np.array(strategy.result.xfavorite)


def trial(solver: str, case: str, seed: int) -> Results:
    """Return the answer's true error and true violation, and by how much our `fun` is above its true value."""
    value_noise, constraint_noise = CASES[case]
    rng = np.random.default_rng([seed, _VARIABLES])

    def function(x: Floats) -> float | ccpso.Outputs:
        value = _sphere(x) + value_noise * rng.standard_normal()
        if constraint_noise is None:
            return value
        return ccpso.Outputs(value, inequalities=[x.sum() - _LARGEST_SUM + constraint_noise * rng.standard_normal()])

    if solver == OURS:
        result = ccpso.minimize(function, [(-_LIMIT, _LIMIT)] * _VARIABLES, OURS, budget=BUDGET, rng=seed)
        x, bias = result.x, f"{result.fun - _sphere(result.x):.4g}"
    else:
        x, bias = _peer_answer(solver, function, seed), ""
    minimum, violation = (0, 0) if constraint_noise is None else (_CONSTRAINED_MINIMUM, max(x.sum() - _LARGEST_SUM, 0))
    return {"error": f"{_sphere(x) - minimum:.4g}", "violation": f"{violation:.3g}", "bias": bias}
