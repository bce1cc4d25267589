"""The centre-bias check: what an algorithm loses when the optimum is moved away from the origin."""

import math

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from experiments.analysis.statistics.cells import (
    CELL,
    SOLVED,
    cells_of,
    constrained_problems,
    finished_samples,
    maximised_problems,
    samples_of,
)
from experiments.analysis.statistics.ordering import Sample
from experiments.analysis.statistics.settings import all_names, chosen_correction, chosen_test, tolerances
from experiments.analysis.statistics.significance.samples import TESTS, median
from experiments.analysis.statistics.significance.verdicts import UNTESTED, with_verdicts
from experiments.errors import InputError
from experiments.functions.classic import NAMES, SPHERES
from experiments.grid import DISPLAY_NAMES

_SHIFTED = {name.replace("-shifted", ""): name for name in (*NAMES, *SPHERES) if "-shifted" in name}


def centre_bias(
    runs: pd.DataFrame,
    *,
    tolerance: float | None = None,
    planned: pd.DataFrame | None = None,
    test: str | None = None,
    correction: str | None = None,
) -> pd.DataFrame:
    """Return a row for each finished cell whose function was also run shifted.

    `centred` and `shifted` are the medians, and `orders_lost` is log10(shifted / centred), with values below the
    tolerance, or below 1e-8 if there is none, counted as equal. `verdict` says how the shifted runs compare, by `test`
    on the logarithms. It is N/A where the test cannot show any difference. The keywords are those of `summarize`.
    Problems with constraints are left out, since shifting the optimum is not all that tells them apart.
    """
    test = chosen_test(runs, test)
    correction = chosen_correction(runs, correction)
    floor = float(tolerances(runs, tolerance).max(initial=0)) or SOLVED
    runs = _without_own_spheres(runs)
    finished = finished_samples(cells_of(runs) if planned is None else planned, samples_of(runs))
    maximised = maximised_problems(runs)
    constrained = constrained_problems(runs)
    rows = []
    for (function, dimension, algorithm), centred in finished.items():
        shifted_function = _SHIFTED.get(function, "")
        shifted = finished.get((shifted_function, dimension, algorithm))
        if shifted is None or constrained & {(function, dimension), (shifted_function, dimension)}:
            continue
        before = np.maximum(centred.costs, floor)
        after = np.maximum(shifted.costs, floor)
        orders_lost = math.log10(median(after)) - math.log10(median(before))
        if test == "signed-rank":
            after, before = _paired_by_seed(runs, (shifted_function, function), dimension, algorithm, floor)
        outcome = TESTS[test](np.log10(after), np.log10(before))
        sign = -1 if (function, dimension) in maximised else 1
        rows.append(
            dict(zip(CELL, (function, dimension, algorithm), strict=True))
            | {"centred": sign * median(centred.costs), "shifted": sign * median(shifted.costs)}
            | {"orders_lost": orders_lost, "runs": min(len(before), len(after)), **vars(outcome)}
            | {"identical": len(after) > 1 and np.array_equal(after, before)}
            | {"applied_test": test, "sizes": (len(after), len(before))}
        )
    tests = pd.DataFrame(rows, columns=[*CELL, "centred", "shifted", "orders_lost", "runs", *UNTESTED])
    table = with_verdicts(tests, correction)
    table.attrs = {"test": test, "correction": correction, "tolerance": floor}
    if names := all_names(runs):
        table.attrs[DISPLAY_NAMES] = names
    return table


def _without_own_spheres(runs: pd.DataFrame) -> pd.DataFrame:
    """Leave out a user's function that is labelled as a built-in sphere, since it may be anything."""
    if "function_source" not in runs or not len(runs):
        return runs
    return runs[~runs["function"].isin(SPHERES) | runs["function_source"].str.match(r"sphere(-shifted)?@")]


def _paired_by_seed(
    runs: pd.DataFrame, functions: tuple[str, str], dimension: int, algorithm: str, floor: float
) -> list[Floats]:
    """Return the costs on each function, no lower than the floor, for the seeds that both have."""
    if "seed" not in runs:
        raise InputError("the signed-rank test pairs runs by seed, and these runs have no such column")
    own = runs[(runs["algorithm"] == algorithm) & (runs["dimension"] == dimension) & runs["function"].isin(functions)]
    costs = own.assign(cost=Sample.of(own).costs).pivot(index="seed", columns="function", values="cost").dropna()
    return [np.maximum(costs[function].to_numpy(), floor) for function in functions]
