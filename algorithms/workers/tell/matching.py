"""Finding out which points a `tell` is about: each value goes to the nearest point that is out, within a tolerance."""

import math
from collections.abc import Iterable
from itertools import chain

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.function import describe_point
from algorithms.problem.outputs import NO_NUMBERS, FailedEvaluation, Outcome, VectorOutcome
from algorithms.workers.tell.nearness import PointIndex, tolerance
from algorithms.workers.tell.told import ToldPoints

_NUMBERS_THAT_PROVE_EXACTNESS = 32
"""Once this many long numbers have come back to the last bit, and none otherwise, the tolerance is zero."""


class Matcher:
    """Matches the entries of each `tell`, which are a point with its value, with the points that are out.

    A search that has converged asks for points that differ only in their last bits, and a value that is told again
    would then go to a neighbour. So a caller whose points have proved to come back exactly is given no tolerance.
    """

    def __init__(self, told: ToldPoints) -> None:
        self._told = told
        self._has_changed_digits = False
        self._exact_numbers: set[float] = set()

    def match(self, x: Floats, outcomes: list[Outcome], out: Floats) -> dict[int, int]:
        """Return, for each row of `out` that gets a value, which entry has it. Repetitions are left out.

        Raises a ValueError for a point that was told with another value, or was never asked for.
        """
        exact_numbers = self._with_long_numbers_of(x)
        if np.array_equal(x, out[: len(x)]):
            self._exact_numbers = exact_numbers
            return {row: row for row in range(len(x))}

        told, free_rows = self._told.index(), PointIndex[int](x.shape[1])
        for row, point in enumerate(out):
            free_rows.add(point, row)
        is_out = [bool(free_rows.at(point)) for point in x]
        has_changed_digits = self._has_changed_digits or not all(is_out[n] or told.at(x[n]) for n in range(len(x)))
        is_exact = not has_changed_digits and len(exact_numbers) >= _NUMBERS_THAT_PROVE_EXACTNESS
        is_old = [
            _is_among(outcome, told.at(point)) or (has_changed_digits and _is_among(outcome, chain(*told.near(point))))
            for point, outcome in zip(x, outcomes, strict=True)
        ]

        entries: dict[int, int] = {}
        taken = PointIndex[Outcome](x.shape[1])
        left_over = []
        # New values choose first, since an old one may only be a repetition; and exact points before the others.
        for entry in sorted(range(len(x)), key=lambda entry: (is_old[entry], not is_out[entry])):
            rows = free_rows.at(x[entry])
            if not rows and not is_exact:
                rows = next(filter(None, free_rows.near(x[entry])), [])
            if rows:
                row = rows.pop(0)
                entries[row] = entry
                taken.add(out[row], outcomes[entry])
            elif not is_old[entry]:
                left_over.append(entry)

        for entry in left_over:
            neighbours = taken.near(x[entry]) + told.near(x[entry])
            is_ambiguous = has_changed_digits and len(neighbours) > 1  # Which of them it is about cannot be known.
            if not is_ambiguous and not _is_among(outcomes[entry], chain(*neighbours)):
                raise ValueError(
                    f"points[{entry}] = {describe_point(x[entry])} {self._why(outcomes[entry], neighbours)}"
                )
        self._has_changed_digits, self._exact_numbers = has_changed_digits, exact_numbers
        return entries

    def _with_long_numbers_of(self, x: Floats) -> set[float]:
        """Whole numbers are left out, since any parser reads them exactly."""
        if len(self._exact_numbers) >= _NUMBERS_THAT_PROVE_EXACTNESS:
            return self._exact_numbers
        return self._exact_numbers | set(np.unique(x[x != np.rint(x)])[:_NUMBERS_THAT_PROVE_EXACTNESS].tolist())

    def _why(self, outcome: Outcome, neighbours: list[list[Outcome]]) -> str:
        """Return the end of a sentence on why an entry is refused."""
        if neighbours:
            now, before = _value_of(outcome), _value_of(neighbours[0][-1])
            what = "other residuals or constraints" if now == before else f"the value {before!r}, not {now!r}"
            return f"was already told, with {what}. A value cannot be changed; leave this point out"
        forgotten = self._told.forgotten
        or_long_ago = f", or among the first {forgotten:,} points, which are no longer kept" if forgotten else ""
        return (
            f"was never asked for{or_long_ago}. Tell the points as `ask` gave them; in a file they need 17 digits, and "
            "in a new process the same `checkpoint`"
        )


def _is_among(outcome: Outcome, earlier: Iterable[Outcome]) -> bool:
    """A logged exception matches any value: a constraint may have raised it after a number was told."""
    return any(isinstance(other, FailedEvaluation) or _is_same(outcome, other) for other in earlier)


def _is_same(one: Outcome, other: Outcome) -> bool:
    """Return whether two outcomes agree in all that is told, as far as a text file keeps it."""
    if (isinstance(one, float) and one == other) or (math.isnan(_value_of(one)) and math.isnan(_value_of(other))):
        return True
    first, second = _told_numbers(one), _told_numbers(other)
    if first.shape != second.shape:
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        is_close = np.isfinite(first) & (np.abs(first - second) <= tolerance(first))
    return bool((is_close | (first == second) | (np.isnan(first) & np.isnan(second))).all())


def _value_of(outcome: Outcome) -> float:
    if isinstance(outcome, FailedEvaluation):
        return math.nan
    return outcome.value if isinstance(outcome, VectorOutcome) else outcome


def _told_numbers(outcome: Outcome) -> Floats:
    vectors = outcome.vectors[:3] if isinstance(outcome, VectorOutcome) else (NO_NUMBERS,) * 3
    return np.concatenate([[_value_of(outcome)], [len(vector) for vector in vectors], *vectors])
