"""The minimum of a noisy function, from quadratics that are fitted to many of its evaluations.

Outputs are a table with a row per point: its cost, and then its inequalities. The points are in coordinates in which
those of interest lie in a ball around the origin.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from algorithms.arrays import Floats
from algorithms.parts.regression import MOST_COEFFICIENTS, Quadratic, Terms, fit_each

_SPARE_POINTS = 10
"""The smallest fit has two points for each coefficient, and this many more."""
_GROWTH = 1.3
"""Each further fit takes in this many times as many of the nearest points."""
_MOST_NUMBERS = 2_000_000
"""The most points times coefficients in a fit."""
_TOLERATED_ERRORS = 3.0
"""A fit is too wide if the variance of its residuals exceeds another's by this many of that one's standard errors."""
_HOPELESS_MISFIT = 2.0
"""No wider fit is tried once the variance is this many times the tolerated one."""
_REACH = 1.0
"""A fit is trusted up to this multiple of its points' median distance from the origin."""
_SOLVER_MARGIN = 1e-9
"""The minimiser aims this far inside each inequality, in units of its change, since SLSQP may end just outside."""


class Surface(NamedTuple):
    """A quadratic for each output, which is trusted within `radius` of the origin."""

    models: list[Quadratic]
    radius: float

    def minimiser(self, rows: Floats, limits: Floats, margins: Floats) -> Floats:
        """Return the cheapest trusted point z with `rows @ z <= limits`, whose inequalities hold by `margins`."""
        cost, *constraints = self.models
        radius = self.radius
        if not radius:
            return np.zeros(len(cost.gradient))

        def change(model: Quadratic) -> float:
            return float(radius * np.linalg.norm(model.gradient) + radius**2 * np.linalg.norm(model.hessian)) or 1.0

        lengths = np.linalg.norm(rows, axis=1)
        rows, limits = rows / lengths[:, None], limits / (radius * lengths)
        cost_unit, units = change(cost), np.array([change(each) for each in constraints])

        def slacks(u: Floats) -> Floats:
            values = np.array([each(radius * u) for each in constraints])
            return np.concatenate(([1 - u @ u], limits - rows @ u, -(values + margins) / units - _SOLVER_MARGIN))

        def slopes(u: Floats) -> Floats:
            gradients = np.array([each.slope(radius * u) for each in constraints]).reshape(-1, len(u))
            return np.vstack((-2 * u, -rows, -radius * gradients / units[:, None]))

        solution = optimize.minimize(
            lambda u: (cost(radius * u) - cost.constant) / cost_unit,
            np.zeros(len(cost.gradient)),
            jac=lambda u: radius * cost.slope(radius * u) / cost_unit,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slacks, "jac": slopes},
            tol=1e-12,
        )
        step: Floats = radius * np.nan_to_num(solution.x) / max(1.0, np.linalg.norm(solution.x))
        return step


def widest_surface(points: Floats, outputs: Floats, weights: Floats) -> Surface | None:
    """Fit ever more of the nearest points while quadratics explain them, and return the last fit that did.

    `weights` turn each output's errors into those of the cost. Returns None if there are too few points.
    """
    distances = np.linalg.norm(points, axis=1)
    order, n = distances.argsort(), points.shape[1]
    points, outputs, distances = points[order], outputs[order], distances[order]
    fits = []
    for terms in (Terms.SQUARES, Terms.PRODUCTS):
        p = terms.count(n)
        most = min(len(points), _MOST_NUMBERS // p) if p <= MOST_COEFFICIENTS else 0
        count, tolerated = 2 * p + _SPARE_POINTS, math.inf
        while count <= most and (models := fit_each(points[:count], outputs[:count], terms)):
            residuals = np.column_stack([model(points[:count]) for model in models]) - outputs[:count]
            variance = np.square(residuals * weights).sum() / (count - p)
            tolerated = min(tolerated, variance * (1 + _TOLERATED_ERRORS * math.sqrt(2 / (count - p))))
            if variance > _HOPELESS_MISFIT * tolerated:
                break
            surface = Surface(models, _REACH * float(distances[count // 2]))
            fits.append((variance, tolerated, (count, -terms), surface))  # The widest is best, and then the simplest.
            count = max(min(int(_GROWTH * count), most), count + 1)
    tolerated = min((each[1] for each in fits), default=0.0)
    good = {rank: surface for variance, _, rank, surface in fits if variance <= tolerated}
    return good[max(good)] if good else None
