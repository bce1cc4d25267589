"""What the evaluator asks of a function, and the general answers that any function can give."""

from abc import ABC, abstractmethod

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer

BATCH_NUMBERS = 1_000_000
"""The most coordinates that are written out at once when variables are probed one at a time."""


class Context(ABC):
    """A function seen from one point, the context vector."""

    @abstractmethod
    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        """Return the value of the context vector with `group` replaced by each row of `blocks`."""

    @abstractmethod
    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        """Move the context vector to `block`, which was row `row` of the latest call to `replaced`."""

    @abstractmethod
    def probed(self, variables: Indices, targets: Floats) -> Floats:
        """Return the value of the context vector with one variable at a time set to its target."""

    def move(self, group: Indices, block: Floats) -> None:
        """Move the context vector to any block. A user's function is not called for this."""
        self.replaced(group, block[None])
        self.adopt(group, block, 0)


class Objective(ABC):
    """A function to minimise. A subclass that knows its own structure overrides `context` and `scaling`."""

    gives_outputs = False
    """Whether calling it returns `Outputs`, of which `values` gives only a part. It is then searched as a user's is."""

    @abstractmethod
    def values(self, points: Floats) -> Floats:
        """Return one value per row, in a new array. `points` is left as it is."""

    def values_of_scratch(self, points: Floats) -> Floats:
        """Like `values`, but free to overwrite `points`."""
        return self.values(points)

    def value(self, point: Floats) -> float:
        """Return the value of one point, which is left as it is."""
        return self.values(point[None]).item()

    def context(self, x: Floats) -> Context:
        """Return this function as seen from the context vector `x`."""
        return WholePoints(self, x)

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        """Return a function that scores rows of weights, variable i of `x` being multiplied by weight `owner[i]`.

        `place` turns rows of weights into those points.
        """
        return lambda weights: self.values_of_scratch(place(weights))


class WholePoints(Context):
    """The context of a function whose structure is unknown: every candidate is written out in full."""

    def __init__(self, objective: Objective, x: Floats) -> None:
        self.objective, self.x = objective, x.copy()

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        points = np.empty((len(blocks), len(self.x)))
        points[:] = self.x
        points[:, group] = blocks
        return self.objective.values_of_scratch(points)

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self.x[group] = block

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        values = np.empty(len(variables))
        rows_at_once = max(1, BATCH_NUMBERS // len(self.x))
        for first in range(0, len(variables), rows_at_once):
            some = slice(first, first + rows_at_once)
            points = np.empty((len(variables[some]), len(self.x)))
            points[:] = self.x
            points[np.arange(len(points)), variables[some]] = targets[some]
            values[some] = self.objective.values_of_scratch(points)
        return values

    def move(self, group: Indices, block: Floats) -> None:
        self.x[group] = block
