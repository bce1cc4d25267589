"""A user's function together with its bounds, its constraints and all else that states a problem."""

import math
from dataclasses import dataclass
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from algorithms.problem.ambiguity import check_bounds_are_pairs, check_x0_is_points
from algorithms.problem.bounds import as_numbers, read_bounds
from algorithms.problem.constraints import as_constraint_list
from algorithms.problem.statement import PROBLEM_KEYWORDS, ProblemStatement, pose
from experiments.errors import InputError, at

_PER_VARIABLE = ("x0", "x_scale", "log_scale", "integrality")


@dataclass(frozen=True, eq=False)
class Problem(ProblemStatement):
    """A function with its bounds. `minimize` and `run` take it, and a family returns one for each dimension and seed.

    The keywords `x0`, `x_scale`, `log_scale`, `integrality`, `maximize`, `constraints`, `constraint_tolerance`,
    `on_error` and `timeout` are those of `minimize`. Any mistake in them raises an `InputError` here.

    Args:
        function: takes a point and returns a number or `Outputs`.
        bounds: `[lower, upper]` for all variables, a pair for each, or an object with `lb` and `ub`. With `x0`, a
            bound may be None or infinite, and the bounds may be left out.
        vectorized: whether the function takes a point per row and returns a value per row.
        optimal_value: the function's best value, if known. Results are then stored as errors, f minus this.
    """

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a Problem takes a function and then its bounds, not a {type(self.function).__name__}")
        super().__post_init__()
        given_bounds = self.bounds
        object.__setattr__(self, "_has_one_pair_for_all", _is_one_pair(self.bounds))
        with at("bounds"):
            check_bounds_are_pairs(self.bounds)
            object.__setattr__(self, "bounds", bounds_as_pairs(self.bounds, may_be_open=self.x0 is not None))
        with at("optimal_value"):
            object.__setattr__(self, "optimal_value", finite_or_none(self.optimal_value))
        try:
            check_x0_is_points(self.x0, given_bounds)
            pose(self, self._dimension_to_check_at())
        except ValueError as error:
            raise InputError(str(error)) from None
        for name in _PER_VARIABLE:  # Copies, so that reusing an array for the next problem leaves this one as it is.
            if np.ndim(getattr(self, name)):
                object.__setattr__(self, name, np.array(getattr(self, name)))
        if isinstance(self.constraints, list):
            object.__setattr__(self, "constraints", list(self.constraints))

    def as_keywords(self) -> dict[str, Any]:
        """Return the fields for `minimize`, with the bounds in a form that it reads as they were read here."""
        fields = super().as_keywords()
        if vars(self).get("_has_one_pair_for_all"):
            fields["bounds"] = self.bounds[0]
        elif self.bounds is not None and len(self.bounds) == 2:
            lower, upper = zip(*self.bounds, strict=True)
            fields["bounds"] = SimpleNamespace(lb=lower, ub=upper)
        return fields

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the keywords that are at their defaults, since a Problem that code refers to enters run ids."""
        defaults = {name: getattr(ProblemStatement, name) for name in PROBLEM_KEYWORDS}
        state = {name: value for name, value in vars(self).items() if name != "_has_one_pair_for_all"}
        return {name: value for name, value in state.items() if name not in defaults or value is not defaults[name]}

    def _dimension_to_check_at(self) -> int:
        """Return the dimension that any part of the problem gives away, or 1 if it fits every dimension."""
        if dimension := stated_dimension(self.bounds, self.x0):
            return dimension
        for given in (self.integrality, self.log_scale, self.x_scale):
            if shape := np.array(given, dtype=object).shape:
                return max(shape[0], 1)
        return matrix_columns(self.constraints) or 1


def matrix_columns(constraints: Any) -> int | None:
    """Return the number of variables of the first linear constraint, or None if there is none."""
    for constraint in as_constraint_list(constraints):
        if hasattr(constraint, "A"):
            shape = getattr(constraint.A, "shape", None) or np.array(constraint.A, dtype=object).shape
            return int(shape[-1]) if shape else 1
        is_bounds = hasattr(constraint, "lb") and hasattr(constraint, "ub") and not hasattr(constraint, "fun")
        if is_bounds and (size := max(np.size(constraint.lb), np.size(constraint.ub))) > 1:
            return size
    return None


def stated_dimension(pairs: list[Any] | None, x0: Any) -> int | None:
    """Return the number of variables that the bounds or the starting point fix, or None if they fit any number."""
    if pairs is not None and len(pairs) > 1:
        return len(pairs)
    if x0 is None:
        return None
    starts = as_numbers("x0", x0)
    size = starts.shape[1] if starts.ndim == 2 else starts.size
    return size if size > 1 else None


def bounds_as_pairs(bounds: Any, *, may_be_open: bool = False) -> list[list[float]] | None:
    """Return `[lower, upper]` for each variable, or a list of one pair that stands for all variables.

    If they may be open, an open end is infinite, and bounds that are left out stay None.
    """
    if bounds is None and may_be_open:
        return None
    lower, upper = read_bounds([bounds] if _is_one_pair(bounds) else bounds, may_be_open=may_be_open)
    # Adding 0.0 turns -0.0 into 0.0, which would otherwise give a run another id.
    pairs: list[list[float]] = (np.column_stack((lower, upper)) + 0.0).tolist()
    return pairs


def finite_or_none(value: Any) -> float | None:
    """Return the value as a plain float, with 0.0 for -0.0, or None. Raise a ValueError for anything else."""
    if value is None:
        return None
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "fiu" or not math.isfinite(number.item()):
        raise ValueError(f"expected a finite number, got {repr(value)[:60]}")
    return float(number.item()) + 0.0


def _is_one_pair(bounds: Any) -> bool:
    is_sequence = isinstance(bounds, list | tuple) or (isinstance(bounds, np.ndarray) and bounds.ndim > 0)
    return is_sequence and len(bounds) == 2 and all(end is None or isinstance(end, Real | str) for end in bounds)
