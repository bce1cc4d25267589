"""Polynomials of degree one or two, fitted to values by least squares."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from algorithms.arrays import Floats

MOST_COEFFICIENTS = 500
"""A fit with more takes too long, since its time grows with their cube. That allows products up to 30 variables."""
_RIDGE = 1e-13
"""The fraction by which the diagonal of the normal equations is raised, since the points may not determine a fit."""
_CURVATURE_FLOOR = 1e-14
"""A curvature below this fraction of the largest counts as none."""
_BISECTIONS = 50
"""The number of halvings by which the multiplier of a step's length is found."""


class Terms(IntEnum):
    """What a polynomial has beside its constant. Each has the terms of the one before."""

    LINEAR = 1
    SQUARES = 2
    PRODUCTS = 3

    def count(self, n: int) -> int:
        """Return the number of coefficients in n variables."""
        return (n + 1) * (n + 2) // 2 if self is Terms.PRODUCTS else self * n + 1

    def columns(self, points: Floats) -> Floats:
        """Return a row of terms for each point: 1, the variables, their squares, and their products."""
        columns = [np.ones((len(points), 1)), points]
        if self >= Terms.SQUARES:
            columns.append(points * points)
        if self is Terms.PRODUCTS:
            columns.extend(points[:, i, None] * points[:, i + 1 :] for i in range(points.shape[1]))
        return np.hstack(columns)


@dataclass(frozen=True)
class Quadratic:
    """The function constant + gradient . x + x . hessian . x / 2."""

    constant: float
    gradient: Floats
    hessian: Floats

    def __call__(self, points: Floats) -> Floats:
        """Return the value at each row."""
        values: Floats = self.constant + np.vecdot(self.gradient + points @ self.hessian / 2, points)
        return values

    def slope(self, point: Floats) -> Floats:
        """Return the gradient at a point."""
        return self.gradient + self.hessian @ point

    def minimiser(self, radius: float) -> Floats:
        """Return the lowest point within `radius` of the origin. It does not move along an axis that has no slope."""
        curvatures, axes = np.linalg.eigh(self.hessian)
        slopes = self.gradient @ axes
        if not slopes.any():
            return np.zeros(len(slopes))
        unit = np.abs(slopes).max()  # So that no square underflows.
        slopes, curvatures = slopes / unit, curvatures / unit
        curvatures += max(_CURVATURE_FLOOR * np.abs(curvatures).max() - curvatures[0], 0.0)
        if curvatures[0] <= 0 or np.linalg.norm(slopes / curvatures) > radius:
            low, high = 0.0, np.linalg.norm(slopes) / radius
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                low, high = (middle, high) if np.linalg.norm(slopes / (curvatures + middle)) > radius else (low, middle)
            curvatures += high
        step: Floats = -axes @ (slopes / curvatures)
        return step


def fit(points: Floats, values: Floats, terms: Terms, weights: Floats | None = None) -> Quadratic | None:
    """Return the polynomial with the least sum of squared residuals, each times its weight, or None on overflow."""
    return next(iter(fit_each(points, values[:, None], terms, weights)), None)


def fit_each(points: Floats, outputs: Floats, terms: Terms, weights: Floats | None = None) -> list[Quadratic]:
    """Return what `fit` does for each column of `outputs`, or nothing on overflow."""
    offsets = outputs.min(axis=0)
    rows, targets = terms.columns(points), outputs - offsets
    if weights is not None:
        rows *= weights[:, None]
        targets *= weights[:, None]
    normal = rows.T @ rows
    lengths = np.sqrt(np.where(normal.diagonal() > 0, normal.diagonal(), 1.0))
    normal /= lengths * lengths[:, None]
    np.fill_diagonal(normal, 1 + _RIDGE)
    try:
        solutions = np.linalg.solve(normal, (targets.T @ rows / lengths).T).T / lengths
    except np.linalg.LinAlgError:
        return []
    solutions[:, 0] += offsets
    is_finite = np.isfinite(np.square(solutions).sum())
    return [_polynomial(solution, terms, points.shape[1]) for solution in solutions] if is_finite else []


def _polynomial(solution: Floats, terms: Terms, n: int) -> Quadratic:
    upper = np.zeros((n, n))
    if terms >= Terms.SQUARES:
        np.fill_diagonal(upper, solution[n + 1 : 2 * n + 1])
    if terms is Terms.PRODUCTS:
        upper[np.triu_indices(n, 1)] = solution[2 * n + 1 :]
    return Quadratic(solution.item(0), solution[1 : n + 1], upper + upper.T)
