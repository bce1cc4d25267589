"""What one evaluation of a user's function can give."""

import traceback
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from algorithms.arrays import Floats

_LONGEST_SUMMARY = 300
_LONGEST_TRACEBACK = 20_000
NO_NUMBERS = np.empty(0)
MASKED = -5e-324
"""Stands for a masked residual in an outcome. As the float nearest to zero, it adds nothing to a sum of squares."""


class OutputsError(ValueError):
    """The function's outputs do not fit the problem. That is no failed evaluation, and always ends the search."""


@dataclass(frozen=True, eq=False)
class Outputs:
    """What a function returns to give more than one number. Each field is optional.

    The search minimises `value + sum(residuals**2)`, subject to `inequalities <= 0` and `equalities == 0`. For a
    vectorized function, each field has a row per point. Residuals may be complex, and masked ones are left out.
    """

    value: Any = None
    residuals: Any = None
    inequalities: Any = None
    equalities: Any = None


OWN_VECTORS = 3
"""An outcome's residuals, inequalities and equalities. The values of the nonlinear constraints follow them."""


class VectorOutcome(NamedTuple):
    """The outcome of an evaluation that gave more than a number, as it is sent between processes and logged."""

    value: float
    vectors: tuple[Floats, ...]
    """The residuals, the inequalities and the equalities, and then the values of each nonlinear constraint."""


@dataclass(frozen=True)
class FailedEvaluation:
    """The outcome of an evaluation that raised, crashed or hung, under `on_error="skip"`."""

    summary: str
    traceback: str = ""
    ended_its_process: bool = False
    error: BaseException | None = field(default=None, compare=False)
    """The exception itself, where it could be brought here."""

    @classmethod
    def of(cls, error: BaseException, *, ended_its_process: bool = False) -> Self:
        """Describe an exception."""
        summary = f"{type(error).__name__}: {error}".strip().partition("\n")[0][:_LONGEST_SUMMARY]
        text = "".join(traceback.format_exception(error))[-_LONGEST_TRACEBACK:]
        return cls(summary, text, ended_its_process, error)


Outcome = float | VectorOutcome | FailedEvaluation


class PointOutputs(NamedTuple):
    """All that is known of one evaluated point, in the terms of a minimisation."""

    cost: float
    """`value` plus the sum of the squared residuals. NaN if the evaluation failed."""
    value: float
    residuals: Floats
    inequalities: Floats
    """Feasible at or below zero. The function's own come first, then the nonlinear and the linear constraints."""
    equalities: Floats
    """Feasible at zero, and in the same order."""
    violation: float
    """The largest violation of any constraint. Infinite if one is NaN, or if the evaluation failed."""

    @classmethod
    def of_plain_value(cls, value: float) -> "PointOutputs":
        """Return the outputs of a function that gives only a value."""
        return cls(value, value, NO_NUMBERS, NO_NUMBERS, NO_NUMBERS, 0.0)


class BatchOutputs(NamedTuple):
    """The fields of `PointOutputs` with a row per point. A failed point has NaN throughout, and infinite violation."""

    cost: Floats
    value: Floats
    residuals: Floats
    inequalities: Floats
    equalities: Floats
    violation: Floats

    @classmethod
    def of_plain_values(cls, values: Floats) -> "BatchOutputs":
        """Return the outputs of a function that gives only values."""
        is_finite = np.isfinite(values)
        cost = np.where(is_finite, values, np.nan)
        none = np.empty((len(values), 0))
        return cls(cost, cost, none, none, none, np.where(is_finite, 0.0, np.inf))

    def row(self, row: int) -> PointOutputs:
        """Return the outputs of one point."""
        return PointOutputs(*(field.item(row) if field.ndim == 1 else field[row] for field in self))  # type: ignore[arg-type]

    def padded_to(self, count: int) -> "BatchOutputs":
        """Return the same with as many failed points appended as make `count` rows."""
        missing = count - len(self.cost)
        if not missing:
            return self
        padded = BatchOutputs(*(np.concatenate((each, np.full((missing, *each.shape[1:]), np.nan))) for each in self))
        padded.violation[-missing:] = np.inf
        return padded
