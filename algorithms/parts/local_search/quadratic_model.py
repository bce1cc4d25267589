"""A trust-region search on quadratic interpolation models, after Powell's NEWUOA (2006) and BOBYQA (2009).

Each new model interpolates the known points, and its Hessian is the nearest to the last in the Frobenius norm. Unlike
Powell's, the set of points has no fixed size. It grows while the model predicts well, up to the size at which it fixes
the whole quadratic, and points that are left far behind are dropped without being replaced.

Lengths are in box widths. An iteration takes one evaluation and some m³ operations for m points.
"""

import math

import numpy as np

from algorithms.arrays import Flags, Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.parts.proposals import Incumbent, Proposing

_POOR_RATIO, _GOOD_RATIO = 0.1, 0.7
"""A step is poor or good if it gains less or more than these fractions of what the model predicted."""
_RADIUS_SHRINKAGE, _RADIUS_GROWTH = 0.5, 2.0
_RESOLUTION_SHRINKAGE = 0.2
"""Multiplies the resolution, which is the least radius, once no step of that length gains."""
_SHORT_STEP = 0.5
"""A step shorter than this many resolutions is not evaluated, unless the model has been exact."""
_EXACT_ERROR = 0.01
"""The model has been exact if its last prediction was off by less than this fraction."""
_FAR, _FAR_IF_SPARE = 2.5, 10.0
"""After a poor step, a point more than this many radii away is replaced; or, if it can be spared, dropped."""
_DISTANCE_POWER = 4
"""How strongly distance counts in choosing the point that a new one replaces."""
_MAX_POINTS_PER_VARIABLE = 7
_MIN_NOVELTY = 1e-9
"""A point is added only if its share of the interpolation system that the others do not explain exceeds this."""
_GEOMETRY_SHARE = 0.5
"""A point that replaces a far one lies this many radii from the centre, and at least one resolution."""
_SECULAR_ITERATIONS = 30
_SECULAR_TOLERANCE = 1e-3
"""The most Newton iterations for a step on the region's boundary, and the relative error allowed in its length."""


