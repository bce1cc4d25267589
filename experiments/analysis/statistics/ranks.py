"""Ranking algorithms over many functions: Friedman's test and Nemenyi's critical difference."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import stats

from algorithms.arrays import Floats
from experiments.analysis.statistics.samples import ALPHA
from experiments.analysis.statistics.summary import table_of

_EXACT_ARRANGEMENTS = 50_000


def friedman(ranks: Floats) -> float:
    """The p-value for a row of ranks per function. Exact for small tables, where the chi-square form is too bold."""
    functions, count = ranks.shape
    if functions < 2 or not np.ptp(ranks):
        return math.nan
    if count == 2:  # Then it is the sign test.
        wins, losses = (int((column == 1).sum()) for column in ranks.T)
        return float(stats.binomtest(wins, wins + losses).pvalue)
    if (functions - 1) * math.lgamma(count + 1) > math.log(_EXACT_ARRANGEMENTS):
        return float(stats.friedmanchisquare(*ranks.T).pvalue)
    sums = ranks[:1]
    for row in ranks[1:]:
        sums = (sums[:, None] + np.array(list(itertools.permutations(row)))).reshape(-1, count)
    return float(((sums**2).sum(axis=1) >= (ranks.sum(axis=0) ** 2).sum()).mean())


def mean_ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Takes the result of `summarize`, and ranks the means on each function that all algorithms have finished.

    A row per dimension and algorithm: `mean_rank` (1 is best), `functions`, `friedman_p` and `critical_difference`.
    """
    rows = []
    for dimension, part in table.groupby(table_of(table), sort=False):
        algorithms = list(part["algorithm"].unique())
        means = part.pivot(index="function", columns="algorithm", values="judged_mean")[algorithms].dropna()
        functions, count = means.shape
        if not functions or count < 2:
            continue
        ranks = stats.rankdata(means.to_numpy(), axis=1)
        spread = math.sqrt(count * (count + 1) / (12 * functions))
        shared = {
            "functions": functions,
            "friedman_p": friedman(ranks),
            "critical_difference": float(stats.studentized_range.ppf(1 - ALPHA, count, np.inf)) * spread,
        }
        for algorithm, rank in zip(algorithms, ranks.mean(axis=0), strict=True):
            rows.append({"dimension": dimension, "algorithm": algorithm, "mean_rank": rank} | shared)
    columns = ["dimension", "algorithm", "mean_rank", "functions", "friedman_p", "critical_difference"]
    return pd.DataFrame(rows, columns=columns)
