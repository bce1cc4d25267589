"""Exact p-values of rank tests when values are tied, where the normal approximation can be far off."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from algorithms.arrays import Floats

_MOST_WORK = 1.5e8
"""In updates of a table's entry."""
_SMALL_SAMPLE = 20
_MOST_WORK_FOR_A_SMALL_SAMPLE = 3e9
"""Below that size the approximation is poor, so more work is worth while."""


class _Tie(NamedTuple):
    """A group of equal values, or a single value."""

    score: int
    """Twice its midrank, which is a whole number."""
    size: int


def exact_ranksum(ranks: Floats, size: int) -> float | None:
    """Return the two-sided p-value for the sum of the first `size` midranks, over all ways to choose that many.

    It is twice the smaller tail. Return None if counting would take long. That needs about a hundred values outside
    the two largest ties, and then the approximation is good.

    Counts of subsets would overflow. So each value is chosen independently with the chance size / total: given that
    `size` values come out, every subset is equally likely, and only probabilities are needed.
    """
    doubled = np.rint(2 * ranks).astype(np.int64)
    sample = doubled[:size] if 2 * size <= len(ranks) else doubled[size:]  # The smaller one is less work.
    size = len(sample)
    chance = size / len(ranks)
    scores, counts = np.unique(doubled, return_counts=True)
    ties = [_Tie(int(score), int(count)) for score, count in zip(scores, counts, strict=True)]
    low, high = (ties[index] for index in sorted(np.argsort(counts, kind="stable")[-2:]))
    others = [tie for tie in ties if tie not in (low, high)]
    if _work(others, size) > (_MOST_WORK if size >= _SMALL_SAMPLE else _MOST_WORK_FOR_A_SMALL_SAMPLE):
        return None

    # What the others leave of the sample comes from the two largest ties, so one number fixes its sum.
    base = others[0].score if others else 0
    observed = int(sample.sum())
    from_low = _binomial(low.size, chance)
    from_high = _binomial(high.size, chance)
    at_most = at_least = total = 0.0
    for taken, by_sum in enumerate(_joint_distribution(others, size, chance)):
        left = size - taken
        high_counts = np.arange(max(0, left - low.size), min(left, high.size) + 1)
        weights = from_high[high_counts] * from_low[left - high_counts]
        sums = taken * base + left * low.score + high_counts * (high.score - low.score)
        needed = observed - np.arange(len(by_sum))
        at_most += by_sum @ np.append(0, weights.cumsum())[sums.searchsorted(needed, "right")]
        at_least += by_sum @ np.append(weights[::-1].cumsum()[::-1], 0)[sums.searchsorted(needed, "left")]
        total += by_sum.sum() * weights.sum()
    return float(min(1.0, 2 * min(at_most, at_least) / total))


def exact_signed_rank(ranks: Floats, is_positive: NDArray[np.bool_]) -> float:
    """Return twice the smaller tail for the sum of the positive differences' midranks, over all choices of signs."""
    doubled = np.rint(2 * ranks).astype(np.int64)
    smaller_sum = int(min(doubled[is_positive].sum(), doubled[~is_positive].sum()))
    chance_of_sum = np.zeros(smaller_sum + 1)
    chance_of_sum[0] = 1
    for score in doubled.tolist():
        chance_of_sum[score:] += chance_of_sum[: max(len(chance_of_sum) - score, 0)].copy()
        chance_of_sum /= 2
    return float(min(1.0, 2 * chance_of_sum.sum()))


def _work(ties: list[_Tie], size: int) -> float:
    """Estimate how many entries `_joint_distribution` updates."""
    if not ties:
        return 0
    values = sum(tie.size for tie in ties)
    rows = min(size, values)
    return (values + len(ties)) * rows * rows * (ties[-1].score - ties[0].score) / 3


def _joint_distribution(ties: list[_Tie], size: int, chance: float) -> Floats:
    """Return the chance that k of these values are chosen (row k), with scores that exceed the lowest by s in all."""
    table = np.ones((1, 1))
    for tie in ties:
        step = tie.score - ties[0].score
        height = min(len(table) + tie.size, size + 1)
        grown = np.zeros((height, table.shape[1] + min(tie.size, size) * step))
        # Most values are single, and SciPy is slow to call.
        chances = _binomial(tie.size, chance)[:height] if tie.size > 1 else (1 - chance, chance)
        for taken, chance_of_taken in enumerate(chances):
            rows = slice(taken, taken + len(table))
            columns = slice(taken * step, taken * step + table.shape[1])
            grown[rows, columns] += chance_of_taken * table[: height - taken]
        table = grown[:, : (height - 1) * step + 1]
    return table


def _binomial(count: int, chance: float) -> Floats:
    return np.asarray(scipy.stats.binom.pmf(np.arange(count + 1), count, chance))
