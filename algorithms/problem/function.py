"""Calling a user's function and its nonlinear constraints."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.constraints import Nonlinear
from algorithms.problem.outputs import FailedEvaluation, Outcome, Outputs, OutputsError, VectorOutcome
from algorithms.problem.returned import read_constraint, read_rows, read_values, read_vectors

_ONE_NUMBER = "expected one real number for one point"
_SHOWN_VARIABLES = 30
"""A message abbreviates a longer point."""


class UserFunction:
    """A user's function with its arguments and its nonlinear constraints: what a worker needs to evaluate points.

    The function may overwrite its input and reuse its output, since neither is shared with the search. An exception
    passes through with a note that names the point, or becomes a `FailedEvaluation` if `skips_failures`.
    Where values are told, `function` is None, and only `outcome_of` is used.
    """

    def __init__(
        self,
        function: Any,
        *,
        vectorized: bool = False,
        args: tuple[Any, ...] = (),
        constraints: Sequence[Nonlinear] = (),
        skips_failures: bool = False,
    ) -> None:
        self.function = function
        self.vectorized = vectorized
        self.args = args
        self.constraints = constraints
        self.skips_failures = skips_failures
        self.takes_points_as_rows = False
        """Whether a vectorized function has been seen to take a point per row, and not per column as in SciPy."""

    def at(self, point: Floats) -> Outcome:
        """Evaluate one point with a function that is not vectorized."""
        try:
            returned = self.function(point.copy(), *self.args)
            if isinstance(returned, float) and not self.constraints:
                return float(returned)
            return self.outcome_of(returned, point)
        except OutputsError:
            raise
        except (Exception, SystemExit) as error:
            if self.skips_failures:
                return FailedEvaluation.of(error)
            note_the_point(error, point)
            raise

    def at_rows(self, points: Floats) -> Floats | list[Outcome]:
        """Evaluate each row. A vectorized function that returns plain values gives an array."""
        if not self.vectorized:
            return [self.at(point) for point in points]
        if points.shape[0] == points.shape[1] > 1 and not self.takes_points_as_rows:
            # On a square batch, a function that takes a point per column would go unnoticed.
            return [*as_list(self.at_rows(points[:1])), *as_list(self.at_rows(points[1:]))]
        self.takes_points_as_rows = True
        try:
            return self._outcomes_of(self.function(np.array(points, order="C"), *self.args), points)
        except OutputsError:
            raise
        except (Exception, SystemExit) as error:
            if not self.skips_failures:
                note_the_point(error, points[0], len(points))
                raise
            if len(points) == 1:
                return [FailedEvaluation.of(error)]
        # Which of the points failed is not known, so each is tried alone.
        return [as_list(self.at_rows(point[None]))[0] for point in points]

    def outcome_of(self, returned: Any, point: Floats) -> Outcome:
        """Read what the function returned for one point, and evaluate the nonlinear constraints there."""
        if isinstance(returned, Outputs):
            value = 0.0 if returned.value is None else read_values(returned.value, 1, _ONE_NUMBER).item()
            return self._with_constraints(value, read_vectors(returned), point)
        value = read_values(returned, 1, _ONE_NUMBER).item()
        if not self.constraints or math.isnan(value):
            return value
        return self._with_constraints(value, read_vectors(Outputs()), point)

    def _outcomes_of(self, returned: Any, points: Floats) -> Floats | list[Outcome]:
        count = len(points)
        expected = f"a vectorized function takes shape {points.shape}, a point per row, and returns shape ({count},)"
        if not isinstance(returned, Outputs):
            values = read_values(returned, count, expected)
            return [*map(self.outcome_of, values, points)] if self.constraints else values
        values = np.zeros(count) if returned.value is None else read_values(returned.value, count, expected)
        fields = read_rows(returned, count)
        return [
            self._with_constraints(values.item(row), [field[row] for field in fields], points[row])
            for row in range(count)
        ]

    def _with_constraints(self, value: float, vectors: list[Floats], point: Floats) -> VectorOutcome:
        return VectorOutcome(value, (*vectors, *(self._values_of(each, point) for each in self.constraints)))

    def _values_of(self, constraint: Nonlinear, point: Floats) -> Floats:
        try:
            returned = constraint(point.copy())
        except (IndexError, ValueError) as error:
            if self.vectorized and _takes_rows(constraint, point):
                raise OutputsError(
                    f"{constraint.name} expects rows, but gets one point of shape {point.shape}: `vectorized` applies "
                    "only to the function. Write it for one point, or return its rows in ccpso.Outputs"
                ) from error
            raise
        return read_constraint(constraint, returned)


def _takes_rows(constraint: Nonlinear, point: Floats) -> bool:
    try:
        return np.ndim(constraint(point[None].copy())) > 0
    except Exception:
        return False


def as_list(outcomes: Floats | list[Outcome]) -> list[Outcome]:
    """Return what `UserFunction.at_rows` gave as a list."""
    return outcomes if isinstance(outcomes, list) else outcomes.tolist()


def describe_point(point: Floats, names: Sequence[str] | None = None) -> str:
    """Return the point as text, with all digits, and abbreviated if it is long."""
    if len(point) <= _SHOWN_VARIABLES:
        if names is not None:
            return str(dict(zip(names, point.tolist(), strict=True)))
        return str(point.tolist())
    return f"{str(point[:_SHOWN_VARIABLES].tolist())[:-1]}, ...] ({len(point):,} variables)"


def note_the_point(error: BaseException, point: Floats, batch_size: int = 1) -> None:
    """Add to an exception where it happened, and how to make the search go on."""
    place = "at" if batch_size == 1 else f"on a batch of {batch_size} points, the first being"
    with suppress(AttributeError, TypeError):  # Some exceptions take no attributes.
        error.add_note(
            f"The function failed {place} x = {describe_point(point)}. "
            'To count that as a failed evaluation and go on, pass on_error="skip".'
        )
