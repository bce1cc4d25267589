"""`python -m benchmarks.fitting.measure {development,test} [SOLVER ...]`: runs solvers, and writes `runs/`.

It needs the `bench` extra. A run ends when its problem is solved. Runs that are there already are kept, so an
interrupted command goes on where it was, unless `--anew` is given.
"""

import argparse
import csv
import itertools
import math
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from benchmarks.fitting.problems import DEVELOPMENT_SUITES, SUITES, TEST_SUITES, Fit
from benchmarks.fitting.solvers import OURS, SOLVERS

RUNS = Path(__file__).parent / "runs"
COLUMNS = ("suite", "problem", "variables", "dense", "seed", "evaluations", "solved_at", "remaining", "timed_out")
"""`solved_at` is empty if the run failed. `remaining` is the fraction of the way to the minimum that was left."""
HALVES = {"development": DEVELOPMENT_SUITES, "test": TEST_SUITES}

GRADIENTS = 20
"""The budget, in multiples of n + 1 evaluations."""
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


def run(fit: Fit, solver: str, seed: int) -> CountedResiduals:
    """Run a solver on a problem, and return the count."""
    budget = GRADIENTS * (len(fit.x0) + 1)
    counted = CountedResiduals(fit, budget, TIME_LIMITS.get(solver, math.inf))
    with np.errstate(all="ignore"), suppress(_Finished):
        SOLVERS[solver](fit, counted, budget, seed)
    return counted


def measure(solver: str, suites: Collection[str], *, anew: bool = False) -> None:
    """Do the runs on these suites that the solver's file lacks. With `anew`, first drop those that it has."""
    file = RUNS / f"{solver}.csv"
    stored = list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []
    rows = [row for row in stored if not (anew and row["suite"] in suites)]
    done = {(row["suite"], row["problem"], int(row["seed"])) for row in rows}
    for suite in suites:
        for fit, seed in itertools.product(SUITES[suite](), range(OUR_SEEDS if solver == OURS else 1)):
            if (suite, fit.name, seed) in done:
                continue
            counted = run(fit, solver, seed)
            problem = suite, fit.name, len(fit.x0), fit.pattern().mean() > DENSE_SHARE
            outcome = counted.evaluations, counted.solved_at or "", f"{counted.remaining:.3g}", counted.has_timed_out
            rows.append(dict(zip(COLUMNS, map(str, (*problem, seed, *outcome)), strict=True)))
            file.write_text("".join(",".join(line) + "\n" for line in [COLUMNS, *(row.values() for row in rows)]))
            print(solver, *rows[-1].values(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", choices=HALVES)
    parser.add_argument("solvers", nargs="*", metavar="SOLVER", help=f"some of {', '.join(SOLVERS)}; by default all")
    parser.add_argument("--anew", action="store_true", help="replace the runs that are there")
    arguments = parser.parse_args()
    for unknown in set(arguments.solvers) - set(SOLVERS):
        parser.error(f"no solver {unknown}; choose from {', '.join(SOLVERS)}")
    for solver in arguments.solvers or SOLVERS:
        measure(solver, HALVES[arguments.half], anew=arguments.anew)


if __name__ == "__main__":
    main()
