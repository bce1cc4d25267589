"""Ranking algorithms over many functions: Friedman's test and Nemenyi's critical difference."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from experiments.analysis.statistics import ALPHA
from experiments.analysis.summary import table_of


def mean_ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Takes the result of `summarize`, and ranks the means on each function that all algorithms have finished.

    A row per dimension and algorithm: `mean_rank` (1 is best), `functions`, `friedman_p` and `critical_difference`.
    Friedman's test needs three algorithms and two functions.
    """
    rows = []
    for dimension, part in table.groupby(table_of(table), sort=False):
        algorithms = list(part["algorithm"].unique())
        means = part.pivot(index="function", columns="algorithm", values="judged_mean")[algorithms].dropna()
        functions, count = means.shape
        if not functions or count < 2:
            continue
        ranks = stats.rankdata(means.to_numpy(), axis=1)
        testable = count >= 3 and functions >= 2 and np.ptp(ranks) > 0
        spread = math.sqrt(count * (count + 1) / (12 * functions))
        shared = {
            "functions": functions,
            "friedman_p": float(stats.friedmanchisquare(*ranks.T).pvalue) if testable else math.nan,
            "critical_difference": float(stats.studentized_range.ppf(1 - ALPHA, count, np.inf)) * spread,
        }
        for algorithm, rank in zip(algorithms, ranks.mean(axis=0), strict=True):
            rows.append({"dimension": dimension, "algorithm": algorithm, "mean_rank": rank} | shared)
    columns = ["dimension", "algorithm", "mean_rank", "functions", "friedman_p", "critical_difference"]
    return pd.DataFrame(rows, columns=columns)
