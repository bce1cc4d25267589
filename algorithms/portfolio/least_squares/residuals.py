"""The user's function in the coordinates that a descent works in."""

from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.least_squares.settings import FitSettings


class Point(NamedTuple):
    """An evaluated point. If the evaluation failed, its outputs are NaN and its cost is infinite."""

    x: Floats
    outputs: Floats
    """The residuals, and then the value if the function has one."""
    squares: float
    """The sum of the squared residuals."""
    value: float
    cost: float


class Residuals:
    """Evaluates points that are given as the user's variables, or as their logarithms where those are searched.

    The box bends open variables, which would make a linear fit nonlinear. Integers are given as they are, so that a
    whole step is 1.
    """

    def __init__(self, search: Evaluator, settings: FitSettings) -> None:
        self.search = search
        self._space = space = search.problem.space
        self.is_integer = space.is_integer
        self.lower, self.upper = self.from_box(np.array([search.box.lower, search.box.upper]))
        self.scales = np.where(self.is_integer, space.scales, space.unstretched_scales())
        if not space.has_scales:
            self.scales = np.where(space.is_open, self.scales, settings.box_radius * self.scales)
        self.scales[self.is_integer] = np.maximum(self.scales[self.is_integer], 1.0)
        self.scales[self.lower == self.upper] = 1.0
        self.has_value = False
        """Whether the outputs end with the value. Its owner sets this, once `has_seen_a_value`."""
        self.has_seen_a_value = False
        """Whether any point had a value other than zero."""

    def __call__(self, points: Floats) -> Floats:
        """Return the outputs of each row."""
        return self._evaluate(points)[0]

    def at(self, x: Floats) -> Point:
        """Evaluate one point."""
        outputs, values, costs = self._evaluate(x[None])
        if np.isnan(costs[0]):
            return Point(x, outputs[0], np.inf, 0.0, np.inf)
        residuals = self.residuals_in(outputs[0])
        return Point(x, outputs[0], float(residuals @ residuals), values.item(), costs.item())

    def best(self) -> Point:
        """Return the best point of the whole search, which must have one, at no cost."""
        ledger = self.search.ledger
        assert ledger.best is not None
        best = ledger.best
        self.has_seen_a_value |= best.value != 0
        outputs = np.append(best.residuals, best.value) if self.has_value else best.residuals
        x = self.from_box(ledger.best_point[None])[0]
        return Point(x, outputs, float(best.residuals @ best.residuals), best.value, best.cost)

    def residuals_in(self, outputs: Floats) -> Floats:
        """Return one point's outputs, or a change in them, without the value."""
        return outputs[:-1] if self.has_value else outputs

    def from_box(self, points: Floats) -> Floats:
        """Return rows of box coordinates in these coordinates."""
        x = self._space.unstretched(points)
        if self.is_integer.any():
            x[:, self.is_integer] = self._space.decode(points)[:, self.is_integer]
        return x

    def _to_box(self, x: Floats) -> Floats:
        points = self._space.stretched(x)
        if self.is_integer.any():
            points[:, self.is_integer] = self._space.encode(x)[:, self.is_integer]
        # The round trip through sinh may miss a bound in the last bit.
        box = self.search.box
        np.copyto(points, box.lower, where=(x <= self.lower) & ~self.is_integer)
        np.copyto(points, box.upper, where=(x >= self.upper) & ~self.is_integer)
        return box.clip(points)

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        batch = self.search.outputs(self._to_box(points))
        self.has_seen_a_value |= bool((np.abs(batch.value) > 0).any())
        outputs = np.column_stack((batch.residuals, batch.value)) if self.has_value else batch.residuals
        return outputs, batch.value, batch.cost
