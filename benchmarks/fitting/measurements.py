"""The runs of fitting. A run ends when its problem is solved. Do not tune a method on the test problems."""

import math
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from benchmarks.fitting import errors, nist
from benchmarks.fitting.problems import Fit, fits_of
from benchmarks.fitting.solvers import SOLVERS
from benchmarks.measurement import OURS, Measurement, Results, Run, grid

FILE = Path(__file__).with_name("runs") / "fits.csv"
DEVELOPMENT_SUITES = ("cartis-roberts-development", "more-wild", "broyden", "calibrations")
TEST_SUITES = ("cartis-roberts-test",)
NIST_PEERS = ("scipy", "scipy-scaled")

GRADIENTS = 20
"""The budget, in multiples of n + 1 evaluations."""
NIST_GRADIENTS = 500
"""The same on NIST's problems, which are solved to many more digits."""
OUR_SEEDS = 3
"""The peers draw no random numbers with these options, and run once."""
DENSE_SHARE = 0.5
"""A problem is dense if more than this fraction of its Jacobian's entries are nonzero."""
TIME_LIMITS = {"dfo-ls": 20.0}
"""The CPU seconds after which a run is cut off. A step of DFO-LS takes about a second at 1,000 variables."""


class _Finished(BaseException):
    """Ends a solver from inside its function."""


class CountedResiduals:
    """A problem's residuals, which count every call and end the solver at the solution or at a limit."""

    def __init__(self, fit: Fit, budget: int, seconds: float) -> None:
        self._fit = fit
        self._budget = budget
        self._whole_way = float(np.square(fit.residuals(fit.x0)).sum()) - fit.minimum
        self._deadline = time.process_time() + seconds
        self.has_timed_out = False
        self.evaluations = 0
        self.remaining = math.inf
        self.solved_at: int | None = None

    def __call__(self, x: Floats) -> Floats:
        fit = self._fit
        self.evaluations += 1
        residuals = fit.residuals(x)
        remaining = (float(np.square(residuals).sum()) - fit.minimum) / self._whole_way
        if remaining < self.remaining and (fit.lower <= x).all() and (x <= fit.upper).all():
            self.remaining = remaining
        if self.remaining <= fit.tolerance:
            self.solved_at = self.evaluations
        if self.solved_at or self.evaluations == self._budget:
            raise _Finished
        if time.process_time() > self._deadline:
            self.has_timed_out = True
            raise _Finished
        return residuals


def trial(solver: str, suite: str, problem: str, seed: int) -> Results:
    """Run a solver on a problem. `solved_at` is empty if it failed, and `remaining` is the share of the way left."""
    fit = fits_of(suite)[problem]
    budget = (NIST_GRADIENTS if suite.startswith("nist") else GRADIENTS) * (len(fit.x0) + 1)
    with np.errstate(all="ignore"):
        is_dense = fit.pattern().mean() > DENSE_SHARE
        counted = CountedResiduals(fit, budget, TIME_LIMITS.get(solver, math.inf))
        with suppress(_Finished):
            SOLVERS[solver](fit, counted, budget, seed)
    return {
        "variables": len(fit.x0),
        "dense": is_dense,
        "evaluations": counted.evaluations,
        "solved_at": counted.solved_at or "",
        "remaining": f"{counted.remaining:.3g}",
        "timed_out": counted.has_timed_out,
    }


def _runs(suites: tuple[str, ...], peers: tuple[str, ...]) -> list[Run]:
    runs = []
    for suite in suites:
        runs += grid(solver=[OURS], suite=[suite], problem=fits_of(suite), seed=range(OUR_SEEDS))
        runs += grid(solver=peers, suite=[suite], problem=fits_of(suite), seed=[0])
    return runs


_PEERS = tuple(solver for solver in SOLVERS if solver != OURS)
MEASUREMENTS = {
    "fits": Measurement(FILE, trial, partial(_runs, DEVELOPMENT_SUITES, _PEERS)),
    "fits-test": Measurement(FILE, trial, partial(_runs, TEST_SUITES, _PEERS)),
    "nist": Measurement(FILE, trial, partial(_runs, ("nist-first",), NIST_PEERS)),
    "nist-test": Measurement(FILE, trial, partial(_runs, ("nist-second",), NIST_PEERS)),
    "nist-errors": Measurement(
        FILE.with_name("nist-errors.csv"), errors.on_nist, partial(grid, problem=nist.MODELS, start=[1, 2])
    ),
    "coverage": Measurement(
        FILE.with_name("coverage.csv"), errors.on_simulated_data, partial(grid, model=errors.MODELS, seed=range(200))
    ),
}
