"""The outcomes of the points that solvers have proposed, so that no point is paid for twice.

With many variables that are all real, `Function` uses it only for `Points`.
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
        keys = self._keys(self._search.problem.space.decode(in_box) if self._has_integers else in_box)
        if not looks_up or (self._rows.keys().isdisjoint(keys) and len(set(keys)) == len(keys)):
            table = evaluate(in_box)
            self._rows.update(zip(keys, table.copy(), strict=True))
        else:
            new = {key: row for row, key in enumerate(keys) if key not in self._rows}
            self._lookups += len(keys) - len(new)
            if new:
                self._rows.update(zip(new, evaluate(in_box[list(new.values())]), strict=True))
            table = np.array([self._rows[key] for key in keys])
        if len(self._rows) * (table[0].nbytes + len(keys[0]) + _BYTES_BESIDE_THE_ROW) > _MOST_BYTES:
            self._rows.clear()
        return table

    @staticmethod
    def _keys(points: Floats) -> list[bytes]:
        size = points[0].nbytes
        if size > _LONGEST_KEY:
            return [digest_of(x) for x in points]
        keys: list[bytes] = np.ascontiguousarray(points).view(f"V{size}").ravel().tolist()
        return keys
