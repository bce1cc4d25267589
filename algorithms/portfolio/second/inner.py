"""An evaluator for a part of a search, which spends the budget of the search around it."""

import numpy as np

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.answering.builtin import CountedBuiltin
from algorithms.evaluation.box import Box
from algorithms.evaluation.ending.budget import Budget, BudgetSpent
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.evaluation.objective import Objective
from algorithms.problem.statement import pose_in_box


class InnerEvaluator(Evaluator):
    """Has its own box, count and best point, for an objective that gets its values from `outer`.

    Its `remaining` follows that of `outer`, and its `budget` is that plus its own evaluations.
    """

    def __init__(self, objective: Objective, box: Box, outer: Evaluator) -> None:
        ledger = Ledger(pose_in_box(objective.value, box.lower, box.upper), max(outer.remaining, 1))
        super().__init__(CountedBuiltin(objective, ledger), ledger, Budget(ledger))
        ledger.trace.switch_off()
        ledger.findings = outer.ledger.findings
        self.outer = outer
        self._limit = ledger.budget
        self.reserve = 0
        """How many of the outer evaluations it leaves unspent. A request for them raises `BudgetSpent`."""

    def keep_reserve(self, evaluations: int) -> None:
        """Leave that many of the outer evaluations unspent from now on."""
        self.reserve = evaluations
        self.follow_budget()

    def follow_budget(self) -> None:
        """Take note of what others have spent."""
        self._limit = self.evaluations + max(self.outer.remaining - self.reserve, 0)

    @property
    def budget(self) -> int:
        return self._limit

    @property
    def remaining(self) -> int:
        return self._limit - self.evaluations

    @property
    def spent(self) -> bool:
        return not self.remaining

    def ask(self, question: Scorer, rows: Floats) -> Floats:
        self.follow_budget()
        if self.spent:
            raise BudgetSpent
        values = question(rows[: self.remaining] if self.reserve else rows)  # Otherwise `outer` cuts the batch.
        self.follow_budget()
        return np.concatenate((values, np.full(len(rows) - len(values), np.inf)))
