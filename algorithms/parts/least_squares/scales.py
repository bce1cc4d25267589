"""Correcting the variables' scales by the residuals' response, where the start and the bounds mislead.

The position of a narrow peak at 2459000.5 has a scale far below its size. An amplitude that starts at 1e-12 may have
one far above. A start of zero says nothing.
"""

import numpy as np
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.parts.least_squares.residuals import FitPoint, Residuals
from algorithms.parts.proposals import Proposing

_SLIGHT_CHANGE = 0.01
"""A change of the residuals is slight up to this fraction of their norm."""
_STRAIGHTNESS = 0.05
"""A response is straight if, halfway, it misses the middle by less than this fraction of its whole change."""
_SHRINKAGE = 10.0
"""A move that is too long is tried again shorter by at least this factor."""
_MOST_SHRINKAGES = 12
_TRUSTED_GROWTH = 1e3
"""A scale grows by more than this factor only if the response proves to be straight."""
_MOST_PROBED = 10
"""The most variables for which that is tested at one point."""


def shrink_scales(function: Residuals, start: FitPoint, moved: FitPoint) -> Proposing[bool]:
    """Shrink the scales of the variables for which a move to a generic point was too long. Return whether any was.

    A move is too long unless the residuals follow it slightly or in a straight line. Bisection finds who is to blame.
    """
    x, move, size = start.x, moved.x - start.x, np.sqrt(start.squares)
    is_zero = x == 0

    def excess(part: Floats) -> Proposing[float]:
        """Return 0 if the move is not too long, and otherwise by about what factor it is."""
        change = _change(function, start, (yield from function.at(x + part)))
        if change <= _SLIGHT_CHANGE * size:
            return 0.0
        is_guess_too_large = change > size and is_zero[part != 0].all()
        if not is_guess_too_large and (yield from _straight_change(function, start, part)):
            return 0.0
        return max(change / (_SLIGHT_CHANGE * size), _SHRINKAGE) if is_guess_too_large else _SHRINKAGE

    if not _change(function, start, moved) > _SLIGHT_CHANGE * size > 0:
        return False
    if not _change(function, start, (yield from function.at(x))) < _SLIGHT_CHANGE * size:  # Noise is to blame.
        return False
    scales_before = function.scales.copy()
    is_open = function.has_guessed_scale & (move != 0)
    groups = [np.flatnonzero(is_open & is_zero), np.flatnonzero(is_open & ~is_zero)]
    while groups:
        group = groups.pop()
        part = np.zeros(len(x))
        part[group] = move[group]
        if not len(group) or not (factor := (yield from excess(part))):
            continue
        if len(group) > 1:
            groups += np.array_split(group, 2)
            continue
        for _ in range(_MOST_SHRINKAGES):
            part /= factor
            if not (factor := (yield from excess(part))):
                function.scales[group] *= part[group] / move[group]
                break
    return bool((function.scales < scales_before).any())


def grow_scales(function: Residuals, point: FitPoint, jacobian: sparse.csr_array) -> Proposing[bool]:
    """Grow each scale towards the distance over which its variable changes the residuals by their norm.

    Return whether one has grown so much that its differences were too short.
    """
    rows = jacobian[:-1] if function.has_value else jacobian
    size, scales, defaults = np.sqrt(point.squares), function.scales, function.default_scales
    slopes = np.sqrt(rows.power(2).sum(axis=0))
    distances = np.minimum(np.where(slopes > 0, size / slopes, defaults), function.upper - function.lower)
    distances = np.where(function.has_guessed_scale, distances, scales)
    is_weak = distances > _TRUSTED_GROWTH * scales
    np.copyto(scales, np.maximum(scales, np.minimum(distances, defaults)), where=~is_weak)
    has_grown = False
    for variable in np.flatnonzero(is_weak)[:_MOST_PROBED]:
        wanted = np.where(np.arange(len(scales)) == variable, _SLIGHT_CHANGE * distances, 0.0)
        move = function.steps.targets(point.x, np.copysign(wanted, point.x)) - point.x
        if change := (yield from _straight_change(function, point, move)):
            scales[variable] = np.clip(abs(move[variable]) * size / change, scales[variable], distances[variable])
            has_grown = True
    return has_grown


def _straight_change(function: Residuals, start: FitPoint, move: Floats) -> Proposing[float]:
    """Return the norm of the residuals' change along a move if they follow a straight line, and otherwise 0."""
    outputs = yield from function(start.x + np.array([move / 2, move]))
    half, whole = (function.residuals_in(row - start.outputs) for row in outputs)
    change = float(np.linalg.norm(whole))
    return change if np.linalg.norm(half - whole / 2) < _STRAIGHTNESS * change else 0.0


def _change(function: Residuals, start: FitPoint, end: FitPoint) -> float:
    """Return the norm of the residuals' change, or NaN if the end has failed."""
    return float(np.linalg.norm(function.residuals_in(end.outputs - start.outputs)))
