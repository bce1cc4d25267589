"""The one value that stands for a point's cost and constraints, for the solvers that know nothing of constraints.

A feasible point has its cost. So a search in which no constraint is ever violated is the same as one without any.
An infeasible point is never better than the incumbent, and is the worse the more it violates, as in Deb's rule (2000).
While no feasible point is known, the value is the violation alone.
"""

import math

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.problem.outputs import BatchOutputs


class Penalty:
    """Follows the constraints of a search that has a best point. It may have none."""

    def __init__(self, ledger: Ledger) -> None:
        assert ledger.best is not None
        self._ledger = ledger
        self.were_violated = len(ledger.best.equalities) > 0 or ledger.best.violation > 0
        """Whether a constraint has been seen to matter. An equality always does."""
        self.seeks_feasibility = not self.has_feasible_point
        """Whether the values are violations. The loop ends that, since solvers cannot compare them with costs."""
        self.incumbent_value = ledger.best.cost
        """The value that no infeasible point falls below. The loop sets it before each turn."""
        self._weight = 0.0
        self._evaluations = 0
        self._violations = 0

    @property
    def violated_share(self) -> float:
        """The fraction of the points so far that violated a constraint."""
        return self._violations / max(self._evaluations, 1)

    @property
    def has_feasible_point(self) -> bool:
        """Whether the search has evaluated one."""
        ledger = self._ledger
        return not ledger.has_constraints or (ledger.best is not None and ledger.is_feasible(ledger.best))

    def value_of_the_best(self) -> float:
        """Return the value of the best point of the search."""
        best = self._ledger.best
        assert best is not None
        return best.violation if self.seeks_feasibility else best.cost

    def observe(self, outputs: BatchOutputs) -> None:
        """Take note of newly evaluated points."""
        self._evaluations += len(outputs.cost)
        self._violations += int(np.count_nonzero(np.isfinite(outputs.cost) & (outputs.violation > 0)))
        self.were_violated |= self._violations > 0

    def values(self, outputs: BatchOutputs, ignores_constraints: bool) -> Floats:
        """Return the value of each point. If the constraints are ignored that is its cost, once one is feasible."""
        if self.seeks_feasibility:
            return outputs.violation
        assert self._ledger.tolerances is not None
        values = np.where(np.isnan(outputs.cost), math.inf, outputs.cost)
        violations = np.hstack((outputs.inequalities, np.abs(outputs.equalities)))
        is_penalised = ~((violations <= self._ledger.tolerances.each).all(axis=1) | ignores_constraints)
        if is_penalised.any():
            costs, violation = values[is_penalised], outputs.violation[is_penalised]
            self._raise_weight(self.incumbent_value - costs, violation)
            penalised = np.maximum(costs, self.incumbent_value) + self._weight * violation
            values[is_penalised] = np.where(np.isnan(penalised), math.inf, penalised)
        return values

    def _raise_weight(self, savings: Floats, violation: Floats) -> None:
        """Make a unit of violation cost as much as any point has saved by one."""
        ratios = savings / violation
        self._weight = float(ratios[np.isfinite(ratios)].max(initial=self._weight))
