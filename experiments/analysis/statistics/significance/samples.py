"""Statistics of samples that may be constant, infinite, or too small or large to square."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # Its `stats` takes a second to import, and loads on first use.

from algorithms.arrays import Floats
from experiments.analysis.statistics.significance.ties import exact_ranksum, exact_signed_rank

ALPHA = 0.05
"""The level of significance of every test."""
_MOST_PAIRS_FOR_EXACT_TEST = 500


@dataclass(frozen=True)
class Significance:
    """A two-sided test of a sample against a reference. NaN means that the test is undefined."""

    p_value: float = math.nan
    statistic: float = math.nan
    """Negative where the sample is lower."""


def mean_and_std(values: Floats) -> tuple[float, float]:
    """Return the mean and the sample's standard deviation (n - 1), each NaN where it is undefined."""
    if not len(values):
        return math.nan, math.nan
    low, high = float(values.min()), float(values.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        return low + high, math.nan  # The mean is that infinity, or NaN if both occur.
    if low == high:
        return low, 0.0 if len(values) > 1 else math.nan
    exponent = math.frexp(max(-low, high))[1]  # Scaling by a power of two is exact, and keeps the squares in range.
    with np.errstate(all="ignore"):
        scaled = np.ldexp(values, -exponent)
        return float(np.ldexp(scaled.mean(), exponent)), float(np.ldexp(scaled.std(ddof=1), exponent))


def median(values: Floats) -> float:
    """Return the median, also where the sum of the two middle values overflows."""
    if not len(values):
        return math.nan
    ordered = np.sort(values)
    low, high = float(ordered[(len(values) - 1) // 2]), float(ordered[len(values) // 2])
    return (low + high) / 2 if math.isfinite(low + high) else low / 2 + high / 2


def quantile(values: Floats, share: float) -> float:
    """Return a quantile, interpolated as NumPy does, but also beside infinite and huge values."""
    if not len(values):
        return math.nan
    ordered = np.sort(values)
    position = share * (len(values) - 1)
    low = float(ordered[math.floor(position)])
    high = float(ordered[math.ceil(position)])
    fraction = position % 1
    return low if low == high else low * (1 - fraction) + high * fraction


def welch_from_moments(sample: tuple[float, float, int], reference: tuple[float, float, int]) -> Significance:
    """Apply Welch's t-test to two samples, each given by its mean, standard deviation and count."""
    mean, std, count = sample
    other_mean, other_std, other_count = reference
    scale = max(std, other_std)  # The test does not depend on the scale, and this keeps the squares in range.
    if not all(map(math.isfinite, (mean, std, other_mean, other_std))) or not scale:
        return Significance()
    with np.errstate(all="ignore"):
        difference = np.float64(mean - other_mean) / scale
        result = scipy.stats.ttest_ind_from_stats(
            difference, std / scale, count, 0.0, other_std / scale, other_count, equal_var=False
        )
    return Significance(float(result.pvalue), float(result.statistic))


def welch(sample: Floats, reference: Floats) -> Significance:
    """Apply Welch's t-test."""
    return welch_from_moments((*mean_and_std(sample), len(sample)), (*mean_and_std(reference), len(reference)))


def ranksum(sample: Floats, reference: Floats) -> Significance:
    """Apply Wilcoxon's rank-sum test, also known as Mann and Whitney's U test."""
    size = len(sample)
    ranks = scipy.stats.rankdata(np.concatenate((sample, reference)))
    distinct = len(np.unique(ranks))
    if min(size, len(reference)) < 2 or distinct == 1:
        return Significance()
    statistic = float(ranks[:size].mean() - ranks[size:].mean())
    # With ties SciPy turns to the normal approximation, which calls three runs against three significant.
    p_value = exact_ranksum(ranks, size) if distinct < len(ranks) else None
    if p_value is None:
        p_value = float(scipy.stats.mannwhitneyu(ranks[:size], ranks[size:]).pvalue)
    return Significance(p_value, statistic)


def signed_rank(sample: Floats, reference: Floats) -> Significance:
    """Apply Wilcoxon's signed-rank test to runs that are paired by their position. Equal pairs are left out."""
    differ = sample != reference
    if len(sample) < 2 or not differ.any():
        return Significance()
    is_positive = sample[differ] > reference[differ]
    ranks = scipy.stats.rankdata(np.abs(sample[differ] / 2 - reference[differ] / 2))  # Halves cannot overflow.
    signed = np.where(is_positive, ranks, -ranks)
    if len(ranks) <= _MOST_PAIRS_FOR_EXACT_TEST:
        p_value = exact_signed_rank(ranks, is_positive)
    else:
        p_value = float(scipy.stats.wilcoxon(signed).pvalue)
    return Significance(p_value, float(signed.sum()))


TESTS: dict[str, Callable[[Floats, Floats], Significance]] = {
    "welch": welch,
    "ranksum": ranksum,
    "signed-rank": signed_rank,
}
TEST_NAMES = {
    "welch": "Welch's two-sided t-test",
    "ranksum": "the two-sided Wilcoxon rank-sum test",
    "signed-rank": "the two-sided Wilcoxon signed-rank test on runs paired by seed",
}


@cache
def fewest_runs(test: str, comparisons: int) -> int:
    """Return the fewest runs per cell with which the test can call any of this many comparisons significant.

    Holm's correction rejects nothing unless the lowest p-value, times their number, is below the level.
    """
    runs = 2
    while lowest_p_value(test, runs, runs) * max(comparisons, 1) >= ALPHA:
        runs += 1
    return runs


@cache
def lowest_p_value(test: str, size: int, other_size: int) -> float:
    """Return the test's p-value for samples of these sizes that lie as far apart as can be."""
    if test == "welch":
        return 0.0
    ranks = np.arange(float(size + other_size))
    return TESTS[test](ranks[:size], ranks[size:]).p_value


def a12(sample: Floats, reference: Floats) -> float:
    """Return Vargha and Delaney's A12: the chance that a run of the sample beats the reference's. Ties count half."""
    ranks = scipy.stats.rankdata(np.concatenate((sample, reference)))
    return float((ranks[len(sample) :].mean() - (len(reference) + 1) / 2) / len(sample))


def holm(p_values: Floats) -> Floats:
    """Return the p-values after Holm's step-down correction. NaN stays, and does not count as a comparison."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    corrected = np.full(len(p_values), np.nan)
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected
