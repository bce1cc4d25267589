"""An augmented Lagrangian, by which an evolution strategy ranks points under inequalities."""

import numpy as np

from algorithms.arrays import Floats
from algorithms.parts.derivatives.noise import scatter

_PENALTY = 0.5
"""The weight of a squared violation, when the cost and each inequality are divided by their spreads in a generation."""
_LEARNING_RATE = 0.5
"""The fraction of the usual step that the multipliers take in a generation."""


class GenerationMerits:
    """Draws a strategy's mean onto the active inequalities, so that its samples lie on both sides of them."""

    def __init__(self, inequalities: int) -> None:
        self.multipliers = np.zeros(inequalities)

    def merits(self, costs: Floats, inequalities: Floats) -> Floats:
        """Return the merit of each point of a generation, and update the multipliers. A failed point gets NaN."""
        is_finite = np.isfinite(costs) & np.isfinite(inequalities).all(axis=1)
        if not is_finite.any():
            return np.full(len(costs), np.nan)
        known = inequalities[is_finite]
        spreads = scatter(known)
        spreads = np.where(spreads > 0, spreads, np.where(known[0] != 0, np.abs(known[0]), 1.0))
        weights = _PENALTY * (scatter(costs[is_finite, None]).item() or 1.0) / spreads / spreads
        shifted = np.maximum(inequalities, -self.multipliers / weights)
        merits: Floats = costs + (shifted * (self.multipliers + weights * shifted / 2)).sum(axis=1)
        step = _LEARNING_RATE * weights * known.mean(axis=0).clip(-spreads, spreads)
        self.multipliers = np.maximum(self.multipliers + step, 0)
        return merits
