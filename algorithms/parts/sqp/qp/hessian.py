"""The quasi-Newton model of the Lagrangian's Hessian: a diagonal matrix with damped BFGS updates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from algorithms.arrays import Floats

MAX_DENSE_VARIABLES = 120
"""With more variables, the Hessian has a short memory and the Jacobian may be sparse."""
_DAMPING = 0.2
"""An update keeps at least this fraction of the curvature along its step."""
_MIN_CURVATURE_RATIO = 1e-4
"""A measured second derivative is raised to this fraction of their median."""
_SCALING_PAIRS = 5
"""The first matrix is scaled by the median curvature along this many of the latest steps."""


@dataclass(frozen=True)
class Hessian:
    """The positive definite matrix diag(diagonal) + vectors' diag(signs) vectors, where each sign is 1 or -1."""

    diagonal: Floats
    vectors: Floats
    signs: Floats

    @classmethod
    def of_diagonal(cls, diagonal: Floats) -> Self:
        """Return a diagonal matrix."""
        return cls(diagonal, np.empty((0, len(diagonal))), np.empty(0))

    def __matmul__(self, d: Floats) -> Floats:
        product: Floats = self.diagonal * d + (self.signs * (self.vectors @ d)) @ self.vectors
        return product

    def times(self, factor: float) -> "Hessian":
        """Return a positive multiple of the matrix."""
        return Hessian(factor * self.diagonal, np.sqrt(factor) * self.vectors, self.signs)

    @cached_property
    def dense(self) -> Floats:
        """The matrix written out."""
        matrix: Floats = np.diag(self.diagonal) + (self.vectors.T * self.signs) @ self.vectors
        return matrix

    @cached_property
    def inverse_factor(self) -> Floats | None:
        """The inverse of its lower Cholesky factor. None if rounding has made the matrix indefinite."""
        try:
            factor = np.linalg.cholesky(self.dense)
        except linalg.LinAlgError:
            return None
        inverse: Floats = linalg.lapack.dtrtri(factor, lower=True)[0]
        return inverse


def quasi_newton(steps: Floats, changes: Floats, curvatures: Floats | None, least: float) -> Hessian:
    """Return the model after these steps and changes of the Lagrangian's gradient, which are rows, oldest first.

    Args:
        curvatures: measured second derivatives along the variables. They give the first matrix its shape, if that
            explains the steps better than the identity.
        least: the smallest curvature that the first matrix may have.
    """
    n = steps.shape[1]
    diagonal = np.maximum(_first_diagonal(steps, changes, curvatures), least)
    vectors = np.empty((2 * len(steps), n))
    signs = np.tile([1.0, -1.0], len(steps))
    count = 0
    for s, y in zip(steps, changes, strict=True):
        image = diagonal * s + (signs[:count] * (vectors[:count] @ s)) @ vectors[:count]
        modelled, measured = s @ image, s @ y
        if not modelled > 0 or not np.isfinite(measured):
            continue
        floor = _DAMPING * modelled
        if measured < floor:  # Powell's damping keeps the matrix positive definite.
            weight = (modelled - floor) / (modelled - measured)
            y = weight * y + (1 - weight) * image
            measured = floor
        vectors[count] = y / np.sqrt(measured)
        vectors[count + 1] = image / np.sqrt(modelled)
        count += 2
    return Hessian(diagonal, vectors[:count], signs[:count])


def _first_diagonal(steps: Floats, changes: Floats, curvatures: Floats | None) -> Floats:
    shapes = [np.ones(steps.shape[1])]
    if curvatures is not None and (np.abs(curvatures) > 0).any():
        sizes = np.abs(curvatures)
        shapes.append(np.maximum(sizes, _MIN_CURVATURE_RATIO * np.median(sizes[sizes > 0])))
    products = np.vecdot(steps, changes)
    is_convex = products > 0
    if not is_convex.any():
        return shapes[-1] if len(shapes) > 1 else np.zeros(steps.shape[1])
    s, y, products = steps[is_convex], changes[is_convex], products[is_convex]

    def misfit(shape: Floats) -> float:
        """Return 0 if every change is parallel to the one that this shape predicts, and more otherwise."""
        return float(np.log((s * s @ shape) / products * (y * y @ (1 / shape)) / products).mean())

    shape = min(shapes, key=misfit)
    ratios = products / (s * s @ shape)
    diagonal: Floats = shape * np.median(ratios[-_SCALING_PAIRS:])
    return diagonal
