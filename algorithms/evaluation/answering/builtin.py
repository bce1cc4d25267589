"""A built-in function whose evaluations are recorded one by one, for a checkpoint, a history or a stopping rule.

It still computes each value in its own faster way, so that recording does not change the search by a rounding.
"""

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.answering.dispatcher import JournalledObjective
from algorithms.evaluation.objective import Context, Objective, WholePoints


class RecordedBuiltin(Objective):
    """Gets values from `builtin`, and hands them to `journalled` together with their whole points."""

    def __init__(self, builtin: Objective, journalled: JournalledObjective) -> None:
        self._builtin = builtin
        self._journalled = journalled

    def values(self, points: Floats) -> Floats:
        return self._journalled.values(points, self._builtin.values(points))

    def value(self, point: Floats) -> float:
        return self._journalled.values(point[None], np.array([self._builtin.value(point)])).item()

    def undefined_at(self, point: Floats) -> float:
        return self._journalled.undefined_at(point)

    def context(self, x: Floats) -> Context:
        return _RecordedContext(self._builtin.context(x), self._journalled, x)

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        score = self._builtin.scaling(x, owner, place)
        return lambda weights: self._journalled.values(place(weights), score(weights))


class _RecordedContext(Context):
    def __init__(self, builtin: Context, journalled: JournalledObjective, x: Floats) -> None:
        self._builtin = builtin
        self._journalled = journalled
        self._x = x.copy()

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        return self._written_out(self._builtin.replaced(group, blocks)).replaced(group, blocks)

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        return self._written_out(self._builtin.probed(variables, targets)).probed(variables, targets)

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._builtin.adopt(group, block, row)
        self._x[group] = block

    def move(self, group: Indices, block: Floats) -> None:
        self._builtin.move(group, block)
        self._x[group] = block

    def _written_out(self, values: Floats) -> WholePoints:
        return WholePoints(_Computed(values, self._journalled), self._x)


class _Computed(Objective):
    """Pairs values with their points, which may come in several pieces."""

    def __init__(self, values: Floats, journalled: JournalledObjective) -> None:
        self._values = values
        self._journalled = journalled

    def values(self, points: Floats) -> Floats:
        values, self._values = self._values[: len(points)], self._values[len(points) :]
        return self._journalled.values(points, values)
