"""What the evaluator passes a method's questions on to."""

from algorithms.arrays import Floats
from algorithms.evaluation.objective import Objective
from algorithms.problem.outputs import BatchOutputs


class CountedObjective(Objective):
    """An objective that enters each of its evaluations in the ledger, and gives infinity for one that has failed.

    There are two: the `Dispatcher` for a user's function, and `CountedBuiltin` for a function that is an `Objective`.
    """

    def outputs(self, points: Floats) -> BatchOutputs:
        """Return the cost of each row with its residuals and constraints."""
        return BatchOutputs.of_plain_values(self.values(points))
