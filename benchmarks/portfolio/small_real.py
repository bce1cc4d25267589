"""Seventeen real problems of 4 to 20 variables from other packages, and our rank on them at small budgets.

The problems need the `real-problems` extra. The other solvers' medians are in `quoted/small-real.csv`.
"""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ccpso
from algorithms.arrays import Flags, Floats
from benchmarks.measurement import OURS, Results

VARIABLES = {
    "bragg": 20,
    "coating": 10,
    "hymod": 5,
    "Borehole": 8,
    "GearTrain": 4,
    "QPowerModel": 8,
    "Rover": 20,
    "AgNP": 5,
    "CrossedBarrel": 4,
    "HPOB_5891_3891": 8,
    "LCBenchAPSFailure": 7,
    "CEC2020_p3": 7,
    "CEC2020_p15": 7,
    "CEC2020_p19": 4,
    "CEC2020_p25": 4,
    "Car": 11,
    "SteppedCantileverBeam": 10,
}
CONSTRAINED = ("CEC2020_p3", "CEC2020_p15", "CEC2020_p19", "CEC2020_p25", "Car", "SteppedCantileverBeam")
BUDGETS: dict[str, Callable[[int], int]] = {"10n+20": lambda n: 10 * n + 20, "50n": lambda n: 50 * n}
GROUPS = {
    "all": list(VARIABLES),
    "bounds only": [name for name in VARIABLES if name not in CONSTRAINED],
    "bounds only, n ≤ 10": [name for name, n in VARIABLES.items() if name not in CONSTRAINED and n <= 10],
    "constrained": list(CONSTRAINED),
}
"""Not every solver can take every problem, so mean ranks are taken within each of these groups."""

_PEERS = Path(__file__).with_name("quoted") / "small-real.csv"
TOLERANCE = 1e-6
"""The largest violation of a feasible result."""
_EQUAL_DIGITS = 5
"""Medians that agree to this many significant digits tie."""


class RealProblem(NamedTuple):
    """A function of one point, its bounds, and which variables are integers."""

    function: Callable[[Floats], Any]
    bounds: Any
    integrality: Flags | None = None


@cache
def make(name: str) -> RealProblem:
    """Return one of the problems in `VARIABLES`."""
    if name == "bragg":
        from nevergrad.functions.photonics.photonics import bragg

        return RealProblem(bragg, [(2, 3)] * 10 + [(30, 180)] * 10)
    if name == "coating":
        from nevergrad.functions.arcoating import ARCoating

        return RealProblem(ARCoating(10, 400).function, [(1, 9)] * 10)
    return _hymod() if name == "hymod" else _from_bocode(name)


def _hymod() -> RealProblem:
    from spotpy.examples.spot_setup_hymod_python import spot_setup

    model = spot_setup()

    def error(x: Floats) -> float:
        return float(model.objectivefunction(model.simulation(x.tolist()), model.evaluation()))

    return RealProblem(error, [(1, 500), (0.1, 2), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)])


def _from_bocode(name: str) -> RealProblem:
    """Return a problem of bocode, to be minimised. A variable with a list of levels becomes an index into it."""
    with warnings.catch_warnings():  # Importing bocode silences all warnings.
        import bocode
        import torch

        problem = bocode.Rover(dim=VARIABLES[name]) if name == "Rover" else getattr(bocode, name)()
    torch.set_num_threads(1)
    kinds = problem.resolved_variable_types()
    levels = {index: sorted(kind) for index, kind in enumerate(kinds) if not isinstance(kind, str)}
    bounds = np.array(problem.bounds, dtype=np.float64)
    for index, values in levels.items():
        bounds[index] = 0, len(values) - 1

    def function(x: Floats) -> float | ccpso.Outputs:
        point = [levels[index][round(value)] if index in levels else value for index, value in enumerate(x.tolist())]
        gains, inequalities = problem.evaluate(torch.tensor([point], dtype=torch.float64))
        cost = -float(gains.item())
        return ccpso.Outputs(cost, inequalities=inequalities[0].numpy()) if name in CONSTRAINED else cost

    return RealProblem(function, bounds, np.array([kind != "continuous" for kind in kinds]))


def trial(problem: str, budget: int, seed: int, **parameters: Any) -> Results:
    """Return the value and the violation of our result."""
    function, bounds, integrality = make(problem)
    result = ccpso.minimize(function, bounds, OURS, budget=budget, rng=seed, integrality=integrality, **parameters)
    return {"value": f"{result.fun:.9g}", "violation": f"{result.constr_violation:.4g}"}


def medians(runs: pd.DataFrame, budget: str) -> pd.DataFrame:
    """Return a row for each problem of `runs` and each solver: the median's `value` and `violation`, and its `rank`.

    The median is the middle run, where feasible runs come first by value and the others follow by violation.
    """
    rows = pd.concat([runs.assign(solver=OURS), pd.read_csv(_PEERS)]).astype({"value": float, "violation": float})
    rows["violation"] = rows["violation"].where(rows["violation"] > TOLERANCE, 0.0)
    rows = rows[rows["budget"] == rows["problem"].map(VARIABLES).map(BUDGETS[budget])]
    rows = rows[rows["problem"].isin(rows.loc[rows["solver"] == OURS, "problem"])]
    rows = rows.sort_values(["violation", "value"]).reset_index(drop=True)
    cells = rows.groupby(["problem", "solver"])
    middle = rows.loc[cells.cumcount() == cells["value"].transform("size") // 2]
    rounded = middle["value"].map(lambda value: float(f"{value:.{_EQUAL_DIGITS}g}")).where(middle["violation"] == 0, 0)
    order = middle.groupby([middle["violation"], rounded]).ngroup()
    return middle[["problem", "solver", "value", "violation"]].assign(rank=order.groupby(middle["problem"]).rank())


def mean_ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Return the mean ranks from `medians`, with a column for each group, among the solvers that ran all of it."""
    ranks = table.pivot(index="problem", columns="solver", values="rank")
    means = {}
    for group, problems in GROUPS.items():
        means[group] = ranks[ranks.index.isin(problems)].dropna(axis=1).rank(axis=1).mean()
    return pd.DataFrame(means).sort_index(key=lambda solvers: solvers != OURS, kind="stable")


def behind_random_search(table: pd.DataFrame) -> list[str]:
    """Return the problems on which random search has a better median than ours, from `medians`."""
    ranks = table.pivot(index="problem", columns="solver", values="rank")
    return list(ranks.index[ranks["random"] < ranks[OURS]])