class QuadraticModelSearch:
    """Descends from an incumbent in the given variables, until its resolution is below `final_resolution`.

    Integers move in whole steps. With any, it ends once its resolution is too fine for all of them.
    """

    def __init__(self, box: Box, variables: Indices, is_integer: Flags, radius: float, final_resolution: float) -> None:
        n = len(variables)
        self._box = box.subset(variables)
        self._variables = variables
        self._radius = self._resolution = radius
        self._is_integer = is_integer
        self._final_resolution = 1 / 2 / self._box.width[is_integer].max() if is_integer.any() else final_resolution
        self._min_points = 2 * n + 1
        self._max_points = min((n + 1) * (n + 2) // 2, _MAX_POINTS_PER_VARIABLE * n)
        self._points = np.empty((0, n))
        self._values = np.empty(0)
        self._hessian = np.zeros((n, n))
        self._was_exact = False
        self._needs_repair = False
        self.has_stalled = False
        """Whether it has converged, or can build no model."""

    def iterate(self, incumbent: Incumbent) -> Proposing[None]:
        """Take one step, or improve the points, or refine the resolution. It may evaluate nothing."""
        try:
            if not len(self._points):
                yield from self._probe_axes(incumbent)
                return
            self._fit()
            if incumbent.value < self._values.min():  # Another solver has found a better point.
                self._include(self._allowed(incumbent.x[self._variables]), incumbent.value)
            elif self._needs_repair:
                yield from self._repair(incumbent)
            else:
                yield from self._step(incumbent)
        except np.linalg.LinAlgError:
            self.has_stalled = True

    def _probe_axes(self, incumbent: Incumbent) -> Proposing[None]:
        """Evaluate two points along each variable, on opposite sides unless a bound is in the way."""
        box, x, value = self._box, self._allowed(incumbent.x[self._variables]), incumbent.value
        step = np.where(self._is_integer, np.ceil(self._radius * box.width), self._radius * box.width)
        first = np.where(x + step <= box.upper, step, -step)
        has_room = (x - first >= box.lower) & (x - first <= box.upper)
        points = self._allowed(x + np.vstack((np.diag(first), np.diag(np.where(has_room, -first, 2 * first)))))
        values = yield from incumbent.improve(self._variables, points)
        if np.isfinite(values).all():
            self._points, self._values = np.vstack((x, points)), np.append(value, values)
        else:
            self._refine()
            self._radius = self._resolution

    def _allowed(self, points: Floats) -> Floats:
        """Return the points inside the box, with whole integers. An integer's box ends half a unit beyond its range."""
        box, points = self._box, self._box.clip(points)
        if not self._is_integer.any():
            return points
        return np.where(self._is_integer, np.rint(points.clip(box.lower + 1 / 2, box.upper - 1 / 2)), points)

    def _fit(self) -> None:
        """Make the model interpolate all points, and keep the inverse of the system, which describes their geometry."""
        best = self._values.argmin()
        self._centre, self._centre_value = self._points[best].copy(), self._values.item(best)
        offsets = (self._points - self._centre) / self._box.width
        self._distances = np.linalg.norm(offsets, axis=1)
        self._unit = self._distances.max()
        s = self._offsets = offsets / self._unit
        m, n = s.shape
        system = np.zeros((m + n + 1, m + n + 1))
        system[:m, :m] = (s @ s.T) ** 2 / 2
        system[m:, :m] = np.vstack((np.ones(m), s.T))
        system[:m, m:] = system[m:, :m].T
        self._inverse = np.linalg.inv(system)

        unexplained = self._values - self._centre_value - np.vecdot(offsets @ self._hessian, offsets) / 2
        solution = self._inverse[:, :m] @ unexplained
        self._gradient = solution[m + 1 :] / self._unit
        self._hessian = self._hessian + (s.T * solution[:m]) @ s / self._unit**2
        if not np.isfinite(self._hessian).all():
            raise np.linalg.LinAlgError

    def _step(self, incumbent: Incumbent) -> Proposing[None]:
        box, centre = self._box, self._centre
        room = (box.lower - centre) / box.width, (box.upper - centre) / box.width
        step = _step_within_bounds(self._gradient, self._hessian, self._radius, *room)
        point = self._allowed(centre + step * box.width)
        step = np.where(self._is_integer, (point - centre) / box.width, step)
        length = math.sqrt(step @ step)
        predicted = -(self._gradient @ step + step @ self._hessian @ step / 2)
        if not predicted > 0 or (length < _SHORT_STEP * self._resolution and not self._was_exact):
            self._radius = max(_RADIUS_SHRINKAGE * self._radius, self._resolution)
            self._needs_repair = True
            self._last_length = 0.0
            return

        (value,) = yield from incumbent.improve(self._variables, point[None])
        ratio = (self._centre_value - value) / predicted
        self._was_exact = abs(ratio - 1) < _EXACT_ERROR
        if ratio > _GOOD_RATIO:
            radius = max(self._radius if self._was_exact else _RADIUS_SHRINKAGE * self._radius, _RADIUS_GROWTH * length)
        elif ratio > _POOR_RATIO:
            radius = max(_RADIUS_SHRINKAGE * self._radius, length)
        else:
            radius = _RADIUS_SHRINKAGE * length
            self._needs_repair = True
        self._radius = max(radius, self._resolution)
        self._last_length = math.inf if ratio > 0 else length
        if value < math.inf:
            self._include(point, value)

    def _repair(self, incumbent: Incumbent) -> Proposing[None]:
        """After a poor step: drop or replace the farthest point, or refine the resolution if all points are near."""
        self._needs_repair = False
        farthest = int(self._distances.argmax())
        has_spare_points = len(self._points) > self._min_points
        if self._distances[farthest] <= (_FAR_IF_SPARE if has_spare_points else _FAR) * self._radius:
            if max(self._radius, self._last_length) <= self._resolution * (1 + _SECULAR_TOLERANCE):
                self._refine()
        elif has_spare_points:
            self._points, self._values = np.delete(self._points, farthest, 0), np.delete(self._values, farthest)
        else:
            point = self._best_replacement(farthest)
            (value,) = yield from incumbent.improve(self._variables, point[None])
            if value < math.inf:
                self._points[farthest], self._values[farthest] = point, value
            else:
                self._refine()

    def _refine(self) -> None:
        self._radius = _RADIUS_SHRINKAGE * self._resolution
        self._resolution *= _RESOLUTION_SHRINKAGE
        self.has_stalled = self._resolution < self._final_resolution

    def _include(self, point: Floats, value: float) -> None:
        """Add the point if there is room and it tells something new. Otherwise it replaces the least useful one."""
        lagrange, beta, novelty = self._effects_of(point[None])
        if len(self._points) < self._max_points and novelty.item() > _MIN_NOVELTY:
            self._points, self._values = np.vstack((self._points, point)), np.append(self._values, value)
            return
        m = len(self._points)
        determinant_ratios = np.abs(self._inverse.diagonal()[:m] * beta + lagrange[0] ** 2)
        is_better = value < self._centre_value
        distances = np.linalg.norm((self._points - point) / self._box.width, axis=1) if is_better else self._distances
        scores = determinant_ratios * np.maximum(distances / self._radius, 1) ** _DISTANCE_POWER
        if not is_better:
            scores[self._values.argmin()] = -1
        replaced = scores.argmax()
        self._points[replaced], self._values[replaced] = point, value

    def _best_replacement(self, old: int) -> Floats:
        """Return a point near the centre that leaves the system well conditioned if it replaces point `old`."""
        box, m = self._box, len(self._points)
        lagrange_gradient = self._inverse[m + 1 :, old]
        directions = np.vstack((lagrange_gradient, self._offsets[self._distances > 0], np.eye(box.dimension)))
        length = max(_GEOMETRY_SHARE * self._radius, self._resolution)
        steps = np.nan_to_num(length * directions / np.linalg.norm(directions, axis=1, keepdims=True))
        candidates = self._allowed(self._centre + np.vstack((steps, -steps)) * box.width)
        lagrange, beta, _ = self._effects_of(candidates)
        point: Floats = candidates[np.abs(self._inverse[old, old] * beta + lagrange[:, old] ** 2).argmax()]
        return point

    def _effects_of(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return, for each row: the values of the Lagrange functions, Powell's beta, and beta relative to its scale."""
        s = (points - self._centre) / (self._box.width * self._unit)
        w = np.column_stack(((s @ self._offsets.T) ** 2 / 2, np.ones(len(s)), s))
        solved = w @ self._inverse
        own = np.vecdot(s, s) ** 2 / 2
        beta = own - np.vecdot(w, solved)
        return solved[:, : len(self._points)], beta, beta / (own + np.vecdot(s, s))


def _step_within_bounds(gradient: Floats, hessian: Floats, radius: float, lower: Floats, upper: Floats) -> Floats:
    """Return a step that about minimises the quadratic within the radius and the bounds.

    It moves towards the minimum until a bound is met, fixes that variable, and goes on with the others.
    """
    step = np.zeros(len(gradient))
    free = ~(((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0)))
    while free.any() and (room := radius**2 - step[~free] @ step[~free]) > 0:
        slopes = gradient[free] + hessian[np.ix_(free, ~free)] @ step[~free]
        move = np.zeros(len(step))
        move[free] = _step_within_radius(slopes, hessian[np.ix_(free, free)], math.sqrt(room)) - step[free]
        fractions = np.where(move != 0, (np.where(move > 0, upper, lower) - step) / move, np.inf)
        blocking = fractions.argmin()
        if not fractions[blocking] < 1:
            return step + move
        step += fractions[blocking] * move
        free[blocking] = False
    return step


def _step_within_radius(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """Return the minimum of the quadratic in a ball, by Newton's method on the secular equation (Moré and Sorensen)."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    g = vectors.T @ gradient
    shift = max(0.0, float((np.abs(g) / radius - eigenvalues).max()))  # A lower bound, from which Newton rises.
    for _ in range(_SECULAR_ITERATIONS):
        curvatures = np.where(eigenvalues + shift > 0, eigenvalues + shift, np.inf)
        step = -g / curvatures
        length = np.sqrt(step @ step)
        if not length > radius * (1 + _SECULAR_TOLERANCE):
            break
        shift += (length / radius - 1) * length**2 / (step @ (step / curvatures))
    result: Floats = vectors @ step
    return result
