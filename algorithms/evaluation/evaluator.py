"""What a method sees of a search."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups, Indices, Scorer
from algorithms.evaluation.answering.builtin import CountedBuiltin
from algorithms.evaluation.answering.counted import CountedObjective
from algorithms.evaluation.box import Box
from algorithms.evaluation.ending.budget import Budget
from algorithms.evaluation.ending.stopping import StopReason
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.evaluation.objective import Context, Objective
from algorithms.evaluation.starts import StartingPoints
from algorithms.problem.outputs import BatchOutputs
from algorithms.problem.statement import pose_in_box


class Evaluator:
    """Evaluates points for a method, which gets it as its argument `search`.

    The best point is also the context vector; before the first evaluation it is the centre of the box.
    NaN and -inf are reported as inf. The batch that crosses the budget is cut and its remaining rows are reported as
    infinity; a request after that ends the method.

    Args:
        objective: answers the questions, and enters each evaluation in the `ledger`.
        starts: the user's starting points, which are certain to be evaluated and which `sample` hands out.
        after_batch: is called after each question.
        whole: the ledger of the whole search, if this is only one of its stages.
    """

    def __init__(
        self,
        objective: CountedObjective,
        ledger: Ledger,
        budget: Budget,
        starts: StartingPoints | None = None,
        after_batch: Callable[[], None] | None = None,
        whole: Ledger | None = None,
    ) -> None:
        self.objective = objective
        self.ledger = ledger
        self.problem = ledger.problem
        self.box = ledger.box
        self.dimension = ledger.box.dimension
        self.starts = starts
        self.goal = budget.goal
        self._shape_of_a_point = (self.dimension,)
        self._budget = budget
        self._after_batch = after_batch
        self._whole = whole or ledger
        self._context: Context | None = None
        self._point_of_context: Floats | None = None

    @classmethod
    def of(cls, objective: Objective, box: Box, budget: int) -> Self:
        """Return an evaluator with a ledger of its own, for trying a part of a method on a bare objective."""
        ledger = Ledger(pose_in_box(objective.value, box.lower, box.upper), budget)
        return cls(CountedBuiltin(objective, ledger), ledger, Budget(ledger))

    @classmethod
    def sharing(cls, other: "Evaluator") -> Self:
        """Return an evaluator of this class for the same search as `other`."""
        return cls(other.objective, other.ledger, other._budget, other.starts, other._after_batch, other._whole)

    # What a method reads.

    @property
    def budget(self) -> int:
        """The number of evaluations that are allowed."""
        return self._budget.limit

    @property
    def evaluations(self) -> int:
        """The number of evaluations that have been made."""
        return self.ledger.evaluations

    @property
    def remaining(self) -> int:
        """The number of evaluations that are left."""
        return self._budget.remaining

    @property
    def spent(self) -> bool:
        """Whether the search is over: its budget is spent, or a stopping rule has taken the rest away."""
        return not self._budget.remaining

    @property
    def best_value(self) -> float:
        """The best value so far."""
        return self.ledger.best_value

    @property
    def best_x(self) -> Floats:
        """A copy of the best point so far."""
        return self.ledger.best_point.copy()

    @property
    def lower(self) -> Floats:
        """A copy of the lower bounds."""
        return self.box.lower.copy()

    @property
    def upper(self) -> Floats:
        """A copy of the upper bounds."""
        return self.box.upper.copy()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """A (lower, upper) pair for each variable."""
        return list(zip(self.box.lower.tolist(), self.box.upper.tolist(), strict=True))

    def sample(self, count: int, rng: Generator) -> Floats:
        """Return random points, one per row. The very first are the user's starting points, if there are any."""
        if self.starts is None:
            return self.box.sample(count, rng)
        if len(self.starts.points) > 1:
            self._evaluate_starts(self.starts)  # So that a method which wants only one point gets the best.
        return self.starts.sample(count, rng)

    def log(self, /, **values: float) -> None:
        """Record numbers at the current count of evaluations, such as `search.log(diversity=0.3)`.

        They are stored with the run. A name keeps at most 1,000 points, spread evenly over the calls.
        """
        self._whole.quantities.add(self._whole.evaluations, values)

    def stop(self, reason: StopReason) -> NoReturn:
        """End the search, and give the result this reason."""
        self._budget.stop(reason)

    # What a method asks.

    def evaluate(self, points: Floats) -> Floats:
        """Return the value of each row."""
        if self.starts is not None:
            self._evaluate_starts(self.starts, unless_among=points)
        return self.ask(self.objective.values, points)

    def outputs(self, points: Floats) -> BatchOutputs:
        """Evaluate the rows, and return their costs with their residuals and constraints, feasible or not."""
        if self.starts is not None:
            self._evaluate_starts(self.starts, unless_among=points)
        outputs = self.objective.outputs(points[: self._budget.grant(len(points))])
        if self._after_batch is not None:
            self._after_batch()
        return outputs.padded_to(len(points))

    def in_context(self, group: Indices, blocks: Floats) -> Floats:
        """Return the value of the context vector with the variables in `group` replaced by each row of `blocks`."""
        return self.ask(lambda rows: self._replaced_in_the_best_point(group, rows), blocks)

    def weighting(self, groups: Groups, around: Floats | None = None) -> "Weighting":
        """Return a function that scores rows of weights, one weight per group.

        The weights scale the context vector as it is now, or the point `around`.
        """
        return Weighting(self, self.best_x if around is None else around.copy(), groups)

    def __call__(self, x: Any) -> float:
        """Return the value of one point, for an outside optimiser. A point outside the box is moved onto it.

        A point with a NaN in it costs an evaluation and is worth infinity. If the function raises, the run ends with
        that error, whatever the optimiser makes of it.
        """
        self._budget.grant(1)
        point = np.asarray(x, np.float64)
        if point.shape != self._shape_of_a_point:
            point = self._as_one_point(point)
        point = np.maximum(point, self.box.lower)
        np.minimum(point, self.box.upper, out=point)
        try:
            if self.starts is not None and self.starts.are_owed:
                self._evaluate_starts(self.starts, unless_among=point[None])
                self._budget.grant(1)
            if math.isnan(point.item(point.argmin())):  # argmin stops at a NaN.
                value = self.ledger.value_of(self.ledger.add(point, point, math.nan))
            else:
                value = self.objective.value(point)
            if self._after_batch is not None:
                self._after_batch()
        except BaseException as error:
            self._budget.abort(error)
            raise
        return value

    def ask(self, question: Scorer, rows: Floats) -> Floats:
        """Put a question of `objective` for as many rows as the budget allows. The others get infinity.

        Every batch of values takes this way, also those of a `ContextVector` and a `Weighting`.
        """
        if self.starts is not None:
            self._evaluate_starts(self.starts)
        asked = len(rows)
        granted = self._budget.grant(asked)
        values = question(rows if granted == asked else rows[:granted])
        if self._after_batch is not None:
            self._after_batch()
        return values if granted == asked else np.concatenate((values, np.full(asked - granted, math.inf)))

    def __deepcopy__(self, memo: object) -> Self:
        """Some libraries copy their problem, and a copy would count evaluations of its own."""
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("`search` counts evaluations, so it cannot go to another process; let the optimiser use one")

    def _evaluate_starts(self, starts: StartingPoints, unless_among: Floats | None = None) -> None:
        """Evaluate the user's starting points if that has not been done, so that no result is worse than they are."""
        if starts.are_owed:
            starts.are_owed = False
            if unless_among is None or not starts.are_among(unless_among[: self.remaining]):
                starts.sort_by(self.evaluate(starts.points))

    def _replaced_in_the_best_point(self, group: Indices, blocks: Floats) -> Floats:
        """A built-in function's context is costly to make, so it moves along with the best point where it can."""
        ledger = self.ledger
        if self._context is None or self._point_of_context is not ledger.best_point:
            self._context, self._point_of_context = self.objective.context(ledger.best_point), ledger.best_point
        values = self._context.replaced(group, blocks)
        if self._point_of_context is not ledger.best_point and not ledger.reader.has_constraints:
            row = int(values.argmin())
            self._context.adopt(group, blocks[row], row)
            self._point_of_context = ledger.best_point
        return values

    def _as_one_point(self, point: Floats) -> Floats:
        if point.size != self.dimension or point.squeeze().ndim > 1:
            raise ValueError(f"search(x) got shape {point.shape}; expected ({self.dimension},), or use search.evaluate")
        return point.reshape(self.dimension)


