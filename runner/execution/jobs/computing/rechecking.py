"""In a worker: finding out whether a user's function still gives the values of a stored run.

A run's id covers the function's code. It cannot cover a data file, a database or a program that the code reads.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from algorithms.arrays import Floats
from algorithms.problem.agreement import compare_with_known, has_failed
from algorithms.problem.outputs import FailedEvaluation, Outcome, VectorOutcome
from experiments.grid import Job
from runner.outcome import Failure, Record

STORED_COLUMNS = [
    *("best_x", "value_at_best_x", "constr_violation", "noise"),
    *("early_x", "value_at_early_x", "constraints_at_early_x"),
    *("evaluations", "optimal_value", "trace_best"),
]
"""What a `Recheck` needs of a run's row."""
DIFFERENCE = "difference"
"""The only key of a recheck's record: how the function differs, in words, or "" if it does not."""
_STORED_DEVIATIONS = 2.5
"""A difference within this many times a run's stored `noise` is noise, even if the fresh values scatter less."""
_SIZE_OF_CONSTRAINT_TERMS = 1e5
"""An active constraint is zero by cancellation. Its rounding is taken to be that of terms this large."""
_LUCKY_DRAWS = "it is noisy, and the runs hold their luckiest values instead of means"
_NO_NUMBERS = np.empty(0)


class Reading(NamedTuple):
    """One fresh evaluation, in the terms of a run's row."""

    value: float
    violation: float
    constraints: Floats
    """The inequalities' values, and then the equalities'."""


Evaluate = Callable[[ArrayLike], Reading]


@dataclass(frozen=True)
class Recheck(Job):
    """A job that evaluates the points of the stored `run` again. `row` has that run's `STORED_COLUMNS`."""

    run: Job
    row: Record
    has_memory: bool
    """Whether the function's values depend on earlier calls, so that only a run's first point can be repeated."""

    @classmethod
    def of(cls, run: Job, row: Record, has_memory: bool) -> Self:
        """Return the recheck of a run. Its setting has no budget, so that it shares no id with a real job."""
        return cls(replace(run.setting, budget=0), run.seed, run, row, has_memory)

    def verdict(self, evaluate: Evaluate) -> Record | Failure:
        """Return the first difference. A point that only fails shows none, since the cause may be an outage."""
        failure = None
        for point in _stored_points(self.row, self.has_memory):
            difference = point.difference(evaluate)
            if isinstance(difference, Failure):
                failure = difference
            elif difference:
                return {DIFFERENCE: difference}
        return failure or {DIFFERENCE: ""}


@dataclass(frozen=True)
class _StoredPoint:
    """A point of a stored run, with the `known` outcome that it had."""

    x: ArrayLike
    known: VectorOutcome
    outcome_of: Callable[[Reading], VectorOutcome]
    """Picks from a reading the numbers that `known` has."""
    typical_value: float
    best_of: int = 1
    noise: float = 0.0
    is_unconfirmed: bool = False
    """Whether its run was stored before runs were evaluated again, so that under noise it is a lucky draw."""

    def difference(self, evaluate: Evaluate) -> str | Failure:
        fresh: list[Outcome] = []

        def evaluate_again() -> Outcome:
            try:
                fresh.append(_unless_failed(self.outcome_of(evaluate(self.x))))
            except (Exception, SystemExit) as error:
                fresh.append(FailedEvaluation.of(error))
            return fresh[-1]

        known = _unless_failed(self.known)
        sizes = tuple(np.full(len(vector), _SIZE_OF_CONSTRAINT_TERMS) for vector in self.known.vectors)
        typical = VectorOutcome(self.typical_value, sizes)
        comparison = compare_with_known(known, evaluate_again, typical=typical, best_of=self.best_of)
        if comparison.agrees:
            return _LUCKY_DRAWS if self.is_unconfirmed and comparison.is_noisy else ""
        if all(map(has_failed, fresh)):
            assert isinstance(fresh[-1], FailedEvaluation)
            return Failure(fresh[-1].summary, fresh[-1].traceback)
        expected, found = comparison.expected, comparison.found
        is_the_value = has_failed(known) or expected == self.known.value
        if is_the_value and abs(found - expected) < _STORED_DEVIATIONS * self.noise:
            return ""
        if is_the_value and expected == found:
            return "it has another number of constraints"
        return f"{'it' if is_the_value else 'a constraint'} gives {found:.12g} where it gave {expected:.12g}"


def _stored_points(row: Record, has_memory: bool) -> Iterator[_StoredPoint]:
    """Yield the best point, and an early one, which shows a change that leaves the optimum as it was."""
    values = row["value_at_early_x"], row["optimal_value"], *row["trace_best"]
    typical = max((abs(value) for value in values if value is not None and math.isfinite(value)), default=0.0)
    has_early_point, was_repeated = row["early_x"] is not None, row["noise"] is not None

    # A run with an early point and no `noise` could not repeat its best point either.
    if (was_repeated and not has_memory) or not has_early_point:
        yield _StoredPoint(
            row["best_x"],
            _with_constraints(row["value_at_best_x"], [row["constr_violation"] or 0.0]),
            lambda reading: _with_constraints(reading.value, [reading.violation]),
            typical,
            best_of=1 if was_repeated else row["evaluations"],
            noise=row["noise"] or 0.0,
            is_unconfirmed=not was_repeated,
        )
    constraints = row["constraints_at_early_x"] or []
    # Under noise the early value is a single draw, which may be an outlier. Only its constraints are compared then.
    weight = 0.0 if row["noise"] and not has_memory else 1.0
    if has_early_point and (weight or constraints):
        yield _StoredPoint(
            row["early_x"],
            _with_constraints(weight * row["value_at_early_x"], constraints),
            lambda reading: _with_constraints(weight * reading.value, reading.constraints),
            typical,
            best_of=row["evaluations"] if constraints else 1,
        )


def _with_constraints(value: float, constraints: ArrayLike) -> VectorOutcome:
    return VectorOutcome(value, (_NO_NUMBERS, np.array(constraints, np.float64)))


def _unless_failed(outcome: VectorOutcome) -> Outcome:
    return outcome if math.isfinite(outcome.value) else FailedEvaluation("it gave no finite value")
