"""Summarize runs as a row per cell, with its statistics and its test against the reference algorithm."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.statistics.cells import (
    CELL,
    SETTING,
    CellKey,
    cells_of,
    constrained_problems,
    finished_samples,
    keys_of,
    maximised_problems,
    samples_of,
)
from experiments.analysis.statistics.ordering import PROBLEM, Sample, joint_places, signs, standings
from experiments.analysis.statistics.settings import (
    all_names,
    chosen_correction,
    chosen_test,
    compared_pair,
    tolerances,
)
from experiments.analysis.statistics.significance.samples import TESTS, a12, mean_and_std, median, quantile
from experiments.analysis.statistics.significance.verdicts import UNTESTED, with_verdicts
from experiments.errors import InputError, at
from experiments.grid import DISPLAY_NAMES
from experiments.traces import TRACE_NOISE

COLUMNS = [*CELL, "runs", "mean", "std", "median", "best", "worst", "p_value", "p_holm", "verdict"]
OPTIONAL_COLUMNS = ["maximize", "feasible_runs", "violation"]
"""A table has these only if some problem is maximised, or has constraints."""
_FURTHER_COLUMNS = ["a12", "is_best", "judged_mean", "planned", "tolerance", "runs_needed"]
_NO_RUNS = Sample(np.empty(0), np.empty(0))
_MOST_LUCK = 5
"""The best of a million evaluations lies about this many standard deviations of the noise below its true value."""


def summarize(
    runs: pd.DataFrame,
    *,
    reference: str | None = None,
    test: str | None = None,
    correction: str | None = None,
    tolerance: float | None = None,
    planned: pd.DataFrame | None = None,
    statistic: str = "mean",
) -> pd.DataFrame:
    """Return a row per cell, with the columns of `ccpso table --format csv` and a few more.

    Those are `a12`, `is_best`, `judged_mean` (the mean or median that is ranked, or NaN for an unfinished cell),
    `planned`, `tolerance`, `runs_needed` (0 unless the runs are too few for the test to find any difference), the
    cell's setting, and the quartiles `q1` and `q3`.

    Values are in the problem's own sign, so `best` is the highest where `maximize` is true. On a problem with
    constraints, all statistics are of the `feasible_runs`, and `violation` is the mean or median of the other runs.
    Tests put infeasible runs last, and Welch's test gives way to the rank-sum test for a pair that has one.

    Args:
        reference: the algorithm that the others are tested against; by default the second of the experiment's
            `compare`, or else the last that has runs.
        test: "ranksum", "welch" or "signed-rank"; by default the experiment's, or else "ranksum".
        correction: whether Holm's correction runs over each "row", each dimension's "table", or "none"; by default
            the experiment's, or else "row".
        tolerance: values below it count as equal in tests, ranks and `is_best`; the statistics shown stay raw.
            By default it is the experiment's, or else 1e-8 where values are errors. 0 switches it off.
            It does not apply to a function with values below minus the tolerance, whose minimum is not 0.
            For a maximised function, all of this holds with the signs reversed.
        planned: the cells of the experiment, by default those of the runs. One that lacks runs is not tested.
        statistic: whether the "mean" or the "median" decides `is_best` and the ranks.
    """
    cells = cells_of(runs) if planned is None else planned
    if not len(cells):
        raise InputError("there are no runs to summarize")
    reference = _chosen_reference(runs, list(cells["algorithm"].unique()), reference)
    with at("statistic"):
        statistic = choose(statistic, ("mean", "median"), "statistic")
    test = chosen_test(runs, test)
    correction = chosen_correction(runs, correction)

    samples = samples_of(runs)
    maximised = maximised_problems(runs)
    constrained = constrained_problems(runs)
    judged = finished_samples(cells, samples)
    if test == "signed-rank":
        judged = _in_order_of_seeds(runs, judged, reference)
    floors = _floors(runs, tolerance)
    judged = _levelled(judged, samples, floors)
    average = _mean if statistic == "mean" else median
    lucky = _ordered_by_luck(runs, samples, average)
    judged = {key: sample for key, sample in judged.items() if key[:2] not in lucky}
    rows = []
    for key in keys_of(cells):
        sample = samples.get(key, _NO_RUNS)
        row = _describe(sample) | _compare(key, reference, judged, test, average)
        row["tolerance"] = floors.get(key[:2], 0.0)
        if lucky:
            row["is_lucky"] = key[:2] in lucky
        if key[:2] in maximised:
            row = _negated(row)
        if maximised:
            row["maximize"] = key[:2] in maximised
        if constrained:
            row |= _feasibility(sample, average, is_constrained=key[:2] in constrained)
        rows.append(row)
    table = with_verdicts(pd.concat([cells.reset_index(drop=True), pd.DataFrame(rows)], axis=1), correction)
    table.loc[table["algorithm"] == reference, "verdict"] = ""
    table["is_best"] = _is_best(table)
    setting = [name for name in SETTING if name in table]
    optional = [name for name in (*OPTIONAL_COLUMNS, "is_lucky") if name in table]
    table = table[[*COLUMNS, *_FURTHER_COLUMNS, *setting, "q1", "q3", *optional]]
    table.attrs = {"reference": reference, "test": test, "correction": correction, "statistic": statistic}
    if names := all_names(runs):
        table.attrs[DISPLAY_NAMES] = names
    return table


def _chosen_reference(runs: pd.DataFrame, algorithms: list[str], reference: str | None) -> str:
    if reference is None:
        pair = compared_pair(runs, algorithms)
        if not pair:
            with_runs = set(runs["algorithm"].unique())
            return next((name for name in reversed(algorithms) if name in with_runs), algorithms[-1])
        reference = pair[1]
    with at("reference"):
        return choose(reference, algorithms, "algorithm")


def _floors(runs: pd.DataFrame, tolerance: float | None) -> dict[tuple[str, int], float]:
    """Return the tolerance of each function and dimension."""
    by_problem = runs[PROBLEM].assign(floor=tolerances(runs, tolerance)).groupby(PROBLEM, observed=True)
    return dict(by_problem["floor"].first().items())


def _levelled(
    judged: Mapping[CellKey, Sample], samples: Mapping[CellKey, Sample], floors: Mapping[tuple[str, int], float]
) -> dict[CellKey, Sample]:
    """Return the judged samples with their costs raised to the tolerance, on the problems where none is negative."""
    negative_problems = {key[:2] for key, sample in samples.items() if sample.costs[0] < -floors[key[:2]]}
    return {
        key: sample
        if key[:2] in negative_problems
        else Sample(np.maximum(sample.costs, floors[key[:2]]), sample.violations)
        for key, sample in judged.items()
    }


def _ordered_by_luck(
    runs: pd.DataFrame, samples: Mapping[CellKey, Sample], average: Callable[[Floats], float]
) -> set[tuple[str, int]]:
    """Return the problems whose values are luckiest draws from a trace, so close that luck may have ordered them."""
    if TRACE_NOISE not in runs:
        return set()
    noise = runs.groupby(PROBLEM, observed=True)[TRACE_NOISE].max()
    averages: dict[tuple[str, int], list[float]] = {problem: [] for problem in noise[noise > 0].index}
    for key, sample in samples.items():
        if key[:2] in averages and math.isfinite(value := average(sample.feasible_costs)):
            averages[key[:2]].append(value)
    return {
        problem for problem, values in averages.items() if (np.diff(sorted(values)) < _MOST_LUCK * noise[problem]).any()
    }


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
) -> dict[str, Any]:
    """Return the cell's `judged_mean` as a cost, and its test against the reference as `with_verdicts` takes it."""
    function, dimension, algorithm = key
    row = UNTESTED | {"a12": math.nan, "judged_mean": math.nan}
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
    row |= vars(TESTS[test](values, other_values)) | {"applied_test": test, "sizes": (len(sample), len(other))}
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
