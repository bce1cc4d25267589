"""Summarize runs as a row per cell, with its statistics and its test against the reference algorithm."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.statistics.cells import (
    CELL,
    NOT_AVAILABLE,
    SETTING,
    CellKey,
    cells_of,
    finished_samples,
    keys_of,
    samples_of,
    table_dimension,
)
from experiments.analysis.statistics.samples import ALPHA, TESTS, a12, holm, mean_and_std, median, quantile
from experiments.errors import InputError, at

COLUMNS = [*CELL, "runs", "mean", "std", "median", "best", "worst", "p_value", "p_holm", "verdict"]


def with_verdicts(tests: pd.DataFrame) -> pd.DataFrame:
    """Replace `statistic` and `identical` by `p_holm`, corrected over each printed table, and `verdict`."""
    corrected = tests["p_value"].groupby(table_dimension(tests)).transform(lambda p: holm(p.to_numpy()))
    significant = corrected < ALPHA
    tested = tests["p_value"].notna() | tests["identical"]
    conditions = [significant & (tests["statistic"] < 0), significant, tested]
    verdicts = np.select(conditions, ["better", "worse", "same"], NOT_AVAILABLE)
    return tests.drop(columns=["statistic", "identical"]).assign(p_holm=corrected, verdict=verdicts)


def summarize(
    runs: pd.DataFrame,
    *,
    reference: str | None = None,
    test: str = "welch",
    tolerance: float | None = None,
    planned: pd.DataFrame | None = None,
    statistic: str = "mean",
) -> pd.DataFrame:
    """Return a row per cell, with the columns of `ccpso table --format csv` and a few more.

    Those are `a12`, `is_best`, `judged_mean` (the mean or median that is ranked, or NaN for an unfinished cell),
    `planned`, the cell's setting, and the quartiles `q1` and `q3`.

    Args:
        reference: the algorithm that the others are tested against; by default the last that has runs.
        test: "welch", "ranksum" or "signed-rank". Holm's correction runs over the comparisons of each dimension.
        tolerance: values below it count as equal in tests, ranks and `is_best`; the statistics shown stay raw.
            It does not apply to a function with values below minus the tolerance, whose minimum is not 0.
        planned: the cells of the experiment. A cell with fewer runs than planned is not tested.
        statistic: whether the "mean" or the "median" decides `is_best` and the ranks.
    """
    cells = cells_of(runs) if planned is None else planned
    if not len(cells):
        raise InputError("there are no runs to summarize")
    algorithms = list(cells["algorithm"].unique())
    if reference is None:
        with_runs = set(runs["algorithm"].unique())
        reference = next((name for name in reversed(algorithms) if name in with_runs), algorithms[-1])
    else:
        with at("reference"):
            reference = choose(reference, algorithms, "algorithm")
    with at("statistic"):
        statistic = choose(statistic, ("mean", "median"), "statistic")
    with at("test"):
        test = choose(test, TESTS, "test")

    samples = samples_of(runs)
    judged = finished_samples(cells, samples)
    if test == "signed-rank":
        judged = _in_order_of_seeds(runs, judged, reference)
    if tolerance is not None:
        negative_problems = {key[:2] for key, values in samples.items() if values[0] < -tolerance}
        for key, values in judged.items():
            if key[:2] not in negative_problems:
                judged[key] = np.maximum(values, tolerance)
    rows = [
        _describe(samples.get(key, np.empty(0))) | _compare(key, reference, judged, test, statistic)
        for key in keys_of(cells)
    ]
    table = with_verdicts(pd.concat([cells.reset_index(drop=True), pd.DataFrame(rows)], axis=1))
    table.loc[table["algorithm"] == reference, "verdict"] = ""
    on_same_problem = table.groupby(["function", "dimension"], observed=True)["judged_mean"]
    is_lowest = table["judged_mean"] == on_same_problem.transform("min")
    has_rivals = on_same_problem.transform("count") > 1
    table["is_best"] = is_lowest & has_rivals & (table["judged_mean"] < math.inf)
    setting = [name for name in SETTING if name in table]
    table = table[[*COLUMNS, "a12", "is_best", "judged_mean", "planned", *setting, "q1", "q3"]]
    table.attrs = {"reference": reference, "test": test, "tolerance": tolerance, "statistic": statistic}
    return table


def _describe(sorted_values: Floats) -> dict[str, float]:
    mean, std = mean_and_std(sorted_values)
    return {
        "runs": len(sorted_values),
        "mean": mean,
        "std": std,
        "best": sorted_values[0] if len(sorted_values) else math.nan,
        "worst": sorted_values[-1] if len(sorted_values) else math.nan,
        "median": median(sorted_values),
        "q1": quantile(sorted_values, 0.25),
        "q3": quantile(sorted_values, 0.75),
    }


def _in_order_of_seeds(runs: pd.DataFrame, samples: Mapping[CellKey, Floats], reference: str) -> dict[CellKey, Floats]:
    """Return the samples in the order of their seeds, which pairs them. Raise if the reference has other seeds."""
    if "seed" not in runs:
        raise InputError("the signed-rank test pairs runs by seed, and these runs have no such column")
    ordered = runs.sort_values("seed")
    values = ordered["best_value"].fillna(np.inf).to_numpy(np.float64)
    seeds = ordered["seed"].to_numpy()
    rows = ordered.groupby(CELL, observed=True).indices
    for function, dimension, algorithm in samples:
        if (function, dimension, reference) not in samples:
            continue
        own_seeds = seeds[rows[function, dimension, algorithm]]
        reference_seeds = seeds[rows[function, dimension, reference]]
        if not np.array_equal(own_seeds, reference_seeds) or len(np.unique(own_seeds)) < len(own_seeds):
            raise InputError(
                f"the signed-rank test needs paired runs, but on {function}, {dimension}-D, {algorithm} and "
                f"{reference} do not each have one run for the same seeds; use the rank-sum test"
            )
    return {key: values[rows[key]] for key in samples}


def _compare(
    key: CellKey, reference: str, judged: Mapping[CellKey, Floats], test: str, statistic: str
) -> dict[str, float]:
    """Return the cell's `judged_mean`, and its test against the reference as `with_verdicts` takes it."""
    function, dimension, algorithm = key
    row = dict.fromkeys(("p_value", "statistic", "a12", "judged_mean"), math.nan) | {"identical": False}
    sample = judged.get(key)
    if sample is None:
        return row
    row["judged_mean"] = mean_and_std(np.sort(sample))[0] if statistic == "mean" else median(sample)
    other = judged.get((function, dimension, reference))
    if other is None or algorithm == reference:
        return row
    row |= vars(TESTS[test](sample, other))
    row["a12"] = a12(sample, other)
    row["identical"] = _are_identical(sample, other, is_paired=test == "signed-rank")
    return row


def _are_identical(sample: Floats, other: Floats, *, is_paired: bool) -> bool:
    """Whether the verdict is "same" although the test is undefined, because no two values that it compares differ."""
    if min(len(sample), len(other)) < 2 or sample.max() == math.inf:
        return False
    if is_paired and np.array_equal(sample, other):
        return True
    return bool(sample.min() == sample.max() == other.min() == other.max())
