"""SciPy's L-BFGS-B on forward differences, each gradient as one batch."""

from contextlib import suppress

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator

_STEP = 1e-8
"""SciPy's. It is widened where it would be lost in a variable's rounding, and narrowed for a narrow box."""


class _SliceOverError(Exception):
    pass


def descend(search: Evaluator, x: Floats, evaluations: int, **options: float) -> tuple[Floats, float]:
    """From `x` until SciPy stops or the evaluations are spent. Returns the best point of its path, and its value."""
    from scipy.optimize import Bounds, minimize  # The reference calls SciPy; most algorithms need only NumPy.

    box, limit = search.box, search.evaluations + evaluations
    best, best_value, worst = x, np.inf, -np.inf

    def value_and_gradient(point: Floats) -> tuple[float, Floats]:
        nonlocal best, best_value, worst
        if search.evaluations >= limit or not np.isfinite(point).all():
            raise _SliceOverError
        here = ContextVector(search, point := box.clip(point.copy()))
        if here.value < best_value:
            best, best_value = point, here.value
        if best_value == np.inf:
            raise _SliceOverError
        gradient = np.zeros(len(point))
        if here.value == np.inf:  # The line search gives up on infinity, but backs away from a number.
            return worst + abs(worst - best_value) + abs(worst) * 1e-3, gradient
        worst = max(worst, here.value)
        size = np.minimum(np.maximum(_STEP * np.minimum(box.width, 1.0), 1e-10 * np.abs(point)), box.width / 2)
        moved = box.clip(np.where(point + size <= box.upper, point + size, point - size))
        free = np.flatnonzero(moved != point)
        with np.errstate(all="ignore"):
            gradient[free] = (here.probed(free, moved[free]) - here.value) / (moved - point)[free]
        return here.value, np.where(np.isfinite(gradient), gradient, 0.0)

    with suppress(_SliceOverError), np.errstate(all="ignore"):
        if box.width.any():
            limits = {"maxiter": 10**9, "maxfun": 10**9, **options}
            bounds = Bounds(box.lower, box.upper)
            minimize(value_and_gradient, x.copy(), jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
        else:
            value_and_gradient(x)
    return best, best_value
