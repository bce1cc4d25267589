"""The search once noise hides the difference between single values, and the honest estimate at its end.

The lowest value seen under noise is the luckiest. So the result is a point that is chosen by averages, with the mean of
further evaluations that played no part in the choice.
"""

import math
from collections import deque
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, standard_deviation
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance
from algorithms.parts.evolution.strategy import CovarianceFactory, EvolutionStrategy, default_population_size
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.second.window import Window
from algorithms.portfolio.structure import Subproblem

AVERAGING = "averaging"
"""The key in `result.optimizers` of the evaluations that choose and estimate the result."""


def final_evaluations(search: Evaluator, settings: SecondSettings) -> int:
    """Return how many evaluations to keep for `choose_and_estimate`."""
    fewest, most = settings.final_range
    return min(max(int(settings.final_share * search.budget), fewest), most, search.remaining // 2)


class NoisySearch:
    """An evolution strategy whose population doubles whenever noise stalls it. Its recent centres are the finalists."""

    name = "noisy-es"

    def __init__(self, window: Window, whole: Subproblem, x: Floats, sigma: float, settings: SecondSettings) -> None:
        n = whole.dimension
        self._window = window
        self._whole = whole
        self._settings = settings
        affords_full = n <= settings.max_full_covariance and window.budget >= settings.full_covariance_budget * n * n
        full = partial(FullCovariance, learning_rate_factor=settings.learning_rate_factor)
        self._covariance: CovarianceFactory = full if affords_full else DiagonalCovariance
        self._strategy = self._start(x, sigma, settings.noisy_population_factor * default_population_size(n))
        self._earlier_result = x.copy()
        self._centres = deque([x.copy()], maxlen=max(settings.averaged_centres))

    def run(self, rng: Generator) -> None:
        """Search until the window's budget is spent, or its edge is reached."""
        window, settings = self._window, self._settings
        next_estimate = 0.0
        centre_interval = settings.centre_interval * window.budget
        next_centre = window.evaluations
        while not window.spent:
            strategy = self._strategy
            strategy.generation(window.evaluate, rng)
            if window.evaluations >= next_centre:
                self._centres.append(strategy.centre)
                next_centre = window.evaluations + int(centre_interval)
            is_at_edge = window.is_at_edge(strategy.centre)
            if is_at_edge or window.evaluations >= next_estimate:  # A time limit may end the search at any moment.
                estimate(window, strategy.centre, max(settings.noise_repeats, self._whole.batch_size))
                next_estimate = settings.estimate_growth * window.evaluations
                next_estimate += settings.estimate_wait * strategy.recombination.population_size
            if is_at_edge:
                return
            if strategy.has_stalled:
                largest = min(settings.max_population, settings.max_population_numbers // self._whole.dimension)
                size = strategy.recombination.population_size
                size = max(min(settings.population_growth * size, largest), size)
                self._earlier_result = strategy.centre
                self._strategy = self._start(strategy.centre, settings.noisy_restart_sigma, size)

    def finalists(self) -> Floats:
        """Return the centre before its latest restart, its centre, and means of its recent centres, as rows."""
        centres = np.array(self._centres)
        means = [centres[-count:].mean(axis=0) for count in self._settings.averaged_centres]
        return self._window.box.clip(np.array([self._earlier_result, self._strategy.centre, *means]))

    def _start(self, x: Floats, sigma: float, population_size: int) -> EvolutionStrategy:
        batch_size = self._whole.batch_size
        strategy = EvolutionStrategy(
            self._window.box,
            x,
            self._covariance,
            sigma=sigma,
            population_size=batch_size * math.ceil(population_size / batch_size),
            least_moves=self._whole.least_moves,
        )
        strategy.patience = self._settings.noisy_patience
        return strategy


def choose_and_estimate(window: Window, finalists: Floats) -> None:
    """Spend half of the window's reserve on choosing among the finalists, and the rest on the winner's value."""
    evaluations = min(window.reserve, window.outer.remaining)
    window.keep_reserve(0)
    repeats = evaluations // (2 * len(finalists)) if len(finalists) > 1 else 0
    winner = finalists[-1]
    if repeats:
        values = window.evaluate(finalists.repeat(repeats, axis=0)).reshape(len(finalists), repeats)
        winner = finalists[np.argmin([_finite_mean(row) for row in values])]
    if evaluations:
        estimate(window, winner, evaluations - repeats * len(finalists))


def estimate(window: Window, x: Floats, repeats: int) -> None:
    """Evaluate `x` that often, and recommend it with the mean of its values, unless it has none."""
    values = window.evaluate(np.tile(x, (repeats, 1)))
    values = values[np.isfinite(values)]
    if len(values):
        window.recommend(x, float(values.mean()), len(values))
    if len(values) > 1 and np.ptp(values):
        window.ledger.findings["noise"] = standard_deviation(values)


def _finite_mean(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else math.inf
