"""Finding out which of the points that were asked for a `tell` is about.

Points carry no ids, so they are recognised by their coordinates. Three things make that more than a look-up: a text
file may have changed the last digits, a method may ask for the same point again, and a value may be told again.
"""

from collections import defaultdict

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.function import describe_point
from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.workers.tell.told import PointIndex, ToldPoints, is_same_outcome, key_of, value_of

_NUMBERS_THAT_PROVE_EXACTNESS = 32
"""Once this many long numbers have come back to the last bit, and none otherwise, points are compared exactly."""


class Matcher:
    """Matches the points of each `tell` with the missing ones.

    A search that has converged asks for points that differ only in their last bits. A point with an old value may then
    be a repetition, or its missing neighbour with changed digits. It is taken for the neighbour, so that the search
    goes on, unless the caller's points have proved to come back exactly.
    """

    def __init__(self, told: ToldPoints) -> None:
        self._told = told
        self._has_seen_changed_digits = False
        self._exact_numbers: set[float] = set()

    def match(self, x: Floats, outcomes: list[Outcome], missing: Floats) -> dict[int, int]:
        """Return, for each row of `missing` that gets a value, which row of `x` has it. Repetitions are left out.

        Raises a ValueError for a point that was told with another value, or was never asked for.
        """
        if np.array_equal(x, missing[: len(x)]):
            self._exact_numbers = self._with_long_numbers_of(x)
            return {row: row for row in range(len(x))}

        matching = _Matching(x, outcomes, missing, self._told)
        has_changed_digits = self._has_seen_changed_digits or not matching.are_all_known_exactly()
        exact_numbers = self._with_long_numbers_of(x)
        is_exact = not has_changed_digits and len(exact_numbers) >= _NUMBERS_THAT_PROVE_EXACTNESS
        matching.fill_rows(is_exact=is_exact)
        matching.check_the_rest(has_changed_digits=has_changed_digits)
        self._has_seen_changed_digits = has_changed_digits
        self._exact_numbers = exact_numbers
        return matching.filled

    def _with_long_numbers_of(self, x: Floats) -> set[float]:
        """Whole numbers are left out, since any parser reads them exactly."""
        if len(self._exact_numbers) >= _NUMBERS_THAT_PROVE_EXACTNESS:
            return self._exact_numbers
        return self._exact_numbers | set(np.unique(x[x != np.rint(x)])[:_NUMBERS_THAT_PROVE_EXACTNESS].tolist())


class _Matching:
    """The matching of one `tell`. An entry is a row of the told `x`; a row is one of the missing points."""

    def __init__(self, x: Floats, outcomes: list[Outcome], missing: Floats, told: ToldPoints) -> None:
        self.filled: dict[int, int] = {}
        """The entry of each row that has got one."""
        self._x = x
        self._outcomes = outcomes
        self._told = told
        self._keys = [key_of(point) for point in x]
        self._left = list(range(len(x)))
        """The entries that have not filled a row."""
        self._free_rows: dict[bytes, list[int]] = defaultdict(list)
        for row, point in enumerate(missing):
            self._free_rows[key_of(point)].append(row)
        self._new_outcomes: dict[bytes, list[Outcome]] = defaultdict(list)
        self._missing_index: PointIndex | None = None

    def are_all_known_exactly(self) -> bool:
        """Return whether every entry is a point that was asked for, to the last bit."""
        others = [key for key in self._keys if key not in self._free_rows and not self._told.at(key)]
        return all(key in self._told.left_out.near(np.frombuffer(key)) for key in others)

    def fill_rows(self, *, is_exact: bool) -> None:
        """Give entries to the missing rows. New values come first, since an old one may only be a repetition."""
        for takes_old_values in (False, True):
            self._fill(takes_old_values=takes_old_values, takes_neighbours=False)
            if not is_exact:
                self._fill(takes_old_values=takes_old_values, takes_neighbours=True)

    def check_the_rest(self, *, has_changed_digits: bool) -> None:
        """Raise a ValueError unless each entry that has filled no row repeats what is known."""
        for entry in self._left:
            if self._repeats(entry, [self._keys[entry]]):
                continue
            keys = list(dict.fromkeys([*self._told.near(self._x[entry]), *self._missing_near(entry)]))
            if self._repeats(entry, keys) or (not keys and self._told.left_out.near(self._x[entry])):
                continue
            if len(keys) > 1 and has_changed_digits:  # Which of the neighbours it is about cannot be known.
                continue
            raise ValueError(self._conflict(entry, keys[0]) if keys else self._unknown(entry))

    def _fill(self, *, takes_old_values: bool, takes_neighbours: bool) -> None:
        left = []
        for entry in self._left:
            keys = self._missing_near(entry) if takes_neighbours else [self._keys[entry]]
            key = next((key for key in keys if self._free_rows.get(key)), None)
            if key is None or (not takes_old_values and self._is_old(entry, takes_neighbours)):
                left.append(entry)
                continue
            self.filled[self._free_rows[key].pop(0)] = entry
            self._new_outcomes[key].append(self._outcomes[entry])
        self._left = left

    def _is_old(self, entry: int, looks_at_neighbours: bool) -> bool:
        keys = self._told.near(self._x[entry]) if looks_at_neighbours else [self._keys[entry]]
        return any(is_same_outcome(self._outcomes[entry], old) for key in keys for old in self._told.at(key))

    def _repeats(self, entry: int, keys: list[bytes]) -> bool:
        """A logged exception matches any value: a constraint may have raised it after a number was told."""
        known = (outcome for key in keys for outcome in self._known_at(key))
        return any(isinstance(old, FailedEvaluation) or is_same_outcome(self._outcomes[entry], old) for old in known)

    def _known_at(self, key: bytes) -> list[Outcome]:
        return [*self._told.at(key), *self._new_outcomes.get(key, ())]

    def _missing_near(self, entry: int) -> list[bytes]:
        if self._missing_index is None:
            self._missing_index = PointIndex(self._x.shape[1])
            for key in self._free_rows:
                self._missing_index.add(key)
        return self._missing_index.near(self._x[entry])

    def _conflict(self, entry: int, key: bytes) -> str:
        now, before = value_of(self._outcomes[entry]), value_of(self._known_at(key)[-1])
        what = "with other residuals or constraints" if now == before else f"with the value {before!r}, not {now!r}"
        return f"{self._name(entry)} was already told, {what}. A value cannot be changed; leave this point out"

    def _unknown(self, entry: int) -> str:
        forgotten = self._told.forgotten
        or_long_ago = f", or among the first {forgotten:,} points, which are no longer kept" if forgotten else ""
        return (
            f"{self._name(entry)} was never asked for{or_long_ago}. Tell the points as `ask` gave them; in a file they "
            "need 17 digits, and in a new process the same `checkpoint`"
        )

    def _name(self, entry: int) -> str:
        return f"points[{entry}] = {describe_point(self._x[entry])}"
