"""One row per cell: its statistics, and its test against the reference."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.statistics.cells import (
    CELL,
    NOT_AVAILABLE,
    SETTING,
    cells_of,
    finished_samples,
    samples_of,
    table_of,
)
from experiments.analysis.statistics.samples import ALPHA, TESTS, a12, holm, mean_and_std, median, quantile
from experiments.errors import InputError, at

COLUMNS = [*CELL, "runs", "mean", "std", "median", "best", "worst", "p_value", "p_holm", "verdict"]


def with_verdicts(tests: pd.DataFrame) -> pd.DataFrame:
    """Turns `p_value`, `statistic` and `identical` into `p_holm`, corrected over each table, and `verdict`."""
    corrected = tests["p_value"].groupby(table_of(tests)).transform(lambda p: holm(p.to_numpy()))
    significant, tested = corrected < ALPHA, tests["p_value"].notna() | tests["identical"]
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
    """The columns of `ccpso table --format csv`, then `a12`, `is_best`, each cell's setting, and `q1` and `q3`.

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
    with at("reference"):
        last = next((name for name in algorithms[::-1] if (runs["algorithm"] == name).any()), algorithms[-1])
        reference = last if reference is None else choose(reference, algorithms, "algorithm")
    with at("statistic"):
        statistic = choose(statistic, ("mean", "median"), "statistic")
    with at("test"):
        test = choose(test, TESTS, "test")

    samples, keys = samples_of(runs), list(cells[CELL].itertuples(index=False, name=None))
    negative = {key[:2] for key, values in samples.items() if values[0] < -(tolerance or 0)}
    finished = finished_samples(cells, samples)
    if test == "signed-rank":
        finished = _paired(runs, finished, reference)
    judged = {
        key: values if tolerance is None or key[:2] in negative else np.maximum(values, tolerance)
        for key, values in finished.items()
    }
    rows = [
        _describe(samples.get(key, np.empty(0))) | _compare(key, reference, judged, test, statistic) for key in keys
    ]
    table = pd.concat([cells.reset_index(drop=True), pd.DataFrame(rows)], axis=1)

    table = with_verdicts(table)
    table.loc[table["algorithm"] == reference, "verdict"] = ""
    rivals = table.groupby(CELL[:2], observed=True)["judged_mean"]
    lowest = table["judged_mean"] == rivals.transform("min")
    table["is_best"] = lowest & (rivals.transform("count") > 1) & (table["judged_mean"] < math.inf)
    table = table[
        [*COLUMNS, "a12", "is_best", "judged_mean", "planned", *(name for name in SETTING if name in table), "q1", "q3"]
    ]
    table.attrs = {"reference": reference, "test": test, "tolerance": tolerance, "statistic": statistic}
    return table


def _describe(values: Floats) -> dict[str, float]:
    mean, std = mean_and_std(values)
    best, worst = (values[0], values[-1]) if len(values) else (math.nan, math.nan)
    middle = {"median": median(values), "q1": quantile(values, 0.25), "q3": quantile(values, 0.75)}
    return {"runs": len(values), "mean": mean, "std": std, "best": best, "worst": worst, **middle}


def _paired(runs: pd.DataFrame, finished: Mapping[Any, Floats], reference: str) -> dict[Any, Floats]:
    """The same samples in the order of their seeds, which must be the reference's."""
    if "seed" not in runs:
        raise InputError("the signed-rank test pairs runs by seed, and these runs have no such column")
    ordered = runs.sort_values("seed")
    values, seeds = ordered["best_value"].fillna(np.inf).to_numpy(np.float64), ordered["seed"].to_numpy()
    rows = ordered.groupby(CELL, observed=True).indices
    for key in (key for key in finished if (*key[:2], reference) in finished):
        own, theirs = seeds[rows[key]], seeds[rows[*key[:2], reference]]
        if not np.array_equal(own, theirs) or len(np.unique(own)) < len(own):
            raise InputError(
                f"the signed-rank test needs paired runs, but on {key[0]}, {key[1]}-D, {key[2]} and {reference} do not "
                "each have one run for the same seeds; use the rank-sum test"
            )
    return {key: values[rows[key]] for key in finished}


def _compare(key: Any, reference: str, judged: Mapping[Any, Floats], test: str, statistic: str) -> dict[str, float]:
    sample, other = judged.get(key), judged.get((*key[:2], reference))
    row = dict.fromkeys(("p_value", "statistic", "a12", "judged_mean"), math.nan) | {"identical": False}
    if sample is not None:
        row["judged_mean"] = mean_and_std(np.sort(sample))[0] if statistic == "mean" else median(sample)
        if other is not None and key[2] != reference:
            row |= vars(TESTS[test](sample, other)) | {"a12": a12(sample, other)}
            constant = sample.min() == sample.max() == other.min() == other.max() < math.inf
            constant |= test == "signed-rank" and np.array_equal(sample, other) and sample.max() < math.inf
            row["identical"] = bool(constant and min(len(sample), len(other)) > 1)
    return row
