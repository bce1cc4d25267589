"""A function that returns residuals, as a descent sees it."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.derivatives.steps import Steps
from algorithms.parts.derivatives.trials import one_worker
from algorithms.parts.proposals import Proposing, outputs_at
from algorithms.problem.coordinates import Coordinates

_SHARE_OF_THE_BOX = 0.1
"""A variable with two bounds and no `x_scale` has this fraction of their width as its scale."""
_TINY = 1e-300


class FitPoint(NamedTuple):
    """An evaluated point. If the evaluation failed, its outputs are NaN and its cost is infinite."""

    x: Floats
    outputs: Floats
    """The residuals, and then the value if the function has one."""
    squares: float
    """The sum of the squared residuals."""
    value: float
    cost: float


def gain_between(before: FitPoint, after: FitPoint) -> float:
    """Return the logarithm of the factor by which the cost fell. A value counts by its change, not by its size."""
    decrease = before.cost - after.cost
    if not decrease > 0:
        return 0.0
    left = max(after.squares + abs(after.value - before.value), _TINY)
    return math.log(decrease + left) - math.log(left)


class Residuals:
    """Proposes points that are given in `coordinates`, and returns their residuals.

    `batch_size` returns how many can be evaluated in the time of one.
    """

    def __init__(self, search: Evaluator, batch_size: Callable[[], int] = one_worker) -> None:
        self.search = search
        self.batch_size = batch_size
        space = search.problem.space
        self.coordinates = coordinates = Coordinates(space, steps_log_integers=True)
        self.lower, self.upper, self.is_integer = coordinates.lower, coordinates.upper, coordinates.is_integer
        scales = np.where(coordinates.is_stretched, 1.0, _SHARE_OF_THE_BOX) * coordinates.distances
        self.default_scales = np.where(self.is_integer, np.maximum(scales, 1.0), scales)
        """From `x_scale`, or else from the bounds; where those are open, the start's size but at least 1."""
        self.has_guessed_scale = ~(space.has_scales | space.is_integer)[coordinates.free]
        self.scales = self.default_scales.copy()
        """About how far each variable has to go. Guesses begin at the start's size, and `scales.py` corrects them."""
        if len(space.starts):
            sizes = np.abs(space.starts[0, coordinates.free])
            is_sized = self.has_guessed_scale & ~space.is_log[coordinates.free] & (sizes > 0)
            np.minimum(self.scales, sizes, out=self.scales, where=is_sized)
        self.steps = Steps(self.lower, self.upper, self.scales, self.is_integer)
        self.time = 0
        """How long its points have taken, if one evaluation takes 1."""
        self.has_value = False
        """Whether the outputs end with the value. Its owner sets this, once `has_seen_a_value`."""
        self.has_seen_a_value = False
        """Whether any point had a value other than zero."""

    def __call__(self, points: Floats) -> Proposing[Floats]:
        """Return the outputs of each row."""
        outputs, _, _ = yield from self._evaluate(points)
        return outputs

    def at(self, x: Floats) -> Proposing[FitPoint]:
        """Evaluate one point."""
        (point,) = yield from self.at_each(x[None])
        return point

    def at_each(self, points: Floats) -> Proposing[list[FitPoint]]:
        """Evaluate the rows as one batch."""
        outputs, values, costs = yield from self._evaluate(points)
        return [*map(self._as_point, points, outputs, values.tolist(), costs.tolist())]

    def best(self) -> FitPoint:
        """Return the best point of the whole search, which must have one, at no cost."""
        best, point = self.search.ledger.best, self.search.ledger.best_point
        assert best is not None
        self.has_seen_a_value |= best.value != 0
        outputs = np.append(best.residuals, best.value) if self.has_value else best.residuals
        x = self.coordinates.from_box(point[None])[0]
        return FitPoint(x, outputs, float(best.residuals @ best.residuals), best.value, best.cost)

    def time_for(self, count: int) -> int:
        """Return how long that many points take, if they are proposed together."""
        return math.ceil(count / self.batch_size())

    def copy_for_one_worker(self) -> "Residuals":
        """Return the same function with scales of its own, which begin as these."""
        other = copy.copy(self)
        other.batch_size, other.scales = one_worker, self.scales.copy()
        other.steps = Steps(self.lower, self.upper, other.scales, self.is_integer)
        return other

    def residuals_in(self, outputs: Floats) -> Floats:
        """Return one point's outputs, or a change in them, without the value."""
        return outputs[:-1] if self.has_value else outputs

    def nearest_allowed(self, x: Floats) -> Floats:
        """Return `x` with its integers rounded, inside the bounds."""
        return np.clip(np.where(self.is_integer, np.rint(x), x), self.lower, self.upper)

    def _as_point(self, x: Floats, outputs: Floats, value: float, cost: float) -> FitPoint:
        if math.isnan(cost):
            return FitPoint(x, outputs, np.inf, 0.0, np.inf)
        residuals = self.residuals_in(outputs)
        return FitPoint(x, outputs, float(residuals @ residuals), value, cost)

    def _evaluate(self, points: Floats) -> Proposing[tuple[Floats, Floats, Floats]]:
        batch = yield from outputs_at(self.coordinates.to_box(points))
        self.time += self.time_for(len(points))
        self.has_seen_a_value |= bool((np.abs(batch.value) > 0).any())
        outputs = np.column_stack((batch.residuals, batch.value)) if self.has_value else batch.residuals
        return outputs, batch.value, batch.cost
