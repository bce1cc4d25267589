"""Summarize runs as a row per cell, with its statistics and its test against the reference algorithm."""

import math
from collections.abc import Callable, Mapping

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
    constrained_problems,
    finished_samples,
    keys_of,
    maximised_problems,
    samples_of,
    table_dimension,
)
from experiments.analysis.statistics.ordering import PROBLEM, Sample, joint_places, signs, standings
from experiments.analysis.statistics.samples import ALPHA, TESTS, a12, holm, mean_and_std, median, quantile
from experiments.errors import InputError, at

COLUMNS = [*CELL, "runs", "mean", "std", "median", "best", "worst", "p_value", "p_holm", "verdict"]
OPTIONAL_COLUMNS = ["maximize", "feasible_runs", "violation"]
"""A table has these only if some problem is maximised, or has constraints."""
_NO_RUNS = Sample(np.empty(0), np.empty(0))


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

    Values are in the problem's own sign, so `best` is the highest where `maximize` is true. On a problem with
    constraints, all statistics are of the `feasible_runs`, and `violation` is the mean or median of the other runs.
    Tests put infeasible runs last, and Welch's test gives way to the rank-sum test for a pair that has one.

    Args:
        reference: the algorithm that the others are tested against; by default the last that has runs.
        test: "welch", "ranksum" or "signed-rank". Holm's correction runs over the comparisons of each dimension.
        tolerance: values below it count as equal in tests, ranks and `is_best`; the statistics shown stay raw.
            It does not apply to a function with values below minus the tolerance, whose minimum is not 0.
            For a maximised function, all of this holds with the signs reversed.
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
    maximised = maximised_problems(runs)
    constrained = constrained_problems(runs)
    judged = finished_samples(cells, samples)
    if test == "signed-rank":
        judged = _in_order_of_seeds(runs, judged, reference)
    if tolerance is not None:
        negative_problems = {key[:2] for key, sample in samples.items() if sample.costs[0] < -tolerance}
        for key, sample in judged.items():
            if key[:2] not in negative_problems:
                judged[key] = Sample(np.maximum(sample.costs, tolerance), sample.violations)
    average = _mean if statistic == "mean" else median
    rows = []
    for key in keys_of(cells):
        sample = samples.get(key, _NO_RUNS)
        row = _describe(sample) | _compare(key, reference, judged, test, average)
        if key[:2] in maximised:
            row = _negated(row)
        if maximised:
            row["maximize"] = key[:2] in maximised
        if constrained:
            row |= _feasibility(sample, average, is_constrained=key[:2] in constrained)
        rows.append(row)
    table = with_verdicts(pd.concat([cells.reset_index(drop=True), pd.DataFrame(rows)], axis=1))
    table.loc[table["algorithm"] == reference, "verdict"] = ""
    table["is_best"] = _is_best(table)
    setting = [name for name in SETTING if name in table]
    optional = [name for name in OPTIONAL_COLUMNS if name in table]
    table = table[[*COLUMNS, "a12", "is_best", "judged_mean", "planned", *setting, "q1", "q3", *optional]]
    table.attrs = {"reference": reference, "test": test, "tolerance": tolerance, "statistic": statistic}
    return table


def _is_best(table: pd.DataFrame) -> pd.Series:
    """Return whether each cell is the best of several on its problem. One without a feasible, finite value never is."""
    standing = standings(table)
    on_same_problem = standing.groupby([table[name] for name in PROBLEM], observed=True)
    has_rivals = on_same_problem.transform("count") > 1
    has_value = table["judged_mean"] * signs(table) < math.inf
    return (standing == on_same_problem.transform("min")) & has_rivals & has_value


def _mean(values: Floats) -> float:
    return mean_and_std(values)[0]


def _describe(sample: Sample) -> dict[str, float]:
    """Return the statistics of the feasible runs' costs."""
    costs = sample.feasible_costs
    mean, std = mean_and_std(costs)
    return {
        "runs": len(sample),
        "mean": mean,
        "std": std,
        "best": costs[0] if len(costs) else math.nan,
        "worst": costs[-1] if len(costs) else math.nan,
        "median": median(costs),
        "q1": quantile(costs, 0.25),
        "q3": quantile(costs, 0.75),
    }


def _negated(row: dict[str, float]) -> dict[str, float]:
    """Return a row of costs in the sign of a maximised problem. Subtracting from 0 never gives the -0 of negation."""
    values = {name: 0.0 - row[name] for name in ("mean", "median", "best", "worst", "judged_mean")}
    return row | values | {"q1": 0.0 - row["q3"], "q3": 0.0 - row["q1"]}


def _feasibility(sample: Sample, average: Callable[[Floats], float], *, is_constrained: bool) -> dict[str, float]:
    return {
        "feasible_runs": len(sample.feasible_costs) if is_constrained else math.nan,
        "violation": average(sample.violations[sample.violations > 0]),
    }


def _in_order_of_seeds(runs: pd.DataFrame, samples: Mapping[CellKey, Sample], reference: str) -> dict[CellKey, Sample]:
    """Return the samples in the order of their seeds, which pairs them. Raise if the reference has other seeds."""
    if "seed" not in runs:
        raise InputError("the signed-rank test pairs runs by seed, and these runs have no such column")
    ordered = runs.sort_values("seed")
    outcomes = Sample.of(ordered)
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
    return {key: outcomes.take(rows[key]) for key in samples}


def _compare(
    key: CellKey, reference: str, judged: Mapping[CellKey, Sample], test: str, average: Callable[[Floats], float]
) -> dict[str, float]:
    """Return the cell's `judged_mean` as a cost, and its test against the reference as `with_verdicts` takes it."""
    function, dimension, algorithm = key
    row = dict.fromkeys(("p_value", "statistic", "a12", "judged_mean"), math.nan) | {"identical": False}
    sample = judged.get(key)
    if sample is None:
        return row
    row["judged_mean"] = average(sample.feasible_costs) if len(sample.feasible_costs) else math.inf
    other = judged.get((function, dimension, reference))
    if other is None or algorithm == reference:
        return row
    if sample.is_feasible and other.is_feasible:
        values, other_values = sample.costs, other.costs
    else:  # A cost and a violation have an order but no difference, so only ranks can be tested.
        values, other_values = joint_places(sample, other)
        test = "ranksum" if test == "welch" else test
    row |= vars(TESTS[test](values, other_values))
    row["a12"] = a12(values, other_values)
    row["identical"] = _are_identical(values, other_values, is_paired=test == "signed-rank")
    return row


def _are_identical(sample: Floats, other: Floats, *, is_paired: bool) -> bool:
    """Whether the verdict is "same" although the test is undefined, because no two values that it compares differ."""
    if min(len(sample), len(other)) < 2 or sample.max() == math.inf:
        return False
    if is_paired and np.array_equal(sample, other):
        return True
    return bool(sample.min() == sample.max() == other.min() == other.max())
