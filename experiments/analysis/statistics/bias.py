"""The centre-bias check: what an algorithm loses when the optimum is moved away from the origin."""

import math

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.statistics.cells import (
    CELL,
    NOT_AVAILABLE,
    SOLVED,
    cells_of,
    constrained_problems,
    finished_samples,
    maximised_problems,
    samples_of,
)
from experiments.analysis.statistics.ordering import Sample
from experiments.analysis.statistics.samples import ALPHA, TESTS, fewest_runs, holm, median
from experiments.errors import InputError, at
from experiments.functions.classic import NAMES, SPHERES

_SHIFTED = {name.replace("-shifted", ""): name for name in (*NAMES, *SPHERES) if "-shifted" in name}


def centre_bias(
    runs: pd.DataFrame, *, tolerance: float | None = None, planned: pd.DataFrame | None = None, test: str = "ranksum"
) -> pd.DataFrame:
    """Return a row for each finished cell whose function was also run shifted.

    `centred` and `shifted` are the medians, and `orders_lost` is log10(shifted / centred), with values below the
    tolerance (by default 1e-8) counted as equal. `verdict` says how the shifted runs compare, by `test` on the
    logarithms, with Holm's correction over each dimension. It is N/A where the test cannot show any difference.
    Problems with constraints are left out, since shifting the optimum is not all that tells them apart.
    """
    with at("test"):
        test = choose(test, TESTS, "test")
    runs = _without_own_spheres(runs)
    finished = finished_samples(cells_of(runs) if planned is None else planned, samples_of(runs))
    floor = tolerance or SOLVED
    maximised = maximised_problems(runs)
    constrained = constrained_problems(runs)
    rows = []
    tested = []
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
        is_identical = np.array_equal(after, before)
        sign = -1 if (function, dimension) in maximised else 1
        medians = sign * median(centred.costs), sign * median(shifted.costs)
        run_count = min(len(before), len(after))
        tested.append(is_identical or not math.isnan(outcome.p_value))
        rows.append(
            (function, dimension, algorithm, *medians, orders_lost, outcome.p_value, outcome.statistic, run_count)
        )
    table = pd.DataFrame(rows, columns=[*CELL, "centred", "shifted", "orders_lost", "p_value", "statistic", "runs"])
    p_values = table["p_value"].astype(float).groupby(table["dimension"])
    table["p_holm"] = p_values.transform(lambda p: holm(p.to_numpy()))
    comparisons = p_values.transform("count")
    has_enough_runs = table["runs"] >= [fewest_runs(test, count) for count in comparisons]
    is_significant = table["p_holm"] < ALPHA
    is_higher = table.pop("statistic") > 0
    conditions = [is_significant & is_higher, is_significant, has_enough_runs & np.array(tested, bool)]
    table["verdict"] = np.select(conditions, ["worse", "better", "same"], NOT_AVAILABLE)
    table.attrs = {"test": test}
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
