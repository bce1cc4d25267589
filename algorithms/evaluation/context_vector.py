"""A context vector of a method's own, for searches that do not always stand at the best point."""

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.evaluator import Evaluator


class ContextVector:
    """Scores changes to a point. The evaluator counts them like any others, but only `move` moves the point."""

    def __init__(self, search: Evaluator, x: Floats, value: float | None = None) -> None:
        """Without a `value`, the point is evaluated."""
        self.search = search
        self.x = x.copy()
        self.value = search.evaluate(x[None]).item() if value is None else value
        self._context = search.objective.context(self.x)

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        """Return the value with `group` replaced by each row of `blocks`."""
        return self.search.ask(lambda rows: self._context.replaced(group, rows), blocks)

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        """Return the value with one variable at a time set to its target. A variable may come more than once."""
        if not len(variables):
            return np.empty(0)
        return self.search.ask(lambda some: self._context.probed(variables[: len(some)], some), targets)

    def move(self, group: Indices, block: Floats, value: float, row: int | None = None) -> None:
        """Set `group` to `block`, whose value is known.

        If `block` was a row of the very last question, naming that `row` spares a built-in function some work.
        """
        self.x[group] = block
        self.value = value
        if row is None:
            self._context.move(group, block)
        else:
            self._context.adopt(group, block, row)

    def improve(self, group: Indices, blocks: Floats) -> Floats:
        """Return what `replaced` does, and move to the best row if that is better than the point."""
        values = self.replaced(group, blocks)
        row = int(values.argmin())
        if values.item(row) < self.value:
            self.move(group, blocks[row], values.item(row), row)
        return values
