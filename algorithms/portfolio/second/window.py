"""The box in which the portfolio works, and the function as seen from there.

It differs from the evaluator's box in three ways:

- Pinned variables are left out.
- A variable with an open bound or an `x_scale` is not stretched, but confined to a few scales around the best point.
  A quadratic then stays a quadratic, and steps in box widths mean something. The window is widened when the best point
  reaches its edge.
- An integer has steps of 1, and a point that rounds like an earlier one is not evaluated again.
"""

import hashlib
import math

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.ledger.ledger import Recommendation
from algorithms.evaluation.objective import Context, Objective
from algorithms.portfolio.second.inner import InnerEvaluator
from algorithms.portfolio.second.retries import Retries
from algorithms.portfolio.second.settings import SecondSettings

_KEY_BYTES = 12
"""The length of the hash by which a point is remembered."""


class Coordinates:
    """The map between the evaluator's box and the free variables, unstretched."""

    def __init__(self, search: Evaluator) -> None:
        self._box = search.box
        self._space = search.problem.space
        self.free = np.flatnonzero(search.box.width > 0)
        self.is_identity = len(self.free) == search.dimension and (self._space is None or self._space.is_identity)
        self.limits = Box(*self.from_box(np.array([search.box.lower, search.box.upper])))
        """How far the search may go."""
        self.scales = np.full(len(self.free), np.inf)
        """A typical distance for each variable that is stretched, and infinity for the others."""
        self.integers: Indices = np.empty(0, np.intp)
        if self._space is not None:
            space = self._space
            self.scales = np.where(space.is_open | space.has_scales, space.unstretched_scales(), np.inf)[self.free]
            # On a log scale the steps are uneven, so such an integer is searched as a real variable with plateaus.
            self.integers = np.flatnonzero((space.is_integer & ~space.is_log)[self.free])

    def from_box(self, points: Floats) -> Floats:
        """Return rows of the evaluator's box in these coordinates."""
        unstretched = points if self._space is None or self._space.is_identity else self._space.unstretched(points)
        return unstretched.take(self.free, axis=1)

    def to_box(self, rows: Floats) -> Floats:
        """Return the points of the evaluator's box for which the rows stand."""
        if self.is_identity:
            return rows
        points = np.tile(self._box.lower, (len(rows), 1))
        points[:, self.free] = rows
        if self._space is None or self._space.is_identity:
            return points
        points = self._space.stretched(points)
        # The round trip through sinh may miss a bound in the last bit.
        for limit, bound, meets in (
            (self.limits.lower, self._box.lower, np.less_equal),
            (self.limits.upper, self._box.upper, np.greater_equal),
        ):
            row, column = np.nonzero(meets(rows, limit))
            points[row, self.free[column]] = bound[self.free[column]]
        return self._box.clip(points)


class WindowedFunction(Objective):
    """Evaluates rows of `coordinates` through the search, with retries and a memory of integer points."""

    def __init__(self, search: Evaluator, settings: SecondSettings) -> None:
        self.search = search
        self.coordinates = Coordinates(search)
        self.retries = Retries(search, settings)
        self.remembers = False
        """Whether values are looked up instead of evaluated again. Set it only if the function has no noise."""
        self._memory: dict[bytes, float] = {}
        self._lookups = 0
        self.latest_residuals: Floats | None = None
        self._settings = settings

    def values(self, points: Floats) -> Floats:
        integers = self.coordinates.integers
        if not len(integers):
            return self._new_values(points)
        points = points.copy()
        limits = self.coordinates.limits
        least, greatest = np.rint(limits.lower[integers] + 1 / 2), np.rint(limits.upper[integers] - 1 / 2)
        points[:, integers] = np.rint(points[:, integers]).clip(least, greatest) + 0.0  # Not -0.0.
        keys = [hashlib.blake2b(row.tobytes(), digest_size=_KEY_BYTES).digest() for row in points]
        # Once a small set of points is exhausted, lookups would go on for ever.
        if not self.remembers or self._lookups > self._settings.lookups_per_evaluation * self.search.budget:
            values = self._new_values(points)
            self._memory.update(zip(keys, values.tolist(), strict=True))
            return values

        new_rows = {key: row for row, key in enumerate(keys) if key not in self._memory}
        self._lookups += len(keys) - len(new_rows)
        if new_rows:
            self._memory.update(zip(new_rows, self._new_values(points[list(new_rows.values())]).tolist(), strict=True))
        return np.array([self._memory[key] for key in keys])

    def context(self, x: Floats) -> Context:
        return _OuterContext(self, x) if self.coordinates.is_identity else super().context(x)

    def _new_values(self, rows: Floats) -> Floats:
        points = self.coordinates.to_box(rows)
        if self.search.ledger.has_residuals:
            outputs = self.search.outputs(points)
            values, self.latest_residuals = np.nan_to_num(outputs.cost, nan=np.inf), outputs.residuals[-1]
        else:
            values = self.search.evaluate(points)
        self.retries.mend(values, points.__getitem__)
        return values


