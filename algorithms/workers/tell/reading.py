"""Reading the arguments of `tell`, and refusing values that would end the search."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import fields
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.function import UserFunction, describe_point
from algorithms.problem.outputs import FailedEvaluation, Outcome, Outputs, VectorOutcome
from algorithms.problem.reading.reader import OutputsReader
from algorithms.problem.statement import PosedProblem

_VECTOR_NAMES = ("residuals", "inequalities", "equalities")
_WITHOUT_CONSTRAINTS = UserFunction(None)
"""Reads a value as it would read a function's."""


def read_points(points: Any, dimension: int, names: Sequence[str] | None = None) -> tuple[Floats, bool]:
    """Return the points as a new array of rows, and whether a single point was given without a row around it.

    A pandas table or row that has the variables' `names` as labels is read by those.
    """
    if names is not None and hasattr(points, "loc") and set(names) <= set(points.keys()):
        points = points[list(names)]
    try:
        x = np.array(points, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"expected the points as rows of {dimension} numbers, got {repr(points)[:80]}") from None
    if not x.size:
        return np.empty((0, dimension)), False
    if x.shape == (dimension,):
        return x[None], True
    if x.ndim != 2 or x.shape[1] != dimension:
        raise ValueError(f"the points have shape {x.shape}; expected a row of {dimension} numbers for each point")
    return x, False


def read_values(values: Any, x: Floats, *, is_single: bool) -> list[Outcome]:
    """Return an outcome for each row of `x`, without the values of nonlinear constraints."""
    if isinstance(values, np.ndarray) and values.dtype == np.float64 and values.shape == (len(x),):
        plain: list[Outcome] = np.ma.filled(values, np.nan).tolist()
        return plain
    each = _one_for_each_point(values, len(x))
    if len(each) != len(x):
        advice = ". To tell a vector of residuals, use ccpso.Outputs(residuals=r)" if is_single else ""
        raise ValueError(f"expected a value for each point, got {len(each)} for {len(x)}{advice}")
    outcomes: list[Outcome] = []
    for row, value in enumerate(each):
        if isinstance(value, float):
            outcomes.append(float(value))
            continue
        try:
            outcomes.append(_WITHOUT_CONSTRAINTS.outcome_of(value, x[row]))
        except ValueError as error:
            cause = str(error).replace("the function returned", "got")
            raise ValueError(f"values[{row}]: {cause}. For a failed evaluation, tell NaN") from None
    return outcomes


def _one_for_each_point(values: Any, count: int) -> list[Any]:
    if isinstance(values, Outputs):
        return [values] if count == 1 else _rows_of(values, count)
    if isinstance(values, Mapping | Set):
        raise ValueError(f"expected the values in the order of the points, got a {type(values).__name__}")
    if hasattr(values, "to_numpy"):  # Iterating over a table would give the names of its columns.
        values = values.to_numpy()
    is_scalar = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", None) == 0
    return [values] if is_scalar else list(values)


def _rows_of(outputs: Outputs, count: int) -> list[Outputs]:
    """Split `Outputs` whose fields have a row per point, as a vectorized function returns them."""
    columns = {}
    for field in fields(outputs):
        given = getattr(outputs, field.name)
        if given is None:
            continue
        column = np.asanyarray(given)
        if column.shape[:1] != (count,):
            raise ValueError(f"{field.name} has shape {column.shape}; expected a row for each of {count} points")
        columns[field.name] = column
    return [Outputs(**{name: column[row] for name, column in columns.items()}) for row in range(count)]


def with_constraints(outcome: Outcome, x: Floats, function: UserFunction) -> Outcome:
    """Return a told outcome with the values of the nonlinear constraints at `x`, which are computed here."""
    told: Any = outcome
    if isinstance(outcome, VectorOutcome):
        told = Outputs(outcome.value, *outcome.vectors)
    try:
        return function.outcome_of(told, x)
    except Exception as error:
        if function.skips_failures:
            return FailedEvaluation.of(error)
        error.add_note(f"A constraint failed at x = {describe_point(x)}. Nothing of this `tell` was taken.")
        raise


def check_lengths(outcomes: Iterable[Outcome], known: tuple[int, ...] | None, problem: PosedProblem) -> None:
    """Raise a ValueError unless the outcomes' vectors fit the problem, each other and the `known` lengths.

    The search would end on an outcome that does not fit, and only after logging it.
    """
    for outcome in outcomes:
        lengths = lengths_of(outcome)
        if lengths is None or lengths == known:
            continue
        if known is not None:
            names = [*_VECTOR_NAMES, *(f"values of {each.name}" for each in problem.constraints.nonlinear)]
            changes = zip(names, known, lengths, strict=False)
            name, before, now = next(change for change in changes if change[1] != change[2])
            raise ValueError(
                f"one value has {now} {name}, and another has {before}. Their number must be the same at every point; "
                "where they cannot be computed, tell NaN"
            )
        OutputsReader(problem).read(np.zeros(problem.space.dimension), outcome)  # It raises if they do not fit.
        known = lengths


def lengths_of(outcome: Outcome) -> tuple[int, ...] | None:
    """Return the lengths of an outcome's vectors, or None if it has no finite value, so that they do not count."""
    if isinstance(outcome, float):
        return (0, 0, 0) if math.isfinite(outcome) else None
    if isinstance(outcome, VectorOutcome) and math.isfinite(outcome.value):
        return tuple(map(len, outcome.vectors))
    return None
