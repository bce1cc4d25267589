"""Answering from a built-in function, which may know a faster way than evaluating whole points."""

from collections.abc import Callable

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.answering.counted import CountedObjective
from algorithms.evaluation.ledger.ledger import Ledger, PointAt
from algorithms.evaluation.objective import BATCH_NUMBERS, Context, Objective
from algorithms.problem.function import UserFunction
from algorithms.problem.statement import PosedProblem
from algorithms.workers.source import Arrivals, Source

Enter = Callable[[Floats, PointAt], Floats]
"""Enters the values of a batch in the ledger, and returns them as a method sees them."""


def builtin_objective(problem: PosedProblem) -> Objective | None:
    """Return the problem's function if it is a built-in one that can answer the evaluator directly.

    It is then faster, and is not sent to workers, since that would cost more than computing it.
    """
    function = problem.function.function
    if not isinstance(function, Objective) or problem.function.args:
        return None
    dimension = getattr(function, "dimension", problem.space.dimension)
    if dimension != problem.space.dimension:
        raise ValueError(f"there are {problem.space.dimension} pairs of bounds for a function of {dimension} variables")
    is_plain = problem.space.is_identity and problem.sign > 0 and not problem.constraints and not function.gives_outputs
    return function if is_plain else None


class CountedBuiltin(CountedObjective):
    """Lets `builtin` answer each question in its own way, and then enters the values in the ledger.

    They go there as an array, and only a new best point is written out. `recorded` takes that step over where every
    point must be kept.
    """

    def __init__(self, builtin: Objective, ledger: Ledger, recorded: Enter | None = None) -> None:
        self._builtin = builtin
        self._ledger = ledger
        self._is_recorded = recorded is not None
        self._enter = recorded or ledger.add_values

    def values(self, points: Floats) -> Floats:
        return self._enter(self._builtin.values(points), lambda row: points[row].copy())

    def value(self, point: Floats) -> float:
        value = self._builtin.value(point)
        if not self._is_recorded and self._ledger.add_if_ordinary(value):
            return value
        return self._enter(np.array([value]), lambda _: point.copy()).item()

    def context(self, x: Floats) -> Context:
        return _CountedContext(self._builtin, self._enter, x)

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        score, enter = self._builtin.scaling(x, owner, place), self._enter
        return lambda weights: enter(score(weights), lambda row: place(weights[row][None])[0])


class _CountedContext(Context):
    def __init__(self, builtin: Objective, enter: Enter, x: Floats) -> None:
        self._x = x.copy()
        self._context = builtin.context(self._x)
        self._enter = enter

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        return self._enter(self._context.replaced(group, blocks), lambda row: self._with(group, blocks[row]))

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        values = self._context.probed(variables, targets)
        return self._enter(values, lambda row: self._with(variables[row], targets[row]))

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._x[group] = block
        self._context.adopt(group, block, row)

    def move(self, group: Indices, block: Floats) -> None:
        self._x[group] = block
        self._context.move(group, block)

    def _with(self, variables: Indices, coordinates: Floats) -> Floats:
        point = self._x.copy()
        point[variables] = coordinates
        return point


class ComputedSource(Source):
    """The source of a built-in function whose search has a checkpoint or a history, which need every point.

    Its outcomes are the values that the function has just computed in its own faster way. Evaluating the whole points
    would round differently, and so recording a search would change it.
    """

    def __init__(self, function: UserFunction, dimension: int) -> None:
        self._function = function
        self._rows_at_once = max(1, BATCH_NUMBERS // dimension)
        self._values: list[float] = []

    def pass_through(self, dispatcher: CountedObjective, values: Floats, point_at: PointAt) -> Floats:
        """Write out the points of a batch, and have them evaluated by a dispatcher that has this source."""
        for first in range(0, len(values), self._rows_at_once):
            rows = range(first, min(first + self._rows_at_once, len(values)))
            self._values = values[rows].tolist()
            values[rows] = dispatcher.values(np.array([point_at(row) for row in rows]))
        return values

    def evaluate(self, x: Floats) -> Arrivals:
        yield from enumerate(self._values)

    def evaluate_rest(self, x: Floats, rows: list[int]) -> Arrivals:
        return ((row, self._values[row]) for row in rows)

    def outcome_at(self, x: Floats) -> float:
        return float(self._function.function(x))
