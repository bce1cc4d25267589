"""The covariance of a fit's parameters, from a Jacobian whose differences have been shown to be long enough.

Differences along single variables fail where parameters are strongly correlated: the covariance magnifies their
errors. So the Jacobian is measured again along the axes of the confidence ellipsoid, where each step changes the
residuals by the same amount. The steps are lengthened until the standard errors stop changing.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.least_squares.residuals import FitPoint, Residuals
from algorithms.parts.proposals import Proposing

MOST_MEASURED = 50
"""With more parameters than this, measuring again would cost too much, and the descent's own Jacobian stands."""
_MOST_DENSE_ENTRIES = 4_000_000
"""A larger Jacobian stays sparse, and gets no covariance."""
_STEPS = (0.01, 0.05, 0.25, 0.8, 1.6)
"""The lengths of the differences that are tried in turn, in standard errors."""
_AXIS_RANGE = (1e-4, 0.2)
"""An axis counts as no shorter and no longer than this, in the variables' scales."""
_MOST_BEND = 0.4
"""A difference shows the slope if the second difference is below this fraction of it. Errors alone would give 1.7."""
_LENGTHENING = 5.0
"""If one does not, the least length of an axis grows by this factor."""
_CLOSE, _TOLERABLE = 1e-3, 0.05
"""A standard error stands if it changes by less than the first fraction, or from the second step on by the second."""
_UNDETERMINED = 1e-8
"""A direction is not determined by the data if its singular value is below this fraction of the largest."""
_INVOLVED = 1e-3
"""A parameter takes part in such a direction if its component is above this."""
_INVOLVED_IN_AN_AXIS = 0.05
"""The same for a direction that only the errors of the differences hide, and which is therefore less exact."""
_MOST_ERROR = 1e3
"""A standard error of more than this many scales also counts as undetermined."""
_SCALE_PER_REACH = 100.0
"""A variable's scale here is at most its size, or this multiple of its error with all others held."""
_ON_A_BOUND = 1e-7
"""A variable sits on a bound if it is within this many scales of it."""


class Uncertainty(NamedTuple):
    """The Jacobian and the covariance at `point`, in the fit's coordinates. What cannot be told is NaN."""

    point: FitPoint
    jacobian: Any
    covariance: Floats | None


def measure_uncertainty(function: Residuals, point: FitPoint, jacobian: sparse.csr_array) -> Proposing[Uncertainty]:
    """Return the uncertainty at a minimum, given a Jacobian from near it. That costs 2 to 10 points a parameter."""
    rows = jacobian[:-1] if function.has_value else jacobian
    if max(rows.shape[0], rows.shape[1]) * rows.shape[1] > _MOST_DENSE_ENTRIES:
        return Uncertainty(point, rows, None)
    x, dense, readings = point.x, rows.toarray(), function.search.ledger.reader.residual_check.readings
    deviation = np.sqrt(point.squares / readings)
    # How far each variable alone can move before the data objects. Bounds and starts may say nothing of that.
    reaches = np.nan_to_num(deviation / np.linalg.norm(dense, axis=0), nan=np.inf)
    scales = np.minimum(function.scales, np.maximum(np.abs(x), _SCALE_PER_REACH * reaches))
    scales = np.where(scales > 0, scales, function.scales)
    room = np.minimum(x - function.lower, function.upper - x)
    free = np.flatnonzero(~function.is_integer & (room > _ON_A_BOUND * scales))
    whole = np.full((len(x), len(x)), np.nan)
    if function.has_value or not len(free):  # With a further term in the cost, the residuals do not say how sure it is.
        return Uncertainty(point, dense, whole)

    covariance = covariance_of(dense[:, free], point.squares, readings)
    if len(free) <= MOST_MEASURED:
        is_confirmed, shortest, was_resolved = np.zeros(len(free), bool), _AXIS_RANGE[0], True
        for step in _STEPS:
            axes, is_long = _axes(dense[:, free], deviation, scales[free], shortest)
            axes *= step / _overshoot(step * axes, room[free])
            measured, is_swamped = yield from _jacobian_along(function, point, free, axes, scales[free])
            if not np.isfinite(measured).all():
                break
            dense[:, free], earlier = measured, np.sqrt(covariance.diagonal())
            is_lost = is_long & is_swamped  # Even a long move shows no slope, so the data does not determine it.
            covariance = _covariance_without(axes / scales[free], is_lost, measured * scales[free], point, readings)
            covariance *= scales[free] * scales[free, None]
            errors, tolerance = np.sqrt(covariance.diagonal()), _CLOSE if step == _STEPS[0] else _TOLERABLE
            is_resolved = not (is_swamped & ~is_long).any()
            is_confirmed = np.isclose(errors, earlier, tolerance, 0.0, equal_nan=True) & is_resolved & was_resolved
            if is_confirmed.all():
                break
            was_resolved, shortest = is_resolved, shortest * (1 if is_resolved else _LENGTHENING)
        covariance[~is_confirmed] = covariance[:, ~is_confirmed] = np.nan
    whole[np.ix_(free, free)] = covariance
    return Uncertainty(point, dense, whole)


