"""The one object between every method and every objective."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups, Indices
from algorithms.evaluation.box import Box
from algorithms.evaluation.ending.stopping import StopReason
from algorithms.evaluation.ending.unwinding import outcome_of, raise_in_a_caller
from algorithms.evaluation.ledger.trace import Trace
from algorithms.evaluation.objective import Context, Objective
from algorithms.evaluation.starts import StartingPoints
from algorithms.problem.outputs import BatchOutputs
from algorithms.problem.tally import Tally

_MOST_REFUSALS = 1000
"""Requests after the end that a method may make before it is taken to swallow every exception."""
_MOST_LUCK = 6.0
"""By how many standard deviations of the noise a single value may be better than a recommendation through luck."""
_LARGE_BLOCK_FLOATS = 3_000_000
"""24 MB: more than a method's temporary arrays, and under the 32 MB up to which glibc adapts."""


class BudgetSpent(BaseException):
    """Ends a method once the search is over. `except Exception` does not swallow it.

    The budget is only the usual cause. A stopping rule or a callback ends a search by taking away what is left of it,
    so a method need know of no other. `Search.stop_reason` says which it was.
    """


class Recommendation(NamedTuple):
    """The point that a method holds to be the best under noise, in place of the one with the luckiest value."""

    x: Floats
    value: float
    """The mean of `repeats` evaluations that played no part in choosing the point."""
    repeats: int
    residuals: Floats | None = None
    """Those of the last of these evaluations, if the function has residuals."""


class Evaluator:
    """Counts evaluations, keeps the best point and records the trace. Methods get it as their argument `search`.

    The best point is also the context vector; before the first evaluation it is the centre of the box.
    NaN and -inf are reported as inf. The batch that crosses the budget is cut and its remaining rows are reported as
    infinity; a request after that ends the method.

    Args:
        starts: the user's starting points, which are certain to be evaluated and which `sample` hands out.
        optimal_value: is subtracted from the values in the trace.
        tally: where the whole outputs of a user's function arrive. Built-in functions have none.
    """

    def __init__(
        self,
        objective: Objective,
        box: Box,
        budget: int,
        *,
        starts: StartingPoints | None = None,
        optimal_value: float = 0.0,
        tally: Tally | None = None,
    ) -> None:
        self.objective = objective
        self.box = box
        self.dimension = box.dimension
        self.budget = budget
        self.tally = tally
        self.starts = starts
        self.evaluations = 0
        self.remaining = budget
        self.failures = 0
        """How many evaluations gave NaN, which stands for any kind of failure."""
        self.best_value = math.inf
        self.trace = Trace(budget, optimal_value)
        self.stop_reason: StopReason | None = None
        """Why the search was stopped before its budget was spent, if it was."""
        self.is_interrupted = False
        self.after_batch: Callable[[], None] | None = None
        self.findings: dict[str, Any] = {}
        """What the method has learned, for `minimize`'s result."""
        self.recommendation: Recommendation | None = None
        """If the method sets this, it is the result."""
        self.known_rows: list[int] = []
        """The rows of the batch under way that were known already. They cost nothing."""
        self.free_answers = 0
        """How many such rows there have been."""
        self._later_budgets: list[int] = []
        self._best_x = box.centre
        self._context: Context | None = None
        self._owes_starts = starts is not None and starts.must_be_evaluated
        self._error: BaseException | None = None
        self._refusals = 0

    # What a method reads.

    @property
    def spent(self) -> bool:
        """Whether the search is over: its budget is spent, or was taken away by `stop`, `abort` or `interrupt`."""
        return not self.remaining

    @property
    def best_x(self) -> Floats:
        """A copy of the best point so far."""
        return self._best_x.copy()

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
        if self._owes_starts and len(self.starts.points) > 1:
            self.evaluate_starts()  # So that a method which wants only one point gets the best.
        return self.starts.sample(count, rng)

    # What a method asks.

    def evaluate(self, points: Floats) -> Floats:
        """Return the value of each row."""
        if self._owes_starts:
            self.evaluate_starts(except_those_among=points)
        values = self.objective.values(self.within_budget(points))
        if (row := self.count(values)) is not None:
            self.set_best_point(points[row])
        return self.finish_batch(values, len(points))

    def outputs(self, points: Floats) -> BatchOutputs:
        """Evaluate the rows, and return their costs with their residuals and constraints, feasible or not."""
        if self.tally is None:
            return BatchOutputs.of_plain_values(self.evaluate(points))
        if self._owes_starts:
            self.evaluate_starts(except_those_among=points)
        with self.tally.collecting() as rows:
            self.evaluate(points)
        return self.tally.as_batch(rows, len(points))

    def in_context(self, group: Indices, blocks: Floats) -> Floats:
        """Return the value of the context vector with the variables in `group` replaced by each row of `blocks`."""
        affordable = self.within_budget(blocks)
        if self._context is None:
            self._context = self.objective.context(self._best_x)
        values = self._context.replaced(group, affordable)
        if (row := self.count(values)) is not None:
            self._best_x[group] = blocks[row]
            self._context.adopt(group, blocks[row], row)
        return self.finish_batch(values, len(blocks))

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
        if not self.remaining or self._error:
            self._refuse()
        point = np.maximum(self._one_point(x), self.box.lower)
        np.minimum(point, self.box.upper, out=point)
        try:
            if self._owes_starts:
                self.evaluate_starts(except_those_among=point[None])
                self.within_budget(point[None])
            has_nan = math.isnan(point.item(point.argmin()))  # argmin stops at a NaN.
            value = self.objective.undefined_at(point) if has_nan else self.objective.value(point)
            # The usual case, in short.
            if value >= self.best_value and self.evaluations + 1 < self.trace.due and not self.known_rows:
                self.evaluations += 1
                self.remaining -= 1
            else:
                values = np.array([value])
                if self.count(values) is not None and not has_nan:
                    self.set_best_point(point)
                value = values.item()
            if self.after_batch is not None:
                self.after_batch()
        except BaseException as error:
            self._error = self._error or error
            raise
        return value

    # The steps of a question, in their order. `ContextVector` and `Weighting` build their questions from them.

    def within_budget(self, rows: Floats) -> Floats:
        """Return as many of the rows as the budget allows. If it is already spent, end the method."""
        if self._owes_starts:
            self.evaluate_starts()
        if len(rows) <= self.remaining:
            return rows
        if self.spent:
            self._refuse()
        if self._later_budgets:
            self._raise_budget()
            return self.within_budget(rows)
        return rows[: self.remaining]

    def count(self, values: Floats) -> int | None:
        """Count a batch, and return the row that is the new best point, if any is. NaN and -inf become inf in place."""
        if self.known_rows:
            return self._count_new_rows(values)
        row = int(values.argmin())
        lowest = values.item(row)
        if not lowest > -math.inf:  # argmin stops at a NaN, so batches without one cost no extra pass.
            self.failures += int(np.isnan(values).sum())
            values[~np.isfinite(values)] = math.inf
            return self.count(values)
        before = self.evaluations
        self.evaluations += len(values)
        self.remaining -= len(values)
        if self._later_budgets and self.evaluations == self.budget and self.stop_reason is None:
            self._raise_budget()
        if self.evaluations >= self.trace.due:
            self.trace.record(before, self.best_value, values)
        if lowest < self.best_value or not before:
            if lowest - self.trace.optimal_value <= self.trace.level:
                self.trace.record_hits(before, values)
            self.best_value = lowest
            return row
        return None

    def set_best_point(self, point: Floats) -> None:
        """Take the point of the row that `count` returned."""
        self._best_x = point.copy()
        self._context = None

    def finish_batch(self, values: Floats, asked: int) -> Floats:
        """Tell the observers of the batch, and return its values, with infinity for the rows beyond the budget."""
        if self.after_batch is not None:
            self.after_batch()
        if len(values) == asked:
            return values
        return np.concatenate((values, np.full(asked - len(values), math.inf)))

    # What the owner of a search does.

    def run(self, method: Callable[..., object], rng: Generator, /, **parameters: object) -> None:
        """Call a method until it returns or the search is over."""
        _make_malloc_keep_freed_arrays()
        tracer = sys.gettrace()
        error = outcome_of(partial(method, self, rng, **parameters))
        if self._refusals > _MOST_REFUSALS:
            sys.settrace(tracer)
        error = self._error or error  # A library may wrap whatever passes through it in an error of its own.
        self._error = None
        try:
            if error and not _stems_from_budget(error):
                raise error
        finally:
            del error  # Its traceback leads here, and the cycle would keep the function's memory.

    def begin_with_budgets(self, earlier: Sequence[int]) -> None:
        """Show the method each of these smaller budgets, in rising order, until it is spent; and then the true one.

        A method that plans by its budget then repeats the search that it made under them, and goes on from there.
        """
        self.budget, *self._later_budgets = *earlier, self.budget
        self.remaining = self.budget

    def start_from(self, starts: StartingPoints) -> None:
        """Hand out these points in place of the user's, which have been evaluated."""
        self.starts = starts
        self._owes_starts = False

    def standing_recommendation(self, best_value: float) -> Recommendation | None:
        """Return the recommendation, unless the best single value is better by more than luck can explain."""
        recommendation = self.recommendation
        if recommendation is None or best_value < recommendation.value - _MOST_LUCK * self.findings.get("noise", 0.0):
            return None
        return recommendation

    def reported_value(self, best_value: float) -> float:
        """Return the value that the result would have if the search ended with this best single value."""
        recommendation = self.standing_recommendation(best_value)
        return best_value if recommendation is None else recommendation.value

    def evaluate_starts(self, except_those_among: Floats | None = None) -> None:
        """Evaluate the user's starting points if that has not been done, so that no result is worse than they are."""
        if not self._owes_starts or self.starts is None:
            return
        self._owes_starts = False
        if except_those_among is None or not self.starts.are_among(except_those_among[: self.remaining]):
            self.starts.sort_by(self.evaluate(self.starts.points))

    def stop(self, reason: StopReason) -> NoReturn:
        """End the search now. The method may catch the exception, but gets no further."""
        self.stop_reason = reason
        self.remaining = 0
        raise BudgetSpent

    def abort(self, error: BaseException) -> None:
        """Make `run` end with this error, whatever the method makes of it."""
        self.stop_reason = StopReason.ERROR
        self.remaining = 0
        self._error = error

    def interrupt(self) -> NoReturn:
        """End the method but not the search, so that another method can take over after `reopen`."""
        self.is_interrupted = True
        self.remaining = 0
        raise BudgetSpent

    def reopen(self) -> None:
        """Give back the budget that was left at `interrupt`."""
        self.is_interrupted = False
        self.remaining = self.budget - self.evaluations
        self._refusals = 0
        self.findings.clear()
        if self.starts is not None:
            self.starts.offer_again()

    def count_unfinished(self, values: Floats, best_point: Floats) -> None:
        """Count the evaluations of a batch that was broken off."""
        if self.count(values) is not None:
            self.set_best_point(best_point)
        self.remaining = max(self.remaining, 0)

    def __deepcopy__(self, memo: object) -> Self:
        """Some libraries copy their problem, and a copy would count evaluations of its own."""
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("`search` counts evaluations, so it cannot go to another process; let the optimiser use one")

    def _count_new_rows(self, values: Floats) -> int | None:
        new_rows = np.delete(np.arange(len(values)), self.known_rows)
        self.free_answers += len(self.known_rows)
        self.known_rows = []
        row = self.count(values[new_rows]) if len(new_rows) else None
        values[~np.isfinite(values)] = math.inf
        return None if row is None else int(new_rows[row])

    def _raise_budget(self) -> None:
        self.budget = self._later_budgets.pop(0)
        self.remaining = self.budget - self.evaluations

    def _one_point(self, x: Any) -> Floats:
        point = np.asarray(x, dtype=np.float64)
        if point.shape == (self.dimension,):
            return point
        if point.size != self.dimension or point.squeeze().ndim > 1:
            raise ValueError(f"search(x) got shape {point.shape}; expected ({self.dimension},), or use search.evaluate")
        return point.reshape(self.dimension)

    def _refuse(self) -> NoReturn:
        self._refusals += 1
        if self._refusals > _MOST_REFUSALS:
            raise_in_a_caller(BudgetSpent, self._refusals)
        raise BudgetSpent


def _make_malloc_keep_freed_arrays() -> None:
    """Allocate and free one large block, after which glibc reuses smaller ones instead of mapping each one anew."""
    np.empty(_LARGE_BLOCK_FLOATS)


def _stems_from_budget(error: BaseException | None) -> bool:
    return isinstance(error, BudgetSpent) or (isinstance(error, Exception) and _stems_from_budget(error.__cause__))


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
        search = self._search
        values = self._score(self._with_extra_weight(search.within_budget(weights)))
        if (row := search.count(values)) is not None:
            search.set_best_point(self.point(weights[row]))
        return search.finish_batch(values, len(weights))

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
