"""Reading what an evaluation gave as a cost with its residuals and constraints."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.constraints import Limits
from algorithms.problem.outputs import (
    NO_NUMBERS,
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

_NO_VECTORS = (NO_NUMBERS, NO_NUMBERS, NO_NUMBERS)
"""The residuals, inequalities and equalities of a plain value."""
_FAILED = PointOutputs(math.nan, math.nan, *_NO_VECTORS, math.inf)


class _Lengths(NamedTuple):
    """How many numbers of each kind an evaluation gives, in the order of `VectorOutcome.vectors`."""

    residuals: int
    inequalities: int
    equalities: int
    of_nonlinear_constraints: tuple[int, ...]

    @classmethod
    def of(cls, residuals: int, inequalities: int, equalities: int, *of_nonlinear_constraints: int) -> "_Lengths":
        return cls(residuals, inequalities, equalities, of_nonlinear_constraints)


class OutputsReader:
    """Turns the outcomes of one problem into `PointOutputs`, and judges which are feasible. It keeps no point.

    It learns from what it reads: how many outputs of each kind there are, and the tolerance of each constraint.
    """

    def __init__(self, problem: PosedProblem) -> None:
        self.problem = problem
        self.has_constraints = bool(problem.constraints)
        self.has_residuals = False
        self.residual_check = ResidualCheck()
        self.tolerances: Tolerances | None = None
        """Those of the constraints, once their number is known."""
        self._lengths: tuple[int, ...] | None = None
        self._limits: list[Limits] = []
        self._widths = 0, 0, 0
        """The numbers of residuals, inequalities and equalities in the outputs."""

    def read(self, x: Floats, outcome: Outcome) -> PointOutputs:
        """Return the outputs at `x`, in the user's variables. Raise an OutputsError if they do not fit the problem."""
        if isinstance(outcome, FailedEvaluation):
            return _FAILED
        outputs = self._outputs_of(x, *outcome) if isinstance(outcome, VectorOutcome) else self._outputs_of(x, outcome)
        if (self.has_constraints or self.has_residuals) and math.isfinite(outputs.cost):
            self._widths = len(outputs.residuals), len(outputs.inequalities), len(outputs.equalities)
            if self.has_constraints and self.tolerances is None:
                self.tolerances = Tolerances(self.problem, self._limits, *self._widths[1:])
            if self.tolerances is not None and not self.tolerances.is_settled:
                self.tolerances.observe(outputs.inequalities, outputs.equalities)
        return outputs

    def is_feasible(self, outputs: PointOutputs) -> bool:
        """Return whether no constraint is violated by more than its tolerance."""
        if self.tolerances is not None and not self.tolerances.is_uniform and outputs.violation < math.inf:
            return self.tolerances.are_met(outputs.inequalities, outputs.equalities)
        return outputs.violation <= self.problem.constraint_tolerance and outputs.violation < math.inf

    def rank(self, outputs: PointOutputs) -> tuple[float, float]:
        """Return a key that sorts feasible points by their cost, before infeasible ones by their violation."""
        return (0.0 if self.is_feasible(outputs) else outputs.violation), outputs.cost

    def as_batch(self, points: Floats, rows: list[PointOutputs]) -> BatchOutputs:
        """Stack the outputs of the points that a method has asked for, which are in the coordinates of the box."""
        count, (residuals, inequalities, equalities) = len(rows), self._widths
        if self.problem.polytope is not None:
            rows = [*map(self._as_asked, points, rows)]
        batch = BatchOutputs(
            cost=np.full(count, np.nan),
            value=np.full(count, np.nan),
            residuals=np.full((count, residuals), np.nan),
            inequalities=np.full((count, inequalities), np.nan),
            equalities=np.full((count, equalities), np.nan),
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

    def _outputs_of(self, x: Floats, value: float, vectors: tuple[Floats, ...] = _NO_VECTORS) -> PointOutputs:
        value *= self.problem.sign
        if not math.isfinite(value):
            return _FAILED._replace(cost=value, value=value)
        lengths = tuple(map(len, vectors))
        if lengths != self._lengths:
            self._fix_lengths(lengths)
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

    def _fix_lengths(self, lengths: tuple[int, ...]) -> None:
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
        self.has_residuals = counts.residuals > 0
        self.has_constraints = self.has_constraints or counts.inequalities > 0 or counts.equalities > 0