class Weighting:
    """Scores one point with its groups scaled by weights. Pinned variables, and those in no group, stay as they are."""

    def __init__(self, search: Evaluator, x: Floats, groups: Groups) -> None:
        self._search = search
        self._x = x
        self._weight_index = np.full(len(x), len(groups))
        """For each variable, which weight scales it. Those that stay get an extra weight, which is always 1."""
        for number, group in enumerate(groups):
            self._weight_index[group] = number
        self._weight_index[search.box.width == 0] = len(groups)
        self._some_stay = bool(self._weight_index.max() == len(groups))
        # Not a method: the cycle of references would keep a finished run's matrices alive until a full collection.
        self._points_of = partial(_scaled, x, self._weight_index, search.box)
        self._score = search.objective.scaling(x, self._weight_index, self._points_of)

    def __call__(self, weights: Floats) -> Floats:
        """Return the value of the point that each row of weights stands for."""
        return self._search.ask(self._score, self._with_extra_weight(weights))

    def point(self, weights: Floats) -> Floats:
        """Return the point that one weight vector stands for."""
        point: Floats = self._points_of(self._with_extra_weight(weights[None]))[0]
        return point

    def _with_extra_weight(self, weights: Floats) -> Floats:
        return np.column_stack((weights, np.ones(len(weights)))) if self._some_stay else weights


def _scaled(x: Floats, weight_index: Indices, box: Box, weights: Floats) -> Floats:
    points = weights.take(weight_index, axis=1)
    points *= x
    return box.clip(points)  # A weight at the end of its interval can round past the bound.
