"""What all evolution strategies share: sampling, selection, step-size control, bounds and knowing when to stop.

Equation numbers are those of Hansen's tutorial, "The CMA Evolution Strategy" (2016).
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box

_MARGIN = 0.02
"""In box widths."""


def default_size(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


class Selection:
    """The weights of a generation's samples by rank."""

    def __init__(self, dimension: int, size: int) -> None:
        self.n, self.size, self.parents = dimension, size, size // 2
        self.preferences = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # (49)
        self.weights = self.preferences[: self.parents] / self.preferences[: self.parents].sum()
        self.mass = float(1 / (self.weights @ self.weights))


class Shape(Protocol):
    """The form of the distribution, apart from its size."""

    path_rate: float
    damping: float

    def stretch(self, z: Floats) -> Floats:
        """From rows of standard normal numbers to steps."""

    def learn(self, z: Floats, steps: Floats, is_steady: bool) -> None:
        """The rows are ranked, the best first. While the step size is growing quickly, the search is not steady."""


class Strategy:
    """Steps are in box widths. The mean may leave the box; samples are folded back, and the strategy is not told."""

    def __init__(
        self, box: Box, x: Floats, shape: Callable[[Selection], Shape], *, step: float = 0.3, size: int | None = None
    ) -> None:
        self.box, self.step, n = box, step, box.dimension
        self.selection = Selection(n, size or default_size(n))
        self.shape = shape(self.selection)
        self.generations, self.spread, self.is_over = 0, 0.0, False
        self.patience = 100 + 30 * n / self.selection.size
        """Generations without any sign of progress, after which it is over."""
        self._inner = box.lower + _MARGIN * box.width, box.upper - _MARGIN * box.width
        self._expected_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._path, self._flat, self._level = np.zeros(n), 0, math.inf
        self.move_to(x)

    @property
    def centre(self) -> Floats:
        point: Floats = self._folded(self._mean[None].copy())[0]
        return point

    def move_to(self, x: Floats) -> None:
        box = self.box
        width = box.unit
        low, high = (2 * np.sqrt(_MARGIN * gap / width) - _MARGIN for gap in (x - box.lower, box.upper - x))
        near_low = np.where(x < self._inner[0], box.lower + low * box.width, x)
        self._mean = np.where(x > self._inner[1], box.upper - high * box.width, near_low)
        self._lowest, self._progressed = (math.inf, math.inf), self.generations

    def generation(self, score: Scorer, rng: Generator, baseline: float = 0.0) -> None:
        """`baseline` is what other variables add to the values, where that changes between generations."""
        selection, shape = self.selection, self.shape
        z = rng.standard_normal((selection.size, selection.n))
        steps, scale = shape.stretch(z), self.step * self.box.width
        points = np.multiply(steps, scale, order="C")
        points += self._mean  # (40)
        values = score(self._folded(points))
        order = values.argsort(kind="stable")
        z, steps, rate = z.take(order, axis=0), steps.take(order, axis=0), shape.path_rate
        self._mean += scale * (selection.weights @ steps[: selection.parents])  # (42)
        self._path *= 1 - rate
        self._path += math.sqrt(rate * (2 - rate) * selection.mass) * (
            selection.weights @ z[: selection.parents]
        )  # (43)
        self.generations += 1
        length = math.sqrt(self._path @ self._path) / self._expected_length
        settled = math.sqrt(1 - (1 - rate) ** (2 * self.generations))
        shape.learn(z, steps, length < (1.4 + 2 / (selection.n + 1)) * settled)
        self.step *= math.exp(min(1.0, rate / shape.damping * (length - 1)))  # (44)
        self._take_stock(values[order].tolist(), baseline, math.sqrt(steps[0] @ steps[0] / selection.n))

    def _take_stock(self, ranked: list[float], baseline: float, reach: float) -> None:
        best, middle = ranked[0], ranked[len(ranked) // 2]
        self._flat = self._flat + 1 if best == middle or middle - best < 4e-16 * abs(best) else 0
        if best == ranked[len(ranked) * 3 // 4]:
            self.step *= 1.3  # A plateau.
        self.step = min(max(self.step, 1e-150), 1 / max(reach, 1e-100))  # Wider than the box, steps only wrap around.
        if math.isfinite(middle - best) and math.isfinite(level := middle - baseline):
            is_first = self._level == math.inf
            self._level = level if is_first else 0.8 * self._level + 0.2 * level
            self.spread = middle - best if is_first else 0.8 * self.spread + 0.2 * (middle - best)
            if self._level < self._lowest[0] or self.spread < self._lowest[1] / 2:
                narrowest = self.spread if self.spread < self._lowest[1] / 2 else self._lowest[1]
                self._lowest, self._progressed = (min(self._level, self._lowest[0]), narrowest), self.generations
        is_stuck = self.generations - self._progressed > self.patience + 0.2 * self.generations
        self.is_over = self._flat > 10 or is_stuck or not 1e-20 < self.step * reach < math.inf or reach < 1e-50

    def _folded(self, points: Floats) -> Floats:
        """In place. Mirrored at the bounds, and bent near them so that an optimum on a bound is a smooth minimum."""
        strays = np.flatnonzero((points < self._inner[0]) | (points > self._inner[1]))
        if len(strays):
            box, at = self.box, 0 if self.box.is_cube else strays % self.box.dimension
            lower, upper, width = box.lower[at], box.upper[at], box.width[at]
            period = 1 + 2 * _MARGIN
            turns = ((points.take(strays) - lower) / width + _MARGIN) / (2 * period)
            u = np.abs(turns - np.rint(turns)) * (2 * period)
            inset = np.minimum(u, period - u)
            inset = np.where(inset < 2 * _MARGIN, inset * inset / (4 * _MARGIN), inset - _MARGIN) * width
            points.ravel()[strays] = np.where(2 * u < period, lower + inset, upper - inset)
        return points
