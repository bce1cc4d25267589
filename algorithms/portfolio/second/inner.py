"""An evaluator for a part of a search, which spends the budget of the search around it."""

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.evaluation.objective import Objective


class InnerEvaluator(Evaluator):
    """Has its own box, count and best point, for an objective that gets its values from `outer`.

    Its `remaining` follows that of `outer`, and its `budget` is that plus its own evaluations.
    """

    def __init__(self, objective: Objective, box: Box, outer: Evaluator) -> None:
        super().__init__(objective, box, max(outer.remaining, 1))
        self.trace.switch_off()
        self.outer = outer
        self.findings = outer.findings
        self.reserve = 0
        """How many of the outer evaluations it leaves unspent. A request for them raises `BudgetSpent`."""

    def keep_reserve(self, evaluations: int) -> None:
        """Leave that many of the outer evaluations unspent from now on."""
        self.reserve = evaluations
        self.follow_budget()

    def follow_budget(self) -> None:
        """Take note of what others have spent."""
        self.remaining = max(self.outer.remaining - self.reserve, 0)
        self.budget = self.evaluations + self.remaining

    def within_budget(self, rows: Floats) -> Floats:
        self.follow_budget()
        if self.spent:
            raise BudgetSpent
        return rows[: self.remaining] if self.reserve else rows  # Otherwise `outer` cuts the batch.

    def finish_batch(self, values: Floats, asked: int) -> Floats:
        self.follow_budget()
        return super().finish_batch(values, asked)
