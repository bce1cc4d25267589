"""Reading what a user's function or constraint returns as arrays of floats."""

import math
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.constraints import Nonlinear
from algorithms.problem.outputs import MASKED, NO_NUMBERS, Outputs, OutputsError

_VECTOR_ADVICE = ". To fit a vector of residuals, return ccpso.Outputs(residuals=r)"
_DIFFERENCES = {
    "inequalities": "for a <= b, return a - b",
    "equalities": "for a == b, return a - b",
    "ineq": "for a >= b, return a - b",
    "eq": "for a == b, return a - b",
    "": "for a >= b, return a - b, with lb=0 and ub=np.inf",
}
"""How a comparison is written as a number: by the field of `Outputs`, or by the "type" of a constraint."""


def read_values(returned: Any, count: int, expected: str) -> Floats:
    """Return `count` values, or raise a ValueError that says what was `expected`."""
    values = _real_numbers(returned)
    if values is None:
        raise ValueError(f"the function returned {repr(returned)[:80]}: {expected}")
    if values.size != count or values.squeeze().ndim > 1:
        advice = _VECTOR_ADVICE if values.size > count else ""
        raise ValueError(f"the function returned shape {values.shape}: {expected}{advice}")
    return values.reshape(count)


def read_vectors(outputs: Outputs) -> list[Floats]:
    """Return the residuals, the inequalities and the equalities of one point."""
    return [NO_NUMBERS if field is None else field.ravel() for field in _fields(outputs).values()]


def read_rows(outputs: Outputs, count: int) -> list[Floats]:
    """Return the same with a row for each of `count` points."""
    rows = []
    for name, field in _fields(outputs).items():
        if field is not None and field.shape[:1] != (count,):
            shape = np.shape(getattr(outputs, name))
            raise ValueError(
                f"{name} has shape {shape}; a vectorized function returns a row for each of {count} points"
            )
        rows.append(np.empty((count, 0)) if field is None else field.reshape(count, -1))
    return rows


def read_constraint(constraint: Nonlinear, returned: Any) -> Floats:
    """Return the values of a nonlinear constraint. True and false do only where its limits tell them apart."""
    values = _numbers(constraint.name, returned).ravel()
    if ((values == 0) | (values == 1)).any() and (is_truth := _truth_values(returned).ravel()).any():
        lb, ub = constraint.lb, constraint.ub
        tells_apart = ((lb <= 0) & (ub >= 0)) != ((lb <= 1) & (ub >= 1))
        if constraint.kind or (tells_apart.size in (1, values.size) and (is_truth & ~tells_apart).any()):
            raise _truth_error(constraint.name, constraint.kind)
    return values


def _fields(outputs: Outputs) -> dict[str, Floats | None]:
    fields = {"residuals": None if outputs.residuals is None else _residuals(outputs.residuals)}
    for name in ("inequalities", "equalities"):
        returned = getattr(outputs, name)
        fields[name] = None if returned is None else _numbers(name, returned)
        if returned is not None and _has_truth_values(returned):
            raise _truth_error(f"Outputs.{name}", name)
    return fields


def _truth_error(name: str, kind: str) -> OutputsError:
    return OutputsError(
        f"{name} gave true or false, and a constraint must give a number that says how far it is from holding. "
        f"Write it as a difference: {_DIFFERENCES[kind]}"
    )


def _has_truth_values(returned: Any) -> bool:
    if isinstance(returned, list | tuple):
        return any(_has_truth_values(each) for each in returned if not isinstance(each, float))
    array = np.asarray(returned)
    if array.dtype == object:
        return any(isinstance(each, bool | np.bool_) for each in array.flat)
    return bool(array.dtype == bool)


def _truth_values(returned: Any) -> Any:
    """Return which entries are true or false. In a list that mixes them with numbers, NumPy would make them numbers."""
    if isinstance(returned, list | tuple):
        return np.array([_truth_values(each) for each in returned], dtype=bool)
    return np.full(np.shape(returned), _has_truth_values(returned))


def _residuals(returned: Any) -> Floats:
    """A complex residual becomes its real and its imaginary part, side by side, and a masked one becomes `MASKED`."""
    array = _as_array(returned)
    if array is not None and array.dtype.kind == "c":
        returned = np.ma.stack((array.real, array.imag), axis=-1)
    elif array is not None:
        returned = array
    return _numbers("residuals", returned, masked=MASKED)


def _numbers(name: str, returned: Any, masked: float = math.nan) -> Floats:
    numbers = _real_numbers(returned, masked)
    if numbers is None:
        raise ValueError(f"{name}: expected real numbers, got {repr(returned)[:80]}")
    return numbers


def _real_numbers(returned: Any, masked: float = math.nan) -> Floats | None:
    """Return a new array of floats, with `masked` for masked entries, or None if these are no real numbers."""
    array = _as_array(returned)
    if array is None or array.dtype.kind not in "fiub":
        return None
    if array.dtype.itemsize > 8:
        with np.errstate(over="ignore"):
            array = array.astype(np.float64)
    numbers: Floats = np.array(array, dtype=np.float64)
    if np.ma.is_masked(array):
        numbers[array.mask] = masked
    return numbers


def _as_array(returned: Any) -> Any:
    """Return an array, which is masked if any part is, or None if that is impossible."""
    try:
        if _has_masks(returned):
            return returned if np.ma.isMaskedArray(returned) else np.ma.stack([*map(_as_array, returned)])
        array = np.asarray(returned)
        if array.dtype.kind == "O":  # Fraction, Decimal and huge integers convert; None does not.
            array = np.array([_as_float(number) for number in array.flat]).reshape(array.shape)
    except (TypeError, ValueError):
        return None
    return array


def _has_masks(returned: Any) -> bool:
    if isinstance(returned, list | tuple):
        return any(_has_masks(each) for each in returned if not isinstance(each, float))
    return isinstance(returned, np.ma.MaskedArray)


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
