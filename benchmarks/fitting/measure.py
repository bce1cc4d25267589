"""`python -m benchmarks.fitting.measure SUITE SOLVER`: runs a solver on a suite, and adds each run to `values/`.

It needs the `bench` extra. A run ends when its problem is solved. Runs that are there already are kept; delete a
solver's file to measure it anew.
"""

import argparse
import csv
import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from benchmarks.fitting.problems import SUITES, Fit
from benchmarks.fitting.solvers import SOLVERS

VALUES = Path(__file__).parent / "values"
COLUMNS = ("suite", "problem", "variables", "dense", "seed", "budget", "evaluations", "solved_at", "remaining")
"""`solved_at` is empty if the run failed. `remaining` is the fraction of the way to the minimum that was left."""


class _Finished(BaseException):
    """Ends a solver from inside its function."""


class CountedResiduals:
    """A problem's residuals, which count every call and end the solver at the solution or at the budget."""

    def __init__(self, fit: Fit, budget: int) -> None:
        self._fit = fit
        self._budget = budget
        self._whole_way = float(np.square(fit.residuals(fit.x0)).sum()) - fit.minimum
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
        return residuals


def run(fit: Fit, solver: str, budget: int, seed: int) -> CountedResiduals:
    """Run a solver on a problem, and return the count."""
    counted = CountedResiduals(fit, budget)
    with np.errstate(all="ignore"), suppress(_Finished):
        SOLVERS[solver](fit, counted, budget, seed)
    return counted


def measure(suite: str, solver: str, gradients: int, seeds: int) -> None:
    """Do the runs that are missing from the solver's file, or that ran out of a smaller budget."""
    file = VALUES / f"{solver}.csv"
    stored = list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []
    rows = {(row["suite"], row["problem"], int(row["seed"])): row for row in stored}
    for fit in SUITES[suite]():
        budget = gradients * (len(fit.x0) + 1)
        for seed in range(seeds):
            old = rows.get((suite, fit.name, seed))
            if old and (old["solved_at"] or int(old["budget"]) >= budget):
                continue
            counted = run(fit, solver, budget, seed)
            entries = suite, fit.name, len(fit.x0), fit.is_dense(), seed, budget, counted.evaluations
            outcome = counted.solved_at or "", f"{counted.remaining:.3g}"
            rows[suite, fit.name, seed] = dict(zip(COLUMNS, map(str, (*entries, *outcome)), strict=True))
            lines = [",".join(COLUMNS), *(",".join(row.values()) for row in rows.values())]
            file.write_text("\n".join(lines) + "\n")
            print(*entries, *outcome, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("solver", choices=SOLVERS)
    parser.add_argument("--gradients", type=int, default=20, help="the budget, in multiples of n + 1 evaluations")
    parser.add_argument("--seeds", type=int, default=1)
    measure(**vars(parser.parse_args()))
