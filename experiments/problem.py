"""A user's function together with its box."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from algorithms.evaluation.box import Box
from algorithms.problem.statement import PROBLEM_KEYWORDS, ProblemStatement
from experiments.errors import InputError, at


@dataclass(frozen=True, eq=False)
class Problem(ProblemStatement):
    """A function with its bounds. `run` takes it, and a family returns one for each dimension and seed.

    Args:
        function: takes a point and returns a number.
        bounds: `[lower, upper]` for all variables, a pair for each, or an object with `lb` and `ub`.
        vectorized: whether the function takes a point per row and returns a value per row.
        optimal_value: the function's minimum, if known. Results are then stored as errors, f minus this.
    """

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a Problem takes a function and then its bounds, not a {type(self.function).__name__}")
        with at("bounds"):
            object.__setattr__(self, "bounds", bounds_as_pairs(self.bounds))
        with at("optimal_value"):
            object.__setattr__(self, "optimal_value", finite_or_none(self.optimal_value))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the keywords that are at their defaults, since a Problem that code refers to enters run ids."""
        defaults = {name: getattr(ProblemStatement, name) for name in PROBLEM_KEYWORDS}
        return {
            name: value for name, value in vars(self).items() if name not in defaults or value is not defaults[name]
        }


def bounds_as_pairs(bounds: Any) -> list[list[float]]:
    """Return `[lower, upper]` for each variable, or a list of one pair that stands for all variables."""
    is_one_pair = isinstance(bounds, list | tuple | np.ndarray) and all(isinstance(end, Real | str) for end in bounds)
    box = Box.parse([bounds] if is_one_pair else bounds)
    # Adding 0.0 turns -0.0 into 0.0, which would otherwise give a run another id.
    pairs: list[list[float]] = (np.column_stack((box.lower, box.upper)) + 0.0).tolist()
    return pairs


def finite_or_none(value: Any) -> float | None:
    """Return the value as a plain float, with 0.0 for -0.0, or None. Raise a ValueError for anything else."""
    if value is None:
        return None
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "fiu" or not math.isfinite(number.item()):
        raise ValueError(f"expected a finite number, got {repr(value)[:60]}")
    return float(number.item()) + 0.0
