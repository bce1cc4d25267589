"""Rank algorithms over many functions, with Friedman's test and Nemenyi's critical difference."""

import math
from functools import lru_cache

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from algorithms.arrays import Floats
from experiments.analysis.statistics.cells import table_dimension
from experiments.analysis.statistics.ordering import feasible_totals, standings
from experiments.analysis.statistics.significance.samples import ALPHA
from experiments.grid import DISPLAY_NAMES

_MOST_EXACT_WORK = 10_000_000
"""How many rank sums the exact test may form. That takes under a second."""
_MOST_SHUFFLES = 99_999
_FEWEST_SHUFFLES = 1_999
_MOST_SHUFFLED_RANKS = 200_000_000
"""A table of more than 2,000 ranks gets fewer shuffles, so that the test takes a few seconds at most."""
_RANKS_PER_BATCH = 1_000_000

Integers = NDArray[np.int64]


def mean_ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Rank the algorithms in a result of `summarize` on each function that all of them have finished.

    An algorithm that has finished no function is left out. The result has a row per dimension and algorithm, with
    `mean_rank` (1 is best), `functions`, `friedman_p` and `critical_difference`. If there are constraints, it also
    has the `feasible_runs` among the `constrained_runs` that were ranked.
    """
    rows = []
    for dimension, cells in table.groupby(table_dimension(table), sort=False):
        algorithms = list(cells["algorithm"].unique())
        cells = cells.assign(standing=standings(cells))
        means = cells.pivot(index="function", columns="algorithm", values="standing")[algorithms]
        means = means.dropna(axis=1, how="all").dropna()
        function_count, algorithm_count = means.shape
        if not function_count or algorithm_count < 2:
            continue
        ranks = scipy.stats.rankdata(means.to_numpy(), axis=1)
        standard_error = math.sqrt(algorithm_count * (algorithm_count + 1) / (12 * function_count))
        critical_range = float(scipy.stats.studentized_range.ppf(1 - ALPHA, algorithm_count, np.inf))
        feasible = feasible_totals(cells[cells["function"].isin(means.index)])
        shared = {
            "functions": function_count,
            "friedman_p": friedman(ranks),
            "critical_difference": critical_range * standard_error,
        }
        for algorithm, rank in zip(means.columns, ranks.mean(axis=0), strict=True):
            row = {"dimension": dimension, "algorithm": algorithm, "mean_rank": rank} | shared
            if "feasible_runs" in table:
                row["feasible_runs"], row["constrained_runs"] = feasible.get(algorithm, (0, 0))
            rows.append(row)
    columns = ["dimension", "algorithm", "mean_rank", "functions", "friedman_p", "critical_difference"]
    if "feasible_runs" in table:
        columns += ["feasible_runs", "constrained_runs"]
    result = pd.DataFrame(rows, columns=columns)
    if DISPLAY_NAMES in table.attrs:
        result.attrs[DISPLAY_NAMES] = table.attrs[DISPLAY_NAMES]
    return result


def friedman_can_be_significant(functions: int, algorithms: int) -> bool:
    """Whether Friedman's test is significant if this many functions all rank the algorithms in the same order."""
    return (1 - functions) * math.lgamma(algorithms + 1) < math.log(ALPHA)


def friedman(ranks: Floats) -> float:
    """Return the permutation p-value of Friedman's test, for a row of ranks per function.

    It is the chance that the squares of the algorithms' rank sums add up to at least the observed total, if each row
    is shuffled. The usual chi-square form can be wrong by a factor of a hundred on tables of ordinary size.
    """
    if len(ranks) < 2 or not np.ptp(ranks):
        return math.nan
    ranks = ranks[np.ptp(ranks, axis=1) > 0]  # A function on which all tie says nothing.
    if ranks.shape[1] == 2:  # Then it is the sign test.
        return float(scipy.stats.binomtest(int((ranks[:, 0] == 1).sum()), len(ranks)).pvalue)
    doubled = np.rint(2 * ranks).astype(np.int64)  # Midranks become whole, so that totals compare exactly.
    observed = int((doubled.sum(axis=0) ** 2).sum())
    p_value, is_upper_bound = _permutation_p_value(tuple(sorted(map(tuple, np.sort(doubled).tolist()))), observed)
    if is_upper_bound:  # It lies beyond what the shuffles resolve, and only the chi-square form says how far.
        return min(p_value, float(scipy.stats.friedmanchisquare(*ranks.T).pvalue))
    return p_value


@lru_cache(maxsize=32)  # A report asks several times for each table.
def _permutation_p_value(sorted_rows: tuple[tuple[int, ...], ...], observed: int) -> tuple[float, bool]:
    """Return the p-value, and whether it is only an upper bound, because no shuffle was as extreme as the table."""
    rows = np.array(sorted_rows, np.int64)
    exact = _exact_p_value(rows, observed)
    if exact is not None:
        return exact, False
    shuffles = max(_FEWEST_SHUFFLES, min(_MOST_SHUFFLES, _MOST_SHUFFLED_RANKS // rows.size))
    as_extreme = _count_extreme_shuffles(rows, observed, shuffles)
    return (as_extreme + 1) / (shuffles + 1), as_extreme == 0


def _exact_p_value(rows: Integers, observed: int) -> float | None:
    """Count over all orders of each row, or return None if that is too much work.

    Rows are added one at a time. It does not matter which algorithm has which rank sum, so each vector of sums is
    sorted, and equal vectors are merged with their weights. For the same reason one row needs only one order.
    """
    first, *others = sorted(rows, key=_order_count, reverse=True)
    sums = first[None]
    weights = np.ones(1)
    work = 0
    for row in others:
        work += sums.size * _order_count(row)
        if work > _MOST_EXACT_WORK:
            return None
        orders = _distinct_orders(row)
        sums = np.sort((sums[:, None] + orders).reshape(-1, len(row)))
        sums, weights = _merge_equal_rows(sums, weights.repeat(len(orders)))
        weights = np.ldexp(weights, -math.frexp(weights.sum())[1])  # This is exact, and prevents overflow.
    return float(weights[(sums**2).sum(axis=1) >= observed].sum() / weights.sum())


def _order_count(row: Integers) -> int:
    tie_sizes = np.unique(row, return_counts=True)[1].tolist()
    return math.factorial(len(row)) // math.prod(map(math.factorial, tie_sizes))


def _distinct_orders(row: Integers) -> Integers:
    """Return each distinct order of the row's values, by extending each partial order with each value left."""
    values, counts = np.unique(row, return_counts=True)
    orders = np.empty((1, 0), np.int64)
    left = counts[None]
    for _ in row:
        parents, picks = np.nonzero(left)
        orders = np.column_stack((orders[parents], values[picks]))
        left = left[parents]
        left[np.arange(len(picks)), picks] -= 1
    return orders


def _merge_equal_rows(rows: Integers, weights: Floats) -> tuple[Integers, Floats]:
    order = np.lexsort(rows.T)
    rows = rows[order]
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return rows[starts], np.add.reduceat(weights[order], starts)


def _count_extreme_shuffles(rows: Integers, observed: int, shuffles: int) -> int:
    rng = np.random.default_rng(0)
    batch_size = max(1, _RANKS_PER_BATCH // rows.shape[1])
    count = 0
    for done in range(0, shuffles, batch_size):
        sums = np.zeros((min(batch_size, shuffles - done), rows.shape[1]), np.int64)
        for row in rows:
            sums += rng.permuted(np.broadcast_to(row, sums.shape), axis=1)
        count += int(((sums**2).sum(axis=1) >= observed).sum())
    return count
