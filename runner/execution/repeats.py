"""Evaluating a point again, outside a search."""

from contextlib import closing

from algorithms.arrays import Floats
from algorithms.evaluation.source import Source
from algorithms.problem.function import as_list
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem


def outcome_at(problem: PosedProblem, source: Source | None, x: Floats) -> Outcome:
    """Evaluate one point, given in the user's variables, in `source` or else in this process."""
    if source is None:
        return as_list(problem.function.at_rows(x[None]))[0]
    with closing(source.evaluate(x[None])) as arrivals:
        _, outcome = next(arrivals)
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome
