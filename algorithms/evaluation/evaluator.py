"""The one object between every algorithm and every objective."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups, Indices
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Context, Objective
from algorithms.evaluation.trace import Trace
from algorithms.evaluation.unwinding import outcome_of, raise_in_a_caller

_PATIENCE = 1000
"""Requests after the end that an algorithm may make before it is taken to swallow every exception."""


class BudgetSpent(BaseException):
    """Ends an algorithm that asks for more once the search is over. `except Exception` does not swallow it."""


def _stems_from_budget(error: BaseException | None) -> bool:
    return isinstance(error, BudgetSpent) or (isinstance(error, Exception) and _stems_from_budget(error.__cause__))


class Evaluator:
    """Counts evaluations, keeps the best point and records the trace.

    The best point is also the context vector; before the first evaluation it is the centre of the box.
    NaN and -inf are reported as inf. The batch that crosses the budget is cut and its remaining rows are reported as
    infinity; a request after that ends the algorithm.
    """

    def __init__(
        self, objective: Objective, box: Box, budget: int, *, start: Floats | None = None, optimal_value: float = 0.0
    ) -> None:
        self.box, self.budget = box, budget
        self.dimension = box.dimension
        self.evaluations = 0
        self.remaining = budget
        self.best_value = math.inf
        self.trace = Trace(budget, optimal_value)
        self.after_batch: Callable[[], None] | None = None
        self.findings: dict[str, Any] = {}
        """What the algorithm has learned, for `minimize`'s result."""
        self._objective, self._start = objective, start
        self._best_x = box.centre
        self._context: Context | None = None
        self._failure: BaseException | None = None
        self._refusals = 0

    def __call__(self, x: Any) -> float:
        """The value of one point, for an outside optimiser. A point outside the box is moved onto it.

        A point with a NaN in it costs an evaluation and is worth infinity. If the function raises, the run ends with
        that error, whatever the optimiser makes of it.
        """
        if not self.remaining or self._failure:
            self._refuse()
        point = np.maximum(self._one_point(x), self.box.lower)
        np.minimum(point, self.box.upper, out=point)
        try:
            is_point = not math.isnan(point.item(point.argmin()))  # argmin stops at a NaN.
            value = self._objective.value(point) if is_point else math.inf
            if not value > -math.inf:
                value = math.inf
            if value < self.best_value or self.evaluations + 1 >= self.trace.due:
                if self._count(np.array([value])) is not None and is_point:
                    self._move_to(point)
            else:
                self.evaluations += 1
                self.remaining -= 1
            if self.after_batch is not None:
                self.after_batch()
        except BaseException as error:
            self._failure = error
            raise
        return value

    def __deepcopy__(self, memo: object) -> Self:
        """Some libraries copy their problem, and a copy would count evaluations of its own."""
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("`search` counts evaluations, so it cannot go to another process; let the optimiser use one")

    @property
    def spent(self) -> bool:
        return not self.remaining

    @property
    def best_x(self) -> Floats:
        return self._best_x.copy()

    @property
    def lower(self) -> Floats:
        return self.box.lower.copy()

    @property
    def upper(self) -> Floats:
        return self.box.upper.copy()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return list(zip(self.box.lower.tolist(), self.box.upper.tolist(), strict=True))

    def sample(self, count: int, rng: Generator) -> Floats:
        """Uniform points in the box, one per row. The very first is the caller's `x0`, if there is one."""
        points = self.box.sample(count, rng)
        if self._start is not None:
            points[0], self._start = self._start, None
        return points

    def evaluate(self, points: Floats) -> Floats:
        """The value of each row."""
        values = self._objective.values(self._affordable(points))
        if (row := self._count(values)) is not None:
            self._move_to(points[row])
        return self._hand_back(values, len(points))

    def in_context(self, group: Indices, blocks: Floats) -> Floats:
        """The value of the context vector with the variables in `group` replaced by each row of `blocks`."""
        if self._context is None:
            self._context = self._objective.context(self._best_x)
        values = self._context.replaced(group, self._affordable(blocks))
        if (row := self._count(values)) is not None:
            self._best_x[group] = block = blocks[row]
            self._context.adopt(group, block, row)
        return self._hand_back(values, len(blocks))

    def weighting(self, groups: Groups, around: Floats | None = None) -> "Weighting":
        """A function that scores rows of weights, one weight per group.

        The weights scale the context vector as it is now, or the point `around`.
        """
        return Weighting(self, self.best_x if around is None else around.copy(), groups)

    def run(self, algorithm: Callable[..., object], rng: Generator, /, **parameters: object) -> None:
        """Let an algorithm spend the budget."""
        # Once glibc has freed a block this large it keeps smaller ones, instead of faulting in each temporary anew.
        np.empty(3_000_000)
        tracer = sys.gettrace()
        error = outcome_of(partial(algorithm, self, rng, **parameters))
        if self._refusals > _PATIENCE:
            sys.settrace(tracer)
        self.trace.close(self.evaluations, self.best_value)
        # A library may wrap whatever passes through it in an error of its own.
        error, self._failure = self._failure or error, None
        try:
            if error and not _stems_from_budget(error):
                raise error
        finally:
            del error  # Its traceback leads here, and the cycle would keep the function's memory.

    def count_unfinished(self, values: Floats, best_point: Floats) -> None:
        """The evaluations of a batch that was broken off."""
        if len(values) and self._count(values) is not None:
            self._move_to(best_point)

    def _one_point(self, x: Any) -> Floats:
        point = np.asarray(x, dtype=np.float64)
        if point.shape == (self.dimension,):
            return point
        if point.size != self.dimension or point.squeeze().ndim > 1:
            raise ValueError(f"search(x) got shape {point.shape}; expected ({self.dimension},), or use search.evaluate")
        return point.reshape(self.dimension)

    def _refuse(self) -> NoReturn:
        self._refusals += 1
        if self._refusals > _PATIENCE:
            raise_in_a_caller(BudgetSpent, self._refusals)
        raise BudgetSpent

    def _affordable(self, rows: Floats) -> Floats:
        if len(rows) <= self.remaining:
            return rows
        if self.spent:
            self._refuse()
        return rows[: self.remaining]

    def _count(self, values: Floats) -> int | None:
        """Book a batch, and return the row that becomes the best point, if any does."""
        row = int(values.argmin())
        lowest = values.item(row)
        if not lowest > -math.inf:  # argmin stops at a NaN, so batches without one cost no extra pass.
            values[~np.isfinite(values)] = math.inf
            return self._count(values)
        before = self.evaluations
        self.evaluations += len(values)
        self.remaining -= len(values)
        if self.evaluations >= self.trace.due:
            self.trace.record(before, self.best_value, values)
        if lowest < self.best_value or not before:
            if lowest - self.trace.optimal_value <= self.trace.level:
                self.trace.record_hits(before, values)
            self.best_value = lowest
            return row
        return None

    def _move_to(self, point: Floats) -> None:
        self._best_x, self._context = point.copy(), None

    def _hand_back(self, values: Floats, asked: int) -> Floats:
        if self.after_batch is not None:
            self.after_batch()
        if len(values) == asked:
            return values
        return np.concatenate((values, np.full(asked - len(values), math.inf)))


