"""The least-squares problems that are measured, in suites."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import ccpso
from algorithms.arrays import Flags, Floats
from benchmarks.fitting import nist
from experiments.functions.applied import FIT_MAKERS

_CERTIFIED_PRECISION = 1e-6
"""A certified sum of squares is reached when the excess over it is this fraction of it."""
_ROUNDING_SUM = 1e-20
"""So much more is allowed, since the certified sum of Lanczos1, 1e-25, is only rounding."""


class Fit(NamedTuple):
    """A problem, which is solved when the sum of squares has come within `tolerance` of the way to `minimum`."""

    name: str
    residuals: Callable[[Floats], Floats]
    x0: Floats
    lower: Floats
    upper: Floats
    minimum: float
    tolerance: float = 1e-5

    def pattern(self) -> Flags:
        """Return which entries of the Jacobian are nonzero, at a random point near the start."""
        x = self.x0 + 1e-3 * np.random.default_rng(0).random(len(self.x0))
        here = self.residuals(x)
        return np.transpose([self.residuals(x + step) != here for step in 1e-4 * np.eye(len(x))])


def _from_optimagic(entries: list[tuple[str, dict[str, Any]]]) -> Iterator[Fit]:
    for name, entry in entries:
        if entry["solution_criterion"] is None:
            continue
        x0 = np.array(entry["start_x"], dtype=float)
        lower = np.full(len(x0), -np.inf)
        # They have only lower bounds. Those of qr3d and qr3dbd have the wrong length, and are left out.
        if "bounds" in entry and len(entry["bounds"].lower) == len(x0):
            lower = np.array(entry["bounds"].lower, dtype=float)
        yield Fit(name, entry["fun"], x0, lower, np.full(len(x0), np.inf), entry["solution_criterion"])


def cartis_roberts_development() -> Iterator[Fit]:
    """Yield the 1st, 3rd, 5th, ... of Cartis and Roberts' 60 problems, but for one whose minimum is not known."""
    from optimagic.benchmarking.cartis_roberts import CARTIS_ROBERTS_PROBLEMS

    return _from_optimagic(list(CARTIS_ROBERTS_PROBLEMS.items())[::2])


def cartis_roberts_test() -> Iterator[Fit]:
    """Yield the 2nd, 4th, 6th, ... of them. No method is developed on these."""
    from optimagic.benchmarking.cartis_roberts import CARTIS_ROBERTS_PROBLEMS

    return _from_optimagic(list(CARTIS_ROBERTS_PROBLEMS.items())[1::2])


def more_wild() -> Iterator[Fit]:
    """Yield Moré and Wild's 53 problems, and the one of 100 variables that optimagic adds to them."""
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    return _from_optimagic(list(MORE_WILD_PROBLEMS.items()))


def broyden() -> Iterator[Fit]:
    """Yield Broyden's tridiagonal system of 1,000 variables, in order and shuffled, to be cut by 1e8."""
    n = 1000
    for name, order in (("in order", np.arange(n)), ("shuffled", np.random.default_rng(0).permutation(n))):

        def residuals(variables: Floats, order: Any = order) -> Floats:
            x: Floats = np.pad(variables[order], 1)
            return (3 - 2 * x[1:-1]) * x[1:-1] - x[:-2] - 2 * x[2:] + 1

        yield Fit(name, residuals, np.full(n, -1.0), np.full(n, -np.inf), np.full(n, np.inf), 0.0, tolerance=1e-8)


def calibrations() -> Iterator[Fit]:
    """Yield three instances of each built-in calibration. Every solver gets the logarithms where ours would."""
    for name, seed in itertools.product(FIT_MAKERS, range(3)):
        function = ccpso.make_function(name, seed=seed)
        encode, decode = (np.log, np.exp) if function.keywords.get("log_scale") else (np.copy, np.copy)

        def residuals(x: Floats, function: Any = function, decode: Any = decode) -> Floats:
            return np.asarray(function(decode(x)).residuals)

        x0, lower, upper = map(encode, (function.keywords["x0"], function.box.lower, function.box.upper))
        yield Fit(f"{name} {seed}", residuals, x0, lower, upper, 0.0)


def nist_from(start: int) -> Iterator[Fit]:
    """Yield NIST's problems from their first start (0) or their second (1), with no bounds."""
    for name in nist.MODELS:
        residuals, starts, _, _, least_sum = nist.read(name)
        x0, open_bound = starts[start], np.full(starts.shape[1], np.inf)
        whole_way = float(np.square(residuals(x0)).sum()) - least_sum
        tolerance = (_CERTIFIED_PRECISION * least_sum + _ROUNDING_SUM) / whole_way
        yield Fit(name, residuals, x0, -open_bound, open_bound, least_sum, tolerance)


SUITES: dict[str, Callable[[], Iterator[Fit]]] = {
    "cartis-roberts-development": cartis_roberts_development,
    "cartis-roberts-test": cartis_roberts_test,
    "more-wild": more_wild,
    "broyden": broyden,
    "calibrations": calibrations,
    "nist-first": partial(nist_from, 0),
    "nist-second": partial(nist_from, 1),
}


@cache
def fits_of(suite: str) -> dict[str, Fit]:
    """Return the problems of a suite by name."""
    return {fit.name: fit for fit in SUITES[suite]()}
