"""Judging a run on bbob-constrained as COCO's observer does."""

import math
from typing import Self

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.trace import Trace
from algorithms.evaluation.search import Search
from algorithms.problem.outputs import PointOutputs
from algorithms.problem.statement import ProblemStatement
from experiments.functions.coco import ConstrainedCoco
from runner.execution.jobs.computing.columns import trace_columns
from runner.outcome import Record


class CocoError:
    """Traces the lowest max(f - f_opt, 0) plus the sum of the violations, over all points that a run evaluates.

    The cost of a feasible point would reward a method for using up the constraints' tolerance.
    """

    def __init__(self, function: ConstrainedCoco, budget: int) -> None:
        self._function = function
        self._trace = Trace(budget, function.optimal_value or 0.0)
        self._evaluations = 0
        self._lowest = math.inf
        self._best: Record = {}

    @classmethod
    def if_it_applies(cls, statement: ProblemStatement, budget: int) -> Self | None:
        """Return None unless the problem is one of that suite, with its own minimum and no further constraints."""
        function = statement.function
        if not isinstance(function, ConstrainedCoco) or statement.maximize or statement.constraints:
            return None
        return cls(function, budget) if statement.optimal_value == function.optimal_value else None

    def penalised(self, outputs: PointOutputs) -> float:
        """Return the error of one evaluation, plus the minimum."""
        return self._function.penalised(outputs.cost, outputs.inequalities)

    def note(self, x: Floats, outputs: PointOutputs) -> None:
        """Record the run's next evaluation."""
        value = self.penalised(outputs)
        if value < self._lowest:
            self._lowest = value
            self._best = {"best_x": x.copy(), "constr_violation": outputs.violation}
            self._trace.record_hits(self._evaluations, np.array([value]))
        self._evaluations += 1
        if self._evaluations == self._trace.due:
            self._trace.note(self._lowest)

    def columns(self, search: Search) -> Record:
        """Return what replaces the columns of the finished search.

        The run counts as feasible, since its error has already charged it for its violations.
        """
        if not self._best:
            return {}
        self._trace.close(self._evaluations, self._lowest)
        record = trace_columns(search, self._trace)
        return record | self._best | {"value_at_best_x": record["best_value"], "feasible": True}
