"""The exact distributions of rank sums when values are tied, where the normal approximation can be far off."""

import numpy as np
import scipy
from numpy.typing import NDArray

from algorithms.arrays import Floats

_MOST_WORK = 1.5e8
_MOST_WORK_FOR_A_SMALL_SAMPLE = 3e9


def exact_ranksum(ranks: Floats, size: int) -> float | None:
    """Twice the smaller tail for the sum of the first `size` midranks, over all ways to choose that many.

    None if counting would take long. That needs about a hundred values outside the two largest ties, and then the
    approximation is good.
    """
    doubled = np.rint(2 * ranks).astype(np.int64)
    chosen = doubled[:size] if 2 * size <= len(ranks) else doubled[size:]
    size, observed, share = len(chosen), int(chosen.sum()), len(chosen) / len(ranks)
    scores, counts = np.unique(doubled, return_counts=True)
    low, high = sorted(np.argsort(counts, kind="stable")[-2:])
    others = [(int(scores[at]), int(counts[at])) for at in range(len(scores)) if at not in (low, high)]
    base, rest = others[0][0] if others else 0, sum(count for _, count in others)
    rows = min(size, rest)
    work = (rest + len(others)) * rows * rows * (others[-1][0] - base if others else 0) / 3
    if work > (_MOST_WORK if size >= 20 else _MOST_WORK_FOR_A_SMALL_SAMPLE):
        return None

    # Choosing each value independently, given the size that comes out, is choosing a subset; and nothing overflows.
    def chances(count: int) -> Floats:
        return np.asarray(scipy.stats.binom.pmf(np.arange(count + 1), count, share))

    table = np.ones((1, 1))  # By how many of the others are chosen, and by the sum of their scores above the base.
    for score, count in others:
        height, step = min(len(table) + count, size + 1), score - base
        grown = np.zeros((height, table.shape[1] + min(count, size) * step))
        for taken, chance in enumerate(chances(count)[:height] if count > 1 else (1 - share, share)):
            grown[taken : taken + len(table), taken * step : taken * step + table.shape[1]] += (
                chance * table[: height - taken]
            )
        table = grown[:, : (height - 1) * step + 1]

    # The remainder of the sample comes from the two largest ties, so one number fixes its sum.
    of_low, of_high, tails = chances(counts[low]), chances(counts[high]), np.zeros(3)
    for taken, row in enumerate(table):
        left = size - taken
        highs = np.arange(max(0, left - counts[low]), min(left, counts[high]) + 1)
        weights = of_high[highs] * of_low[left - highs]
        sums = taken * base + left * scores[low] + highs * (scores[high] - scores[low])
        needed = observed - np.arange(len(row))
        tails[0] += row @ np.append(0, weights.cumsum())[sums.searchsorted(needed, "right")]
        tails[1] += row @ np.append(weights[::-1].cumsum()[::-1], 0)[sums.searchsorted(needed, "left")]
        tails[2] += row.sum() * weights.sum()
    return float(min(1.0, 2 * tails[:2].min() / tails[2]))


def exact_signed_rank(ranks: Floats, is_positive: NDArray[np.bool_]) -> float:
    """Twice the smaller tail for the sum of the positive differences' midranks, over all choices of signs."""
    doubled = np.rint(2 * ranks).astype(np.int64)
    smaller = int(min(doubled[is_positive].sum(), doubled[~is_positive].sum()))
    chances = np.zeros(smaller + 1)
    chances[0] = 1
    for score in doubled.tolist():
        chances[score:] += chances[: max(len(chances) - score, 0)].copy()
        chances /= 2
    return float(min(1.0, 2 * chances.sum()))
