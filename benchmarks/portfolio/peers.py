"""The other packages, each called as its manual says and cut off at the budget by a counting wrapper."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.optimize

from algorithms.arrays import Floats, Scorer

_HUGE = 1e300
"""What a compiled peer is told past the budget, since it cannot pass an exception on."""
_PINNED_WIDTH = 1e-12
"""The peers refuse a variable whose bounds are equal, so it gets this width."""
_PYCMA_STEP = 0.25
_PYCMA_MOST_FULL_VARIABLES = 100


class _Spent(BaseException):
    """Ends a peer that is written in Python."""


class Counted:
    """A function of rows that keeps its lowest value within the budget."""

    def __init__(self, function: Scorer, budget: int) -> None:
        self._function = function
        self.budget = self.remaining = budget
        self.best = math.inf

    def rows(self, points: Floats) -> Floats:
        """Return a value for each row. Those past the budget, and those without a value, are huge."""
        values = np.full(len(points), _HUGE)
        affordable = np.asarray(points, dtype=np.float64)[: self.remaining]
        if len(affordable):
            values[: len(affordable)] = np.nan_to_num(self._function(affordable), nan=_HUGE, posinf=_HUGE)
            self.remaining -= len(affordable)
            self.best = min(self.best, float(values.min()))
        return values

    def point(self, x: Floats) -> float:
        """Return the value of one point, or end the peer if the budget is spent."""
        if not self.remaining:
            raise _Spent
        return self.rows(np.array([x])).item()


def _minion(name: str) -> "BoxPeer":
    def solve(f: Counted, lower: Floats, upper: Floats, seed: int) -> None:
        import minionpy

        bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
        minionpy.Minimizer(
            lambda rows: f.rows(np.array(rows)).tolist(), bounds, algo=name, maxevals=f.budget, seed=seed + 1
        ).optimize()

    return solve


def _biteopt(f: Counted, lower: Floats, upper: Floats, seed: int) -> None:
    from fcmaes import bitecpp

    bounds, rng = scipy.optimize.Bounds(lower, upper), np.random.default_rng(seed)
    bitecpp.minimize(lambda x: f.rows(np.array([x])).item(), bounds, max_evaluations=f.budget, rg=rng)


def _pycma(f: Counted, lower: Floats, upper: Floats, seed: int) -> None:
    """Restart with a doubled population, in the unit cube with mirrored bounds."""
    import cma

    n, rng = len(lower), np.random.default_rng(seed)
    population = 4 + int(3 * math.log(n))
    while f.remaining:
        options = {"popsize": population, "seed": int(rng.integers(1, 2**31)), "verbose": -9}
        options["CMA_diagonal"] = n > _PYCMA_MOST_FULL_VARIABLES
        strategy = cma.CMAEvolutionStrategy(rng.random(n), _PYCMA_STEP, options)
        while f.remaining and not strategy.stop():
            points = strategy.ask()
            mirrored = np.abs((np.array(points) + 1) % 2 - 1)
            strategy.tell(points, f.rows(lower + mirrored * (upper - lower)).tolist())
        population *= 2


def _lq_cma_es(f: Counted, lower: Floats, upper: Floats, seed: int) -> None:
    """Restart pycma's CMA-ES with a quadratic surrogate, in the unit cube."""
    import cma

    rng = np.random.default_rng(seed)
    while f.remaining:
        options = {"bounds": [0, 1], "seed": int(rng.integers(1, 2**31)), "verbose": -9}
        cma.fmin_lq_surr2(lambda u: f.point(lower + u * (upper - lower)), rng.random(len(lower)), _PYCMA_STEP, options)


def _random_search(f: Counted, lower: Floats, upper: Floats, seed: int) -> None:
    f.rows(np.random.default_rng(seed).uniform(lower, upper, (f.budget, len(lower))))


def _dual_annealing(f: Counted, lower: Floats, upper: Floats, seed: int) -> None:
    bounds = scipy.optimize.Bounds(lower, upper)
    scipy.optimize.dual_annealing(f.point, bounds, maxfun=f.budget, maxiter=f.budget, rng=seed)


BoxPeer = Callable[[Counted, Floats, Floats, int], None]
BOX_PEERS: dict[str, BoxPeer] = {
    "ARRDE": _minion("ARRDE"),
    "jSO": _minion("jSO"),
    "BiteOpt": _biteopt,
    "pycma": _pycma,
    "dual annealing": _dual_annealing,
    "lq-CMA-ES": _lq_cma_es,
    "random search": _random_search,
}


def in_a_box(peer: str, function: Scorer, bounds: Floats, budget: int, seed: int) -> float:
    """Return the lowest value that one of `BOX_PEERS` finds."""
    lower, upper = np.array(bounds, dtype=np.float64).T
    counted = Counted(function, budget)
    with warnings.catch_warnings(action="ignore"), suppress(_Spent):
        BOX_PEERS[peer](counted, lower.copy(), np.maximum(upper, lower + _PINNED_WIDTH), seed)
    return counted.best


def from_a_start(method: str, function: Scorer, x0: Floats, budget: int) -> float:
    """Return the lowest value that SciPy's "L-BFGS-B" or "COBYQA" finds, with its tolerances out of the way."""
    options: dict[str, float] = {"maxfev": budget, "final_tr_radius": 1e-12}
    if method == "L-BFGS-B":
        options = {"maxfun": budget, "maxiter": budget, "ftol": 0, "gtol": 0}
    counted = Counted(function, budget)
    with warnings.catch_warnings(action="ignore"), suppress(_Spent):
        scipy.optimize.minimize(counted.point, x0, method=method, options=options)
    return counted.best
