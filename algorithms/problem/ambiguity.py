"""Refusing bounds and starting points whose shape can be read in two ways, with the plain spelling of each."""

from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.bounds import as_numbers, as_pairs


class AmbiguousBoundsError(ValueError):
    """Two rows of two numbers that may be pairs or vectors."""

    def __init__(self, rows: Floats) -> None:
        super().__init__(rows)
        self.ends = [[f"{end:.15g}" for end in row] for row in rows]

    def __str__(self) -> str:
        (a, b), (c, d) = ([end.replace("inf", "np.inf") for end in row] for row in self.ends)
        as_vectors = f"[({a}, {c}), ({b}, {d})]"
        as_written = f"Bounds([{a}, {c}], [{b}, {d}])" if a == b and c == d else f"[({a}, {b}), ({c}, {d})]"
        return (
            f"the bounds are ambiguous. If they are the lower and then the upper ones, write {as_vectors}, or SciPy's "
            f"Bounds(lower, upper). If they are a pair for each variable, write {as_written}"
        )


def check_bounds_are_pairs(bounds: Any) -> None:
    """Refuse bounds of two variables that may be all lower and then all upper ones, as `curve_fit` takes them.

    The signs are a variable that would be pinned, or two vectors in a form in which pairs are not usually written.
    """
    if bounds is None or hasattr(bounds, "lb") or not isinstance(bounds, list | tuple | np.ndarray):
        return
    rows = as_pairs(bounds)
    if rows.shape != (2, 2) or not (rows[0] < rows[1]).all() or rows[0, 1] == rows[1, 0]:
        return
    is_pinned = rows[:, 0] == rows[:, 1]
    if isinstance(bounds, list) and all(isinstance(row, tuple) for row in bounds):
        is_ambiguous = bool(is_pinned.all())
    else:
        vectors = (list, np.ndarray) if isinstance(bounds, tuple) else np.ndarray
        are_vectors = not isinstance(bounds, np.ndarray) and all(isinstance(row, vectors) for row in bounds)
        is_ambiguous = are_vectors or bool(is_pinned.any())
    if is_ambiguous:
        raise AmbiguousBoundsError(rows)


def check_x0_is_points(x0: Any, bounds: Any) -> None:
    """Refuse a matrix `x0` that may be one point or a point per row, unless the bounds tell which."""
    if x0 is None:
        return
    starts = as_numbers("x0", x0)
    if starts.ndim != 2 or len(starts) < 2 or not starts.size:
        return
    rows, columns = starts.shape
    if bounds is None:
        is_ambiguous = columns == 1
    else:
        pairs = as_pairs(bounds)
        lists_each_column = pairs.shape == (columns, 2) and not hasattr(bounds, "lb")
        is_ambiguous = pairs.size == 2 and not lists_each_column
    if is_ambiguous:
        pair = "(None, None)" if bounds is None else "(lower, upper)"
        raise ValueError(
            f"x0 has shape {starts.shape}, which is ambiguous. For one point of {starts.size} variables, pass "
            f"x0.ravel(); for {rows} starting points, give a pair of bounds for each column: [{pair}] * {columns}"
        )
