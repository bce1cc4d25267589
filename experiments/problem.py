"""A user's function together with its box."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from algorithms.evaluation.box import Box
from experiments.errors import InputError, at


@dataclass(frozen=True, eq=False)
class Problem:
    """What `run` takes as a function, and what a family returns for a dimension and a seed.

    Args:
        function: takes a point and returns a number.
        bounds: `[lower, upper]` for all variables, a pair for each, or an object with `lb` and `ub`.
        vectorized: whether the function takes a point per row and returns a value per row.
        optimal_value: the function's minimum, if known. Results are then stored as errors, f minus this.
    """

    function: Callable[..., Any]
    bounds: Any
    vectorized: bool = False
    optimal_value: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a Problem takes a function and then its bounds, not a {type(self.function).__name__}")
        with at("bounds"):
            object.__setattr__(self, "bounds", pairs(self.bounds))
        with at("optimal_value"):
            object.__setattr__(self, "optimal_value", finite_or_none(self.optimal_value))


def pairs(bounds: Any) -> list[list[float]]:
    """A pair for each variable, or a single one for all."""
    is_flat = isinstance(bounds, list | tuple | np.ndarray) and all(isinstance(end, Real | str) for end in bounds)
    box = Box.parse([bounds] if is_flat else bounds)
    listed: list[list[float]] = (np.column_stack((box.lower, box.upper)) + 0.0).tolist()
    return listed


def finite_or_none(value: Any) -> float | None:
    if value is None:
        return None
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "fiu" or not math.isfinite(number.item()):
        raise ValueError(f"expected a finite number, got {repr(value)[:60]}")
    return float(number.item()) + 0.0
