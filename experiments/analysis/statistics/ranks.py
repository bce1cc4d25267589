"""Ranking algorithms over many functions: Friedman's test and Nemenyi's critical difference."""

import math

import numpy as np
import pandas as pd
import scipy

from algorithms.arrays import Floats
from experiments.analysis.statistics.cells import table_of
from experiments.analysis.statistics.samples import ALPHA

_EXACT_ARRANGEMENTS = 50_000
_SHUFFLES = 99_999


def friedman(ranks: Floats) -> float:
    """The p-value for a row of ranks per function. The chi-square form is too bold for small tables and under ties."""
    if len(ranks) < 2 or not np.ptp(ranks):
        return math.nan
    ranks = ranks[np.ptp(ranks, axis=1) > 0]  # A function on which all tie says nothing.
    count = ranks.shape[1]
    if count == 2:  # Then it is the sign test.
        return float(scipy.stats.binomtest(int((ranks[:, 0] == 1).sum()), len(ranks)).pvalue)
    observed, ties = (ranks.sum(axis=0) ** 2).sum(), [np.unique(row, return_counts=True)[1] for row in ranks]
    orders = [math.factorial(count) // math.prod(map(math.factorial, sizes.tolist())) for sizes in ties]
    if math.prod(orders[1:]) <= _EXACT_ARRANGEMENTS:
        sums = ranks[:1]
        for row in ranks[1:]:
            sums = (sums[:, None] + np.array(_distinct_orders(row.tolist()))).reshape(-1, count)
        return float(((sums**2).sum(axis=1) >= observed).mean())
    approximate = float(scipy.stats.friedmanchisquare(*ranks.T).pvalue)
    if all(len(sizes) == count for sizes in ties):
        return approximate
    rng, sums = np.random.default_rng(0), np.zeros((_SHUFFLES, count))
    for row in sorted(np.sort(ranks).tolist()):
        sums += rng.permuted(np.broadcast_to(row, sums.shape), axis=1)
    as_extreme = int(((sums**2).sum(axis=1) >= observed).sum())
    return (as_extreme + 1) / (_SHUFFLES + 1) if as_extreme or approximate > 1 / _SHUFFLES else approximate


def _distinct_orders(values: list[float]) -> list[list[float]]:
    firsts = (values.index(value) for value in sorted(set(values)))
    orders = [[values[at], *rest] for at in firsts for rest in _distinct_orders(values[:at] + values[at + 1 :])]
    return orders or [[]]


def mean_ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Takes the result of `summarize`, and ranks the means on each function that all algorithms have finished.

    An algorithm that has finished none is left out.

    A row per dimension and algorithm: `mean_rank` (1 is best), `functions`, `friedman_p` and `critical_difference`.
    """
    rows = []
    for dimension, part in table.groupby(table_of(table), sort=False):
        algorithms = list(part["algorithm"].unique())
        means = part.pivot(index="function", columns="algorithm", values="judged_mean")[algorithms]
        means = means.dropna(axis=1, how="all").dropna()
        functions, count = means.shape
        if not functions or count < 2:
            continue
        ranks = scipy.stats.rankdata(means.to_numpy(), axis=1)
        spread = math.sqrt(count * (count + 1) / (12 * functions))
        shared = {
            "functions": functions,
            "friedman_p": friedman(ranks),
            "critical_difference": float(scipy.stats.studentized_range.ppf(1 - ALPHA, count, np.inf)) * spread,
        }
        for algorithm, rank in zip(means.columns, ranks.mean(axis=0), strict=True):
            rows.append({"dimension": dimension, "algorithm": algorithm, "mean_rank": rank} | shared)
    columns = ["dimension", "algorithm", "mean_rank", "functions", "friedman_p", "critical_difference"]
    return pd.DataFrame(rows, columns=columns)
