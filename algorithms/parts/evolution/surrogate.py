"""An evolution strategy that evaluates only as many offspring as a quadratic model needs to rank the rest.

It follows lq-CMA-ES of Hansen, "A Global Surrogate Assisted CMA-ES" (2019).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.evolution.strategy import EvolutionStrategy
from algorithms.parts.proposals import Proposing
from algorithms.parts.regression import MOST_COEFFICIENTS, Quadratic, Terms, fit

_MOST_VARIABLES = 100
"""With more variables there is no model, and all offspring are evaluated."""
_COEFFICIENTS_PER_EVALUATION = 100
"""Between two fits, one more offspring is evaluated for each this many coefficients, which bounds the time for each."""
_KEPT_PER_COEFFICIENT = 2
"""The latest points are kept: this many for each coefficient of the richest model."""
_FITTED_SHARE = 0.75
"""The best fraction of them is fitted."""
_POINTS_PER_COEFFICIENT = 1.1
"""The richest model is used for which there are this many points."""
_BEST_WEIGHT = 20.0
"""The weights of the fitted points fall by rank from this to 1."""
_GROWTH = 1.5
"""While the model ranks badly, the number of evaluated offspring grows by this factor."""
_TESTED_POINTS, _LEAST_TAU = 15, 0.85
"""The model ranks well if Kendall's tau between it and this many of the latest values reaches this."""


class SurrogateAssisted:
    """Runs the generations of `strategy`. Offspring are evaluated in multiples of `batch_size`.

    The model is fitted in whitened coordinates, in which the strategy's samples are standard normal.
    """

    def __init__(self, strategy: EvolutionStrategy, batch_size: int = 1) -> None:
        n = strategy.box.dimension
        self.strategy = strategy
        self._batch_size = batch_size
        self._terms = [terms for terms in Terms if terms.count(n) <= MOST_COEFFICIENTS and n <= _MOST_VARIABLES]
        most = self._terms[-1].count(n) if self._terms else 0
        self._capacity = max(_KEPT_PER_COEFFICIENT * most, _TESTED_POINTS, strategy.recombination.population_size)
        self._origin, self._axes = strategy.centre, np.empty(0)
        """The coordinates of the model, once there is one."""
        self.forget()

    def forget(self) -> None:
        """Drop the known values. Call it when they no longer hold, as when variables outside the strategy interact."""
        self._points = np.empty((0, self.strategy.box.dimension))
        self._values = np.empty(0)
        self._coefficients = 0
        self._model: Quadratic | None = None

    def generation(
        self, score: Callable[[Floats], Proposing[Floats]], rng: Generator, baseline: float = 0.0
    ) -> Proposing[None]:
        """Run one generation. `score` proposes rows and returns their values, and `baseline` is that of `tell`."""
        strategy = self.strategy
        offspring = strategy.ask(rng)
        if not self._terms:
            strategy.tell((yield from score(offspring)), baseline)
            return
        if self._model is not None:
            step = self._model.minimiser(strategy.longest_injection) @ self._axes
            offspring[0] = strategy.inject(strategy.box.clip(self._origin + step))
        waiting = np.arange(len(offspring))
        if self._model is not None:
            waiting = self._predicted(offspring).argsort()
        self._origin, self._axes = strategy.centre, strategy.axes()
        self._whitening = np.linalg.pinv(self._axes, rtol=0.0)

        values = np.full(len(offspring), np.nan)
        while len(waiting):
            rows, waiting = np.split(waiting, [self._next_count(len(offspring) - len(waiting))])
            values[rows] = yield from score(offspring[rows])
            self._learn(offspring[rows], values[rows] - baseline)
            if self._model is None or not len(waiting):
                continue
            predicted = self._predicted(offspring)
            waiting = waiting[predicted[waiting].argsort()]
            # The model knows nothing of failed points, so a generation that has one is evaluated whole.
            if not np.isinf(values).any() and self._ranks_well():
                values = predicted - predicted.min() + np.nanmin(values)
                break
        strategy.tell(values, baseline)

    def _next_count(self, evaluated: int) -> int:
        least = 1 + self._coefficients // _COEFFICIENTS_PER_EVALUATION
        return self._batch_size * math.ceil(max((_GROWTH - 1) * evaluated, least) / self._batch_size)

    def _learn(self, points: Floats, values: Floats) -> None:
        """Keep the new points, the best last, and fit the richest model that the kept points allow."""
        order = np.argsort(-values)
        order = order[np.isfinite(values[order])]
        self._points = np.vstack((self._points, points[order]))[-self._capacity :]
        self._values = np.append(self._values, values[order])[-self._capacity :]
        known, n = self._points.shape
        self._model = None
        for terms in reversed(self._terms):
            needed = math.ceil(_POINTS_PER_COEFFICIENT * terms.count(n))
            if known >= needed:
                best = self._values.argsort()[: max(int(_FITTED_SHARE * known), needed)]
                weights = np.linspace(_BEST_WEIGHT, 1, len(best))
                self._model = fit(self._whitened(self._points[best]), self._values[best], terms, weights)
                self._coefficients = terms.count(n)
                return

    def _ranks_well(self) -> bool:
        values, predicted = self._values[-_TESTED_POINTS:], self._predicted(self._points[-_TESTED_POINTS:])
        agreements = np.sign(values[:, None] - values) * np.sign(predicted[:, None] - predicted)
        return bool(agreements.sum() >= _LEAST_TAU * len(values) * (len(values) - 1))

    def _whitened(self, points: Floats) -> Floats:
        whitened: Floats = (points - self._origin) @ self._whitening
        return whitened

    def _predicted(self, points: Floats) -> Floats:
        assert self._model is not None
        return self._model(self._whitened(points))
