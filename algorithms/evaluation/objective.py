"""What the evaluator asks of a function, and the general answers that any function can give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer

_BATCH_NUMBERS = 1_000_000
_ONE_NUMBER = "expected one real number for one point"


class Context(ABC):
    """A function seen from one point, the context vector."""

    @abstractmethod
    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        """The value of the context vector with `group` replaced by each row of `blocks`."""

    @abstractmethod
    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        """Move the context vector to `block`, which was row `row` of the latest call to `replaced`."""

    @abstractmethod
    def probed(self, variables: Indices, targets: Floats) -> Floats:
        """The value of the context vector with one variable at a time set to its target."""

    def move(self, group: Indices, block: Floats) -> None:
        """Move the context vector to any block. A user's function is not called for this."""
        self.replaced(group, block[None])
        self.adopt(group, block, 0)


class Objective(ABC):
    """A function to minimise. A subclass that knows its own structure overrides `context` and `scaling`."""

    @abstractmethod
    def values(self, points: Floats) -> Floats:
        """One value per row, in a new array. `points` is left as it is."""

    def values_of_scratch(self, points: Floats) -> Floats:
        """Like `values`, but free to overwrite `points`."""
        return self.values(points)

    def value(self, point: Floats) -> float:
        """`point` is left as it is."""
        return self.values(point[None]).item()

    def context(self, x: Floats) -> Context:
        return WholePoints(self, x)

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        """Scores rows of weights, variable i of `x` being multiplied by weight `owner[i]`.

        `place` turns rows of weights into those points.
        """
        return lambda weights: self.values_of_scratch(place(weights))


class WholePoints(Context):
    """Answers by writing out every candidate in full."""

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
        values, step = np.empty(len(variables)), max(1, _BATCH_NUMBERS // len(self.x))
        for some in (slice(first, first + step) for first in range(0, len(variables), step)):
            points = np.empty((len(variables[some]), len(self.x)))
            points[:] = self.x
            points[np.arange(len(points)), variables[some]] = targets[some]
            values[some] = self.objective.values_of_scratch(points)
        return values

    def move(self, group: Indices, block: Floats) -> None:
        self.x[group] = block


class BlackBox(Objective):
    """A user's function. It may overwrite its input and reuse its output: neither is shared with the search."""

    def __init__(self, function: Callable[..., Any], *, vectorized: bool = False, args: tuple[Any, ...] = ()) -> None:
        self.function, self.vectorized, self.args = function, vectorized, args
        self.rows_are_points = False

    def values(self, points: Floats) -> Floats:
        return self.values_of_scratch(np.array(points, order="C"))

    def value(self, point: Floats) -> float:
        if self.vectorized:
            return super().value(point)
        value = self.function(point.copy(), *self.args)
        return float(value) if isinstance(value, float) else _real_numbers(value, 1, _ONE_NUMBER).item()

    def values_of_scratch(self, points: Floats) -> Floats:
        function, args = self.function, self.args
        if self.vectorized:
            shape = points.shape
            if shape[0] == shape[1] > 1 and not self.rows_are_points:
                # On a square batch, a function that takes a point per column, as SciPy's do, would go unnoticed.
                return np.concatenate([self.values_of_scratch(piece) for piece in (points[:1], points[1:])])
            self.rows_are_points = True
            expected = f"a vectorized function takes shape {shape}, a point per row, and returns shape ({shape[0]},)"
            return _real_numbers(function(points, *args), shape[0], expected)
        values = np.empty(len(points))
        for row, point in enumerate(points):
            value = function(point, *args)
            if not isinstance(value, float):
                value = _real_numbers(value, 1, _ONE_NUMBER)[0]
            values[row] = value
        return values


def _real_numbers(returned: Any, count: int, expected: str) -> Floats:
    try:
        values = np.asarray(returned)
        if values.dtype.kind == "O":  # Fraction, Decimal and huge integers convert; None does not.
            values = np.array([float(value) for value in values.flat]).reshape(values.shape)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "fiub":
        raise ValueError(f"the function returned {repr(returned)[:80]}: {expected}")
    if values.size != count or values.squeeze().ndim > 1:
        raise ValueError(f"the function returned shape {values.shape}: {expected}")
    if np.ma.is_masked(returned):
        values = np.where(returned.mask, np.nan, values)
    return values.astype(np.float64).reshape(count)
