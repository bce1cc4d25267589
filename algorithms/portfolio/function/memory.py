"""The outcomes of the points that solvers have proposed, so that no point is paid for twice.

With one worker and many variables that are all real, `Function` uses it only for `Points`.
"""

from collections.abc import Callable

import numpy as np

from algorithms.arrays import Floats, digest_of
from algorithms.evaluation.evaluator import Evaluator

_LOOKUPS_PER_EVALUATION, _FREE_LOOKUPS = 3, 300
"""The solvers are stuck once there have been the first many lookups for each evaluation, plus the second."""
_MOST_BYTES = 100_000_000
"""When the outcomes take this much memory, they are forgotten."""
_BYTES_BESIDE_THE_ROW = 200
_LONGEST_KEY = 256
"""A point of up to this many bytes is its own key, which is quicker than a digest."""


class Memory:
    """Knows a point by the user's variables, so points that round to the same integers are one."""

    def __init__(self, search: Evaluator) -> None:
        self._search = search
        self._rows: dict[bytes, Floats] = {}
        self._lookups = 0
        space = search.problem.space
        self._has_integers = bool(space.is_integer.any())
        counts = np.where(space.is_integer | (space.lower == space.upper), space.upper - space.lower + 1, np.inf)
        self._possible_points = counts.prod()

    @property
    def knows_every_point(self) -> bool:
        """Whether all variables are integers, and it has the outcome of each combination."""
        return bool(len(self._rows) >= self._possible_points)

    @property
    def is_asked_too_often(self) -> bool:
        """Whether the solvers propose hardly any point that is new."""
        return self._lookups > _LOOKUPS_PER_EVALUATION * self._search.evaluations + _FREE_LOOKUPS

    def count_afresh(self) -> None:
        """Let the lookups so far be, since the solvers now have more room."""
        self._lookups = 0

    def table(self, in_box: Floats, evaluate: Callable[[Floats], Floats], *, looks_up: bool) -> Floats:
        """Return a row of outcomes for each point. Those that are not looked up come from `evaluate`, and are kept."""
        keys = self.keys(in_box)
        if not looks_up or (self._rows.keys().isdisjoint(keys) and len(set(keys)) == len(keys)):
            table = evaluate(in_box)
            self._rows.update(zip(keys, table.copy(), strict=True))
        else:
            new = {key: row for row, key in enumerate(keys) if key not in self._rows}
            self._lookups += len(keys) - len(new)
            if new:
                self._rows.update(zip(new, evaluate(in_box[list(new.values())]), strict=True))
            table = np.array([self._rows[key] for key in keys])
        self._forget_if_full(keys[0], table[0])
        return table

    def __contains__(self, key: bytes) -> bool:
        return key in self._rows

    def look_up(self, key: bytes) -> Floats:
        """Return the outcomes of a point that it contains."""
        self._lookups += 1
        return self._rows[key]

    def keep(self, key: bytes, row: Floats) -> None:
        """Remember the outcomes of one point."""
        self._forget_if_full(key, row)
        self._rows[key] = row

    def _forget_if_full(self, key: bytes, row: Floats) -> None:
        if len(self._rows) * (row.nbytes + len(key) + _BYTES_BESIDE_THE_ROW) > _MOST_BYTES:
            self._rows.clear()

    def keys(self, in_box: Floats) -> list[bytes]:
        """Return what identifies each point."""
        points = self._search.problem.space.decode(in_box) if self._has_integers else in_box
        size = points[0].nbytes
        if size > _LONGEST_KEY:
            return [digest_of(x) for x in points]
        keys: list[bytes] = np.ascontiguousarray(points).view(f"V{size}").ravel().tolist()
        return keys