def _covariance_without(axes: Floats, is_lost: Flags, jacobian: Floats, point: FitPoint, readings: int) -> Floats:
    """Return the covariance of scaled variables, given that the lost axes are not determined."""
    directions = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    if not is_lost.any():
        covariance = covariance_of(jacobian, point.squares, readings)
    elif is_lost.all():
        covariance = np.zeros((len(axes), len(axes)))
    else:
        kept = directions[~is_lost]
        covariance = kept.T @ covariance_of(jacobian @ kept.T, point.squares, readings) @ kept
    is_involved = np.linalg.norm(directions[is_lost], axis=0) > _INVOLVED_IN_AN_AXIS
    return _with_undetermined(covariance, is_involved | (covariance.diagonal() > _MOST_ERROR**2))


def _with_undetermined(covariance: Floats, is_undetermined: Flags) -> Floats:
    covariance[is_undetermined] = covariance[:, is_undetermined] = np.nan
    covariance[is_undetermined, is_undetermined] = np.inf
    return covariance


def covariance_of(jacobian: Floats, squares: float, readings: int) -> Floats:
    """Return s²(JᵀJ)⁻¹, where s² is the sum of squares over the degrees of freedom.

    A parameter that the data does not determine has an infinite variance, and NaN as its covariances.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    singular, directions = _singular_directions(jacobian / norms)
    is_determined = singular > _UNDETERMINED * singular[0]
    freedom = readings - np.count_nonzero(is_determined)
    factor = directions[is_determined] / singular[is_determined, None] / norms
    covariance: Floats = factor.T @ factor * (squares / freedom if freedom > 0 else np.nan)
    return _with_undetermined(covariance, np.linalg.norm(directions[~is_determined], axis=0) > _INVOLVED)


def _singular_directions(matrix: Floats) -> tuple[Floats, Floats]:
    """Return a singular value and a direction, as a row, for each column, however few rows there are."""
    rows, columns = matrix.shape
    _, singular, directions = np.linalg.svd(matrix, full_matrices=rows < columns)
    return np.pad(singular, (0, columns - len(singular))), directions


def _axes(jacobian: Floats, deviation: float, scales: Floats, shortest: float) -> tuple[Floats, Flags]:
    """Return the semi-axes of the ellipsoid of one standard error as rows, and which of them were cut short."""
    singular, directions = _singular_directions(jacobian * scales)
    lengths = np.where(singular > 0, deviation / singular, np.inf)
    return lengths.clip(shortest, _AXIS_RANGE[1])[:, None] * directions * scales, lengths > _AXIS_RANGE[1]


def _overshoot(axes: Floats, room: Floats) -> Floats:
    """Return for each axis the factor by which it must be shortened to stay within the bounds on both sides."""
    factors: Floats = np.maximum((np.abs(axes) / room).max(axis=1, keepdims=True), 1.0)
    return factors


def _jacobian_along(
    function: Residuals, point: FitPoint, free: Indices, axes: Floats, scales: Floats
) -> Proposing[tuple[Floats, Flags]]:
    """Return the Jacobian from central differences along the axes, and which of those the errors swamp."""
    moves = np.zeros((len(axes), len(point.x)))
    moves[:, free] = axes
    ahead, behind = function.nearest_allowed(point.x + moves), function.nearest_allowed(point.x - moves)
    after, before = np.split((yield from function(np.vstack((ahead, behind)))), 2)
    differences, bends = after - before, after + before - 2 * point.outputs
    if not np.isfinite(bends).all():
        return np.full((len(point.outputs), len(free)), np.nan), np.ones(len(free), bool)
    # A curved valley bends the residuals only in ways that other parameters could undo. Errors do not.
    span, _ = np.linalg.qr(differences.T)
    errors = np.linalg.norm(bends - bends @ span @ span.T, axis=1)
    try:
        slopes = np.linalg.solve((ahead - behind)[:, free] / scales, differences).T / scales
    except np.linalg.LinAlgError:  # Rounding has swallowed a step.
        slopes = np.full((len(point.outputs), len(free)), np.nan)
    return slopes, errors >= _MOST_BEND * np.linalg.norm(differences, axis=1)
