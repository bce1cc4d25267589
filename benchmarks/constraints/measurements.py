"""The runs behind docs/evidence/. Do not tune a method on those of `constrained-bbob-test`."""

from functools import partial
from pathlib import Path

from benchmarks.constraints import trials
from benchmarks.constraints.classics import CLASSICS
from benchmarks.measurement import OURS, Measurement, Run, grid

RUNS = Path(__file__).with_name("runs")

_FAMILIES = ("truss", "dispatch", "trajectory", "packing")
_BBOB_FUNCTIONS = range(1, 55)
_FAMILY_SEEDS = {
    OURS: {50: range(3), 200: range(1)},
    "SLSQP": {50: range(3), 200: range(1)},
    "fmin_con2": {50: range(3)},
    "COBYLA": {50: range(1)},
}
"""For each solver, the seeds in each dimension. The slow ones get fewer."""


def _families() -> list[Run]:
    return [
        run
        for solver, sizes in _FAMILY_SEEDS.items()
        for dimension, seeds in sizes.items()
        for run in grid(solver=[solver], dimension=[dimension], seed=seeds, family=_FAMILIES)
    ]


def _on_bbob(instances: range) -> Measurement:
    """Return ours on these instances, and SLSQP, which is slow here, on the first of them."""
    runs = grid(solver=[OURS], instance=instances, function=_BBOB_FUNCTIONS)
    runs += grid(solver=["SLSQP"], instance=instances[:1], function=_BBOB_FUNCTIONS)
    return Measurement(RUNS / "bbob.csv", trials.bbob, runs.copy)


MEASUREMENTS = {
    "constrained-bbob": _on_bbob(range(1, 2)),
    "constrained-bbob-test": _on_bbob(range(21, 24)),
    "constrained-families": Measurement(RUNS / "families.csv", trials.family, _families),
    "constrained-classics": Measurement(
        RUNS / "classics.csv",
        trials.classic,
        partial(grid, solver=[OURS, "SLSQP"], units=trials.UNITS, problem=CLASSICS),
    ),
    "constrained-units": Measurement(
        RUNS / "units.csv",
        trials.bbob_units,
        partial(grid, solver=[OURS], units=trials.UNITS, function=_BBOB_FUNCTIONS[::3]),
    ),
}
