"""SciPy's L-BFGS-B on forward differences, with each gradient evaluated as one batch."""

from contextlib import suppress

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator

_STEP = 1e-8
"""SciPy's default length of a difference. It is scaled down in a box narrower than 1."""
_MIN_RELATIVE_STEP = 1e-10
"""A difference is at least this fraction of the variable's magnitude, so that it is not lost in rounding."""
_PENALTY_MARGIN = 1e-3
"""The number that stands in for infinity exceeds the worst finite value by at least this fraction."""
_NO_LIMIT = 10**9
"""Replaces SciPy's own limits on iterations and calls."""


class _StopDescentError(Exception):
    """Leaves SciPy's loop from inside the function that it calls."""


def descend(search: Evaluator, x: Floats, evaluations: int, **options: float) -> tuple[Floats, float]:
    """Descend from `x` until SciPy stops or about that many evaluations are spent. `options` go to SciPy.

    Returns the best point that SciPy asked for, and its value.
    """
    from scipy.optimize import Bounds, minimize  # Imported late, since most methods need only NumPy.

    box = search.box
    limit = search.evaluations + evaluations
    best_x, best_value = x, np.inf
    worst_value = -np.inf

    def value_and_gradient(point: Floats) -> tuple[float, Floats]:
        nonlocal best_x, best_value, worst_value
        if search.evaluations >= limit or not np.isfinite(point).all():
            raise _StopDescentError
        point = box.clip(point.copy())
        context = ContextVector(search, point)
        if context.value < best_value:
            best_x, best_value = point, context.value
        if best_value == np.inf:
            raise _StopDescentError
        if context.value == np.inf:  # The line search gives up on infinity, but backs away from a large number.
            penalty = worst_value + abs(worst_value - best_value) + abs(worst_value) * _PENALTY_MARGIN
            return penalty, np.zeros(len(point))
        worst_value = max(worst_value, context.value)
        return context.value, _forward_differences(context)

    with suppress(_StopDescentError), np.errstate(all="ignore"):
        if box.width.any():
            options = {"maxiter": _NO_LIMIT, "maxfun": _NO_LIMIT, **options}
            bounds = Bounds(box.lower, box.upper)
            minimize(value_and_gradient, x.copy(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        else:  # Every variable is pinned.
            value_and_gradient(x)
    return best_x, best_value


def _forward_differences(context: ContextVector) -> Floats:
    """Return the gradient, stepping backwards at an upper bound. An entry that is not finite becomes 0."""
    box, x = context.search.box, context.x
    steps = np.maximum(_STEP * np.minimum(box.width, 1.0), _MIN_RELATIVE_STEP * np.abs(x))
    steps = np.minimum(steps, box.width / 2)
    targets = box.clip(np.where(x + steps <= box.upper, x + steps, x - steps))
    free = np.flatnonzero(targets != x)
    gradient = np.zeros(len(x))
    with np.errstate(all="ignore"):
        gradient[free] = (context.probed(free, targets[free]) - context.value) / (targets - x)[free]
    return np.where(np.isfinite(gradient), gradient, 0.0)
