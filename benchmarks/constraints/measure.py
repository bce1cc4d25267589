"""Runs the measurements of docs/constraints.md, and records each run as it ends.

It needs the `bench` and `coco` extras.

development   cc-portfolio-2 on the development problems, in place of its recorded runs
peers         the other packages on the development problems, where no run is recorded
test          cc-portfolio-2 and SLSQP on the test instances of bbob-constrained
"""

import argparse
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from benchmarks.constraints import trials
from benchmarks.constraints.classics import CLASSICS
from benchmarks.constraints.records import DEVELOPMENT_INSTANCES, OURS, TEST_INSTANCES, record, recorded
from benchmarks.csv_runs import is_row_of

TRIALS: dict[str, Callable[..., trials.Results]] = {
    "classics": trials.classic,
    "families": trials.family,
    "units": trials.bbob_units,
    "bbob": trials.bbob,
}
Run = tuple[str, dict[str, Any]]
"""The name of a measurement, and the columns that identify one of its runs."""

_FAMILIES = ("truss", "dispatch", "trajectory", "packing")
_BBOB_FUNCTIONS = range(1, 55)
_MEASURED_INSTANCES = DEVELOPMENT_INSTANCES[:2]
_FAMILY_SEEDS = {
    OURS: {50: range(3), 200: range(1)},
    "SLSQP": {50: range(3), 200: range(1)},
    "fmin_con2": {50: range(3)},
    "COBYLA": {50: range(1)},
}
"""For each solver, the seeds in each dimension. The slow ones get fewer."""


def _grid(name: str, **columns: Iterable[object]) -> Iterator[Run]:
    for values in itertools.product(*columns.values()):
        yield name, dict(zip(columns, values, strict=True))


def development_runs(solver: str) -> Iterator[Run]:
    """Yield a solver's runs on the development problems."""
    if solver in (OURS, "SLSQP"):
        yield from _grid("classics", solver=[solver], units=trials.UNITS, problem=CLASSICS)
    for dimension, seeds in _FAMILY_SEEDS[solver].items():
        yield from _grid("families", solver=[solver], dimension=[dimension], seed=seeds, family=_FAMILIES)
    if solver == OURS:
        yield from _grid("units", solver=[solver], units=trials.UNITS, function=_BBOB_FUNCTIONS[::3])
    if solver in (OURS, "SLSQP"):
        yield from _grid("bbob", solver=[solver], instance=_MEASURED_INSTANCES, function=_BBOB_FUNCTIONS)


def _runs(what: str) -> Iterator[Run]:
    if what == "test":
        return _grid("bbob", solver=[OURS, "SLSQP"], instance=TEST_INSTANCES, function=_BBOB_FUNCTIONS)
    solvers = [OURS] if what == "development" else [solver for solver in _FAMILY_SEEDS if solver != OURS]
    return itertools.chain.from_iterable(map(development_runs, solvers))


def measure(runs: Iterable[Run], only: Sequence[str], *, repeats: bool) -> None:
    """Do those of the runs that belong to the measurements in `only`. Recorded ones are skipped unless `repeats`."""
    for name, run in runs:
        if name in only and (repeats or not any(is_row_of(run, row) for row in recorded(name))):
            record(name, run, TRIALS[name](**run))


def main() -> None:
    """Run what the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["development", "peers", "test"])
    parser.add_argument("--only", nargs="+", choices=list(TRIALS), default=list(TRIALS), help="these measurements")
    parser.add_argument("--resume", action="store_true", help="skip the runs that are recorded")
    asked = parser.parse_args()
    measure(_runs(asked.what), asked.only, repeats=asked.what != "peers" and not asked.resume)


if __name__ == "__main__":
    main()