class _OuterContext(Context):
    """Hands questions on as they are, so that a function which knows its own structure can answer them faster."""

    def __init__(self, function: WindowedFunction, x: Floats) -> None:
        self._retries = function.retries
        self._outer = ContextVector(function.search, x, math.nan)
        self._has_retried = False

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        def points_of(rows: Indices) -> Floats:
            points = np.tile(self._outer.x, (len(rows), 1))
            points[:, group] = blocks[rows]
            return points

        values = self._outer.replaced(group, blocks)
        self._has_retried = self._retries.mend(values, points_of)
        return values

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        def points_of(rows: Indices) -> Floats:
            points = np.tile(self._outer.x, (len(rows), 1))
            points[np.arange(len(rows)), variables[rows]] = targets[rows]
            return points

        values = self._outer.probed(variables, targets)
        self._retries.mend(values, points_of)
        return values

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._outer.move(group, block, math.nan, None if self._has_retried else row)

    def move(self, group: Indices, block: Floats) -> None:
        self._outer.move(group, block, math.nan)


class Window(InnerEvaluator):
    """The evaluator that the solvers see. Its box lies around the best point of the search.

    `radii` is how far it reaches from there in each variable, in the units of the variable.
    """

    def __init__(self, function: WindowedFunction, radii: Floats, settings: SecondSettings) -> None:
        self.function = function
        self.coordinates = function.coordinates
        self._radii = radii
        self._settings = settings
        limits, integers = self.coordinates.limits, self.coordinates.integers
        middle = self.outer_best()[0]
        lower, upper = middle - radii, middle + radii
        lower[integers], upper[integers] = np.floor(lower[integers]) - 1 / 2, np.ceil(upper[integers]) + 1 / 2
        box = Box(np.maximum(lower, limits.lower), np.minimum(upper, limits.upper))
        super().__init__(function, box, function.search)
        margin = settings.window_edge * box.width
        self._inside_lower = np.where(box.lower > limits.lower, box.lower + margin, -np.inf)
        self._inside_upper = np.where(box.upper < limits.upper, box.upper - margin, np.inf)
        self.can_widen = bool((box.lower > limits.lower).any() or (box.upper < limits.upper).any())

    def outer_best(self) -> tuple[Floats, float]:
        """Return the best point of the whole search in these coordinates, and its value."""
        search, limits = self.function.search, self.coordinates.limits
        x, value = search.best_x, search.best_value
        if search.ledger.recommendation is not None:
            x, value = search.ledger.recommendation.x, search.ledger.recommendation.value
        return limits.clip(self.coordinates.from_box(x[None]))[0], value

    def is_at_edge(self, x: Floats) -> bool:
        """Return whether `x` is near or beyond a side of the window that is not a bound of the problem."""
        return bool((x < self._inside_lower).any() or (x > self._inside_upper).any())

    def widened(self) -> "Window":
        """Return a wider window around the best point."""
        return Window(self.function, self._settings.window_growth * self._radii, self._settings)

    def recommend(self, x: Floats, value: float, repeats: int) -> None:
        """Make `x` the result of the search, with `value` as the mean of that many evaluations just made."""
        residuals = self.function.latest_residuals
        point = self.coordinates.to_box(x[None])[0].copy()
        self.outer.ledger.recommendation = Recommendation(point, value, repeats, residuals)
