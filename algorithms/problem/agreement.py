"""Whether two outcomes at one point are of the same function, up to rounding or within the function's noise.

Outcomes that are equal up to rounding settle it with one call. Otherwise the function is called again until its
scatter either explains the difference, which mostly takes two or three calls, or is shown not to.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms.arrays import Floats
from algorithms.problem.outputs import FailedEvaluation, Outcome, VectorOutcome

_ROUNDING = 1e-9
"""The relative difference that another CPU, size of batch or number of threads may make."""
_ROUNDING_IN_SINGLE_PRECISION = 1e-5
_NEAR_ZERO = 1e-5
"""A value below this share of a typical one may be small by cancellation, and is allowed the rounding of that share."""
_CALLS_WITHOUT_NOISE = 8
"""How many calls must give one value before a function counts as free of noise. A noisy count repeats by chance."""
_MOST_CALLS = 30
_PLAINLY_NOISE = 2.5
"""A difference within this many standard deviations of the repeats is noise, however few they are."""
_MOST_DEVIATIONS = 6.0
"""A larger difference after `_MOST_CALLS` is a change. Normal noise gives one about twice in a million times."""
_MOST_PAIRS = 12
"""Two samples of this size from one distribution lie wholly apart less than once in a million times."""


class Comparison(NamedTuple):
    """The verdict, with the two numbers that differ most, for a message. NaN stands for a failed evaluation."""

    agrees: bool
    is_noisy: bool
    """Whether repeated calls gave different values."""
    expected: float
    found: float


def compare_with_known(
    known: Outcome, evaluate: Callable[[], Outcome], *, typical: Outcome | None = None, best_of: int = 1
) -> Comparison:
    """Return whether `evaluate`, which calls a function at one point, can have given the `known` outcome.

    Args:
        typical: an outcome far from the optimum, whose size says what rounding can do to a value near zero.
        best_of: the number of evaluations of which `known` was chosen as the best. Under noise it is then a lucky draw,
            which hides a change of a few deviations: compare another point as well if the result `is_noisy`.
    """
    luck = math.sqrt(2 * math.log(best_of))
    fresh: list[Outcome] = []
    is_noisy = False
    while len(fresh) < (_MOST_CALLS if is_noisy else _CALLS_WITHOUT_NOISE):
        fresh.append(evaluate())
        is_noisy = is_noisy or not equal_up_to_rounding(fresh[0], fresh[-1], typical)
        if equal_up_to_rounding(known, fresh[-1], typical):
            return _verdict(True, is_noisy, known, fresh[-1])
        if is_noisy and _is_within(_PLAINLY_NOISE + luck, known, fresh):
            return _verdict(True, is_noisy, known, fresh[-1])
    return _verdict(is_noisy and _is_within(_MOST_DEVIATIONS + luck, known, fresh), is_noisy, known, fresh[-1])


def compare_functions(
    expected: Callable[[], Outcome], found: Callable[[], Outcome], *, rounding: float = _ROUNDING
) -> Comparison:
    """Return whether two calls at one point are of the same function. Both are repeated until their ranges overlap.

    That assumes nothing about the noise's distribution, so rare large errors and sporadic failures raise no alarm.
    """
    ours: list[Outcome] = []
    theirs: list[Outcome] = []
    is_noisy = False
    while len(ours) < (_MOST_PAIRS if is_noisy else _CALLS_WITHOUT_NOISE):
        theirs.append(found())
        ours.append(expected())
        is_noisy = is_noisy or not all(equal_up_to_rounding(each[0], each[-1]) for each in (ours, theirs))
        is_equal = equal_up_to_rounding(ours[-1], theirs[-1], rounding=rounding)
        if is_equal or (is_noisy and _ranges_overlap(ours, theirs)):
            return _verdict(True, is_noisy, ours[-1], theirs[-1])
    return _verdict(False, is_noisy, ours[-1], theirs[-1])


def equal_up_to_rounding(
    one: Outcome, other: Outcome, typical: Outcome | None = None, *, rounding: float = _ROUNDING
) -> bool:
    """Return whether all numbers of two outcomes are that close. Two failures are equal."""
    if has_failed(one) or has_failed(other):
        return has_failed(one) and has_failed(other)
    if _lengths(one) != _lengths(other):
        return False
    sizes = _numbers(typical if typical is not None and _lengths(typical) == _lengths(one) else one)
    near_zero = rounding * _NEAR_ZERO * np.abs(np.where(np.isfinite(sizes), sizes, 0.0))
    return bool(_are_close(_numbers(one), _numbers(other), near_zero, rounding).all())


def has_failed(outcome: Outcome) -> bool:
    """Return whether an evaluation raised or gave NaN as its value."""
    return math.isnan(_numbers(outcome)[0])


def _are_close(
    one: Floats, other: Floats, near_zero: Floats | float = 0.0, rounding: float = _ROUNDING
) -> NDArray[np.bool_]:
    with np.errstate(over="ignore", invalid="ignore"):
        both = np.array([one, other])
        is_single = (both == both.astype(np.float32)).all(axis=0) & (both != np.rint(both)).any(axis=0)
        share = np.where(is_single, _ROUNDING_IN_SINGLE_PRECISION, rounding)
        return np.isclose(one, other, rtol=share, atol=near_zero, equal_nan=True)


def _is_within(deviations: float, known: Outcome, fresh: Sequence[Outcome]) -> bool:
    repeats = _totals_like(known, fresh)
    if len(repeats) < 2:
        return False
    totals = _totals(known)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        unit = np.abs(repeats).max(axis=0)  # Squares of the values themselves may overflow.
        spread = unit * (repeats / unit).std(axis=0, ddof=1)
        is_near = np.abs(totals - repeats.mean(axis=0)) <= deviations * spread
    return bool((is_near | _are_close(totals, repeats[-1])).all())


def _ranges_overlap(ours: Sequence[Outcome], theirs: Sequence[Outcome]) -> bool:
    model = next((outcome for outcome in ours if not has_failed(outcome)), ours[0])
    one, other = _totals_like(model, ours), _totals_like(model, theirs)
    if not len(one) or not len(other):
        return False
    overlap = (one.min(axis=0) <= other.max(axis=0)) & (other.min(axis=0) <= one.max(axis=0))
    return bool((overlap | _are_close(one[-1], other[-1])).all())


def _totals_like(model: Outcome, outcomes: Sequence[Outcome]) -> Floats:
    """Return a row of totals for each outcome that has succeeded and has the outputs of `model`."""
    return np.array([_totals(each) for each in outcomes if not has_failed(each) and _lengths(each) == _lengths(model)])


def _totals(outcome: Outcome) -> Floats:
    """Return the cost, and the sum of each other vector. Of many noisy numbers, one would always be far out."""
    if not isinstance(outcome, VectorOutcome):
        return _numbers(outcome)
    residuals, *others = outcome.vectors
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array([outcome.value + np.square(residuals).sum(), *(vector.sum() for vector in others)])


def _numbers(outcome: Outcome) -> Floats:
    if isinstance(outcome, VectorOutcome):
        return np.concatenate([[outcome.value], *outcome.vectors])
    return np.array([math.nan if isinstance(outcome, FailedEvaluation) else outcome])


def _lengths(outcome: Outcome) -> tuple[int, ...]:
    return tuple(map(len, outcome.vectors)) if isinstance(outcome, VectorOutcome) else ()


def _verdict(agrees: bool, is_noisy: bool, expected: Outcome, found: Outcome) -> Comparison:
    one, other = _numbers(expected), _numbers(found)
    at = 0
    if len(one) == len(other):
        with np.errstate(over="ignore", invalid="ignore"):
            at = int(np.where(_are_close(one, other), 0.0, np.abs(one - other)).argmax())
    return Comparison(agrees, is_noisy, float(one[at]), float(other[at]))
