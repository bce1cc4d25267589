"""Every evaluated point and its value, for `history=True`."""

from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.outputs import FailedEvaluation, Outcome

_BYTES_BESIDE_THE_POINT = 8 + 8 + 1 + 32


def history_bytes(budget: int, dimension: int) -> int:
    """Return the memory that a full history takes."""
    return budget * (8 * dimension + _BYTES_BESIDE_THE_POINT)


class History:
    """A row per evaluation, in the user's variables and sign. Rows take memory only once they are written."""

    def __init__(self, budget: int, dimension: int) -> None:
        self._x = np.empty((budget, dimension))
        self._fun = np.empty(budget)
        self._violation = np.empty(budget)
        self._outcomes: list[Outcome] = []
        self._count = 0

    def add(self, x: Floats, fun: float, violation: float, outcome: Outcome) -> None:
        """Append an evaluation. A failed one has NaN as `fun`."""
        row = self._count
        self._x[row] = x
        self._fun[row] = fun
        self._violation[row] = violation
        self._outcomes.append(FailedEvaluation(outcome.summary) if isinstance(outcome, FailedEvaluation) else outcome)
        self._count += 1

    def columns(self) -> dict[str, Any]:
        """Return the arrays "x", "fun", "failed" and "violation", and the whole "outcomes", which `known=` reads."""
        rows = slice(self._count)
        fun, outcomes = self._fun[rows], np.fromiter(self._outcomes, object, self._count)
        columns = {"x": self._x[rows], "fun": fun, "failed": np.isnan(fun), "violation": self._violation[rows]}
        return columns | {"outcomes": outcomes}
