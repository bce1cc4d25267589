"""One row per cell: its statistics, and its test against the reference."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.statistics.samples import ALPHA, TESTS, a12, holm, mean_and_std, median, quantile
from experiments.errors import InputError, at
from experiments.functions.applied import MAKERS
from experiments.functions.cec.cec2013 import DESIGNS
from experiments.grid import Experiment
from experiments.wording import VARIOUS

CELL = ["function", "dimension", "algorithm"]
SETTING = ["budget", "parameters", "algorithm_source", "function_source"]
COLUMNS = [*CELL, "runs", "mean", "std", "median", "best", "worst", "p_value", "p_holm", "verdict"]
NOT_AVAILABLE = "N/A"


def planned_cells(experiment: Experiment) -> pd.DataFrame:
    """Every cell of an experiment, also those without a run, and how many runs each is to have."""
    return pd.DataFrame(
        {"function": cell.function, "algorithm": cell.algorithm, "planned": len(cell.seeds), **cell.setting.columns}
        for cell in experiment.cells
    )


def cells_of(runs: pd.DataFrame) -> pd.DataFrame:
    """The cells that these runs fall into. Runs of different settings must not share one."""
    cells = runs[[name for name in (*CELL, *SETTING, "setting_id") if name in runs]].drop_duplicates()
    if len(mixed := cells[cells.duplicated(CELL)]):
        function, dimension, algorithm = mixed.iloc[0][CELL]
        raise InputError(
            f"the runs of {algorithm} on {function}, {dimension}-D differ in budget, parameters or code; "
            "use load_results(folder), which follows the latest experiment, or select one setting_id"
        )
    return cells.merge(runs.groupby(CELL, observed=True).size().rename("planned").reset_index(), on=CELL)


def table_of(cells: pd.DataFrame) -> pd.Series:
    """The dimension under which each row is tabled: the CEC'2013 suite stays together, at its nominal 1000.

    So do the applied problems, under 0, which stands for various dimensions.
    """
    functions = cells["function"]
    return cells["dimension"].mask(functions.isin(DESIGNS), 1000).mask(functions.isin(MAKERS), VARIOUS)


def samples_of(runs: pd.DataFrame) -> dict[Any, Floats]:
    """Sorted, so that no statistic depends on the order in which the runs finished."""
    values = runs["best_value"].to_numpy(np.float64)
    values = np.where(np.isnan(values), np.inf, values)
    return {cell: np.sort(values[rows]) for cell, rows in runs.groupby(CELL, observed=True).indices.items()}


def finished_samples(cells: pd.DataFrame, samples: Mapping[Any, Floats]) -> dict[Any, Floats]:
    wanted = zip(cells[CELL].itertuples(index=False, name=None), cells["planned"], strict=True)
    return {key: samples[key] for key, planned in wanted if len(samples.get(key, ())) >= planned}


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
