"""Turning each outcome into the one number that a method minimises, and keeping what that number leaves out."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.constraints import Limits
from algorithms.problem.history import History
from algorithms.problem.outputs import (
    BatchOutputs,
    FailedEvaluation,
    Outcome,
    OutputsError,
    PointOutputs,
    VectorOutcome,
)
from algorithms.problem.reading.residuals import ResidualCheck
from algorithms.problem.reading.tolerances import Tolerances
from algorithms.problem.statement import PosedProblem

MOST_FAILURES_LISTED = 100
_NO_NUMBERS = np.empty(0)
_NO_VECTORS = (_NO_NUMBERS, _NO_NUMBERS, _NO_NUMBERS)
"""The residuals, inequalities and equalities of a plain value."""
_FAILED = PointOutputs(math.nan, math.nan, _NO_NUMBERS, _NO_NUMBERS, _NO_NUMBERS, math.inf)


class _Lengths(NamedTuple):
    """How many numbers of each kind an evaluation gives, in the order of `VectorOutcome.vectors`."""

    residuals: int
    inequalities: int
    equalities: int
    of_nonlinear_constraints: tuple[int, ...]

    @classmethod
    def of(cls, residuals: int, inequalities: int, equalities: int, *of_nonlinear_constraints: int) -> "_Lengths":
        return cls(residuals, inequalities, equalities, of_nonlinear_constraints)


class Tally:
    """Receives the outcome of each evaluation in order, and keeps the best point, the failures and the history.

    A method sees the cost of a feasible point, infinity for an infeasible one, and NaN for a failure. So the
    evaluator's best value and trace are those of the feasible points. The tally's own `best` is the best feasible
    point, or while there is none, the least infeasible.
    """

    def __init__(self, problem: PosedProblem, history: History | None = None) -> None:
        self.problem = problem
        self.history = history
        self.failures: list[dict[str, Any]] = []
        """The first skipped evaluations, each with its "x", its "error" and, for the very first, its "traceback"."""
        self.best: PointOutputs | None = None
        self.best_point: Floats | None = None
        """Where `best` was found, in box coordinates. Neither is kept up to date while `is_idle`."""
        self.latest = _FAILED
        self.listener: Callable[[Floats, PointOutputs], None] | None = None
        """Is given each new evaluation of a problem with constraints, with its point in the user's variables."""
        self.is_collecting = False
        self.is_idle = False
        """Whether a plain number would pass through `add` unchanged and leave no mark, so that it can be skipped."""
        self.has_constraints = bool(problem.constraints)
        self.has_residuals = False
        self.returns_outputs = False
        """Whether the function has been seen to return more than a number."""
        self.residual_check = ResidualCheck()
        self.tolerances: Tolerances | None = None
        """Those of the constraints, once their number is known."""
        self._doubtful: tuple[PointOutputs, Floats] | None = None
        """The cheapest point that is infeasible only because its constraints have shown a small range so far."""
        self._lengths: tuple[int, ...] | None = None
        self._limits: list[Limits] = []
        self._collected: list[PointOutputs] = []

    @property
    def has_seen_a_value(self) -> bool:
        """Whether any evaluation has succeeded, which fixes how many outputs of each kind there are."""
        return self._lengths is not None

    def add(self, point: Floats, x: Floats, outcome: Outcome, *, is_new: bool = True) -> float:
        """Record the outcome at `point`, which is `x` in the user's variables, and return what the method sees.

        One that is not new has been added before, and is left out of the failures and the history.
        """
        if isinstance(outcome, FailedEvaluation):
            if is_new:
                self._note_failure(x, outcome)
            outputs = _FAILED
        elif isinstance(outcome, VectorOutcome):
            outputs = self._outputs_of(x, outcome.value, outcome.vectors)
        else:
            outputs = self._outputs_of(x, outcome, ())
        self.latest = outputs
        if self.is_collecting:
            self._collected.append(outputs if self.problem.polytope is None else self._as_asked(point, outputs))
        if self.listener is not None and is_new:
            self.listener(x, outputs)
        if self.history is not None and is_new:
            violation = outputs.violation if self.has_constraints else 0.0
            self.history.add(x, self.problem.sign * outputs.cost, violation)
        if not math.isfinite(outputs.cost):
            return outputs.cost
        now_feasible = self._observe_constraints(outputs, point) if self.has_constraints else None
        self._keep_if_best(outputs, point)
        if now_feasible is not None and self.best is now_feasible:  # The trace has yet to show it.
            return now_feasible.cost
        return outputs.cost if self.is_feasible(outputs) else math.inf

    @contextmanager
    def collecting(self) -> Iterator[list[PointOutputs]]:
        """Yield a list that receives the outputs of each evaluation inside the block."""
        self._collected = []
        self.is_collecting = True
        try:
            yield self._collected
        finally:
            self.is_collecting = False

    def is_feasible(self, outputs: PointOutputs) -> bool:
        """Return whether no constraint is violated by more than its tolerance."""
        if self.tolerances is not None and not self.tolerances.is_uniform and outputs.violation < math.inf:
            return self.tolerances.are_met(outputs.inequalities, outputs.equalities)
        return outputs.violation <= self.problem.constraint_tolerance and outputs.violation < math.inf

    def rank(self, outputs: PointOutputs) -> tuple[float, float]:
        """Return a key that sorts feasible points by their cost, before infeasible ones by their violation."""
        return (0.0 if self.is_feasible(outputs) else outputs.violation), outputs.cost

    def as_batch(self, rows: list[PointOutputs], count: int) -> BatchOutputs:
        """Stack outputs into arrays of `count` rows. Those that are missing are filled in as failures."""
        model = self.best or _FAILED
        batch = BatchOutputs(
            cost=np.full(count, np.nan),
            value=np.full(count, np.nan),
            residuals=np.full((count, len(model.residuals)), np.nan),
            inequalities=np.full((count, len(model.inequalities)), np.nan),
            equalities=np.full((count, len(model.equalities)), np.nan),
            violation=np.full(count, np.inf),
        )
        for number, row in enumerate(rows):
            if math.isfinite(row.cost):
                batch.cost[number] = row.cost
                batch.value[number] = row.value
                batch.residuals[number] = row.residuals
                batch.inequalities[number] = row.inequalities
                batch.equalities[number] = row.equalities
                batch.violation[number] = row.violation
        return batch

    def most_violated(self, outputs: PointOutputs) -> str:
        """Return the name of the constraint that is violated most, as the user would index it."""
        assert self._lengths is not None and self.tolerances is not None
        own = _Lengths.of(*self._lengths)
        names = [f"inequalities[{row}]" for row in range(own.inequalities)]
        names += [f"row {row} of {limits.name}" for limits in self._limits for row in limits.inequality_rows]
        names += [f"equalities[{row}]" for row in range(own.equalities)]
        names += [f"row {row} of {limits.name}" for limits in self._limits for row in limits.equality_rows]
        violations = np.concatenate((outputs.inequalities, np.abs(outputs.equalities)))
        return names[int(np.where(violations <= self.tolerances.each, 0.0, violations).argmax())]

    def _keep_if_best(self, outputs: PointOutputs, point: Floats) -> None:
        if self.best is None or self.rank(outputs) < self.rank(self.best):
            self.best, self.best_point = outputs, point.copy()

    def _observe_constraints(self, outputs: PointOutputs, point: Floats) -> PointOutputs | None:
        """Show a point to the tolerances. Return the outputs of an earlier point that has thereby become feasible."""
        if self.tolerances is None:
            self.tolerances = Tolerances(self.problem, self._limits, len(outputs.inequalities), len(outputs.equalities))
        if self.tolerances.is_settled:
            return None
        doubtful = self._doubtful
        self.tolerances.observe(outputs.inequalities, outputs.equalities)
        now_feasible = None
        if doubtful is not None and self.is_feasible(doubtful[0]):
            self._keep_if_best(*doubtful)
            now_feasible, self._doubtful = doubtful[0], None
        is_doubtful = outputs.violation <= self.problem.constraint_tolerance and not self.is_feasible(outputs)
        if is_doubtful and (self._doubtful is None or outputs.cost < self._doubtful[0].cost):
            self._doubtful = outputs, point.copy()
        return now_feasible

    def _as_asked(self, point: Floats, outputs: PointOutputs) -> PointOutputs:
        """Return the outputs with the linear constraints' values at the point that the method asked for.

        With `keep_feasible` another point may have been evaluated. The method must still learn that it is outside.
        """
        if not math.isfinite(outputs.cost):
            return outputs
        x = self.problem.space.decode(point[None])[0]
        linear = self.problem.constraints.linear
        g = np.concatenate([each.limits.inequalities(each.matrix @ x) for each in linear])
        h = np.concatenate([each.limits.equalities(each.matrix @ x) for each in linear])
        return outputs._replace(
            inequalities=np.concatenate((outputs.inequalities[: len(outputs.inequalities) - len(g)], g)),
            equalities=np.concatenate((outputs.equalities[: len(outputs.equalities) - len(h)], h)),
        )

    def _note_failure(self, x: Floats, failure: FailedEvaluation) -> None:
        if len(self.failures) < MOST_FAILURES_LISTED:
            traceback = "" if self.failures else failure.traceback
            self.failures.append({"x": x.copy(), "error": failure.summary, "traceback": traceback})

    def _outputs_of(self, x: Floats, value: float, vectors: tuple[Floats, ...]) -> PointOutputs:
        value *= self.problem.sign
        if not math.isfinite(value):
            return _FAILED._replace(cost=value, value=value)
        returns_outputs = bool(vectors)
        vectors = vectors or _NO_VECTORS
        lengths = tuple(map(len, vectors))
        if lengths != self._lengths:
            self._fix_lengths(lengths, returns_outputs)
        residuals, inequalities, equalities, *of_constraints = vectors
        if not (self.has_residuals or self.has_constraints):
            return PointOutputs(value, value, residuals, inequalities, equalities, 0.0)

        if self.has_residuals:
            residuals = self.residual_check.read(residuals)
        with np.errstate(over="ignore", invalid="ignore"):
            cost = value + float(np.square(residuals).sum())
            if self._limits:
                of_constraints += [constraint.matrix @ x for constraint in self.problem.constraints.linear]
                pairs = list(zip(self._limits, of_constraints, strict=True))
                inequalities = np.concatenate([inequalities, *(limits.inequalities(c) for limits, c in pairs)])
                equalities = np.concatenate([equalities, *(limits.equalities(c) for limits, c in pairs)])
            violation = float(np.maximum(inequalities.max(initial=0.0), np.abs(equalities).max(initial=0.0)))
        if math.isnan(violation) or not math.isfinite(cost):
            violation = math.inf
        return PointOutputs(cost, value, residuals, inequalities, equalities, violation + 0.0)  # Not -0.0.

    def _fix_lengths(self, lengths: tuple[int, ...], returns_outputs: bool) -> None:
        """The first successful evaluation says how many outputs of each kind there are. That may not change."""
        problem, nonlinear = self.problem, self.problem.constraints.nonlinear
        if self._lengths is not None:
            names = ["residuals", "inequalities", "equalities", *(f"values of {each.name}" for each in nonlinear)]
            changes = zip(names, self._lengths, lengths, strict=False)
            name, before, now = next((name, before, now) for name, before, now in changes if before != now)
            raise OutputsError(
                f"the function gave {before} {name} at first, and now {now}. Their number must be the same at every "
                "point; where they cannot be computed, return NaN"
            )
        counts = _Lengths.of(*lengths)
        if counts.residuals and problem.sign < 0:
            raise OutputsError("maximize=True does not go with residuals, whose sum of squares is minimised")
        try:
            sizes = zip(nonlinear, counts.of_nonlinear_constraints, strict=True)
            self._limits = [Limits(each.name, each.lb, each.ub, size) for each, size in sizes]
        except ValueError as error:
            raise OutputsError(str(error)) from None
        self._limits += [constraint.limits for constraint in problem.constraints.linear]
        self._lengths = lengths
        self.returns_outputs = returns_outputs
        self.has_residuals = counts.residuals > 0
        self.has_constraints = self.has_constraints or counts.inequalities > 0 or counts.equalities > 0
        needs_every_outcome = self.has_residuals or self.has_constraints or self.history is not None
        self.is_idle = problem.sign > 0 and not needs_every_outcome
