"""A context vector of an algorithm's own, for searches that do not always stand at the best point."""

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.evaluator import Evaluator


class ContextVector:
    """Scores changes to a point. The evaluator counts them like any others, but only `move` moves the point."""

    def __init__(self, search: Evaluator, x: Floats, value: float | None = None) -> None:
        """Without a `value`, the point is evaluated."""
        self.search, self.x = search, x.copy()
        self.value = search.evaluate(x[None]).item() if value is None else value
        self._context = search._objective.context(self.x)

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        """The value with `group` replaced by each row of `blocks`."""
        search = self.search
        values = self._context.replaced(group, search._affordable(blocks))
        if (row := search._count(values)) is not None:
            search._move_to(self.x)
            search._best_x[group] = blocks[row]
        return search._hand_back(values, len(blocks))

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        """The value with one variable at a time set to its target. A variable may come more than once."""
        search = self.search
        if not len(variables):
            return np.empty(0)
        affordable = search._affordable(targets)
        values = self._context.probed(variables[: len(affordable)], affordable)
        if (row := search._count(values)) is not None:
            search._move_to(self.x)
            search._best_x[variables[row]] = targets[row]
        return search._hand_back(values, len(targets))

    def move(self, group: Indices, block: Floats, value: float, row: int | None = None) -> None:
        """If `block` was a row of the very last question, naming it spares a built-in function some work."""
        self.x[group], self.value = block, value
        if row is None:
            self._context.move(group, block)
        else:
            self._context.adopt(group, block, row)

    def improve(self, group: Indices, blocks: Floats) -> Floats:
        """`replaced`, and a move to the best row if that is better."""
        values = self.replaced(group, blocks)
        if (lowest := values.item(row := int(values.argmin()))) < self.value:
            self.move(group, blocks[row], lowest, row)
        return values