class Weighting:
    """Scores one point with its groups scaled by weights. Pinned variables, and those in no group, stay as they are."""

    def __init__(self, search: Evaluator, x: Floats, groups: Groups) -> None:
        self._search, self._x = search, x
        self._owner = np.full(len(x), len(groups))
        for number, group in enumerate(groups):
            self._owner[group] = number
        self._owner[search.box.width == 0] = len(groups)
        self._some_stay = bool(self._owner.max() == len(groups))
        # Not a method: the cycle of references would keep a finished run's matrices alive until a full collection.
        self._place = partial(_scaled, x, self._owner, search.box)
        self._score = search._objective.scaling(x, self._owner, self._place)

    def __call__(self, weights: Floats) -> Floats:
        search = self._search
        values = self._score(self._completed(search._affordable(weights)))
        if (row := search._count(values)) is not None:
            search._move_to(self.point(weights[row]))
        return search._hand_back(values, len(weights))

    def point(self, weights: Floats) -> Floats:
        """The point that one weight vector stands for."""
        point: Floats = self._place(self._completed(weights[None]))[0]
        return point

    def _completed(self, weights: Floats) -> Floats:
        return np.column_stack((weights, np.ones(len(weights)))) if self._some_stay else weights


def _scaled(x: Floats, owner: Indices, box: Box, weights: Floats) -> Floats:
    points = weights.take(owner, axis=1)
    points *= x
    return box.clip(points)  # A weight at the end of its interval can round past the bound.


def restarting(algorithm: Callable[..., object]) -> Callable[..., None]:
    """The same algorithm, called again until the budget is spent or a call evaluates nothing."""

    def again_and_again(search: Evaluator, rng: Generator, /, **parameters: object) -> None:
        before = -1
        while not search.spent and search.evaluations > before:
            before = search.evaluations
            algorithm(search, rng, **parameters)

    return again_and_again
