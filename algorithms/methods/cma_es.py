"""CMA-ES with restarts of growing population (Auger and Hansen 2005), and its two forms for many variables."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance, LimitedMemoryCovariance
from algorithms.parts.evolution.strategy import (
    CovarianceFactory,
    CovarianceModel,
    EvolutionStrategy,
    Recombination,
    default_population_size,
)
from algorithms.parts.start import first_point

MAX_FULL_COVARIANCE = 5000
"""The most variables for `cma-es`. A few matrices of that size take a gigabyte, and learning one 1e8 evaluations."""
_MIN_POPULATION = 4
"""A smaller population is raised to this, so that there are two parents."""
_MAX_POPULATION = 2048
"""Restarts grow the population to at most this many points."""
_MAX_POPULATION_NUMBERS = 2_000_000
"""Nor do they grow it beyond this many coordinates in all, which bounds its memory."""
_MAX_FULL_IN_LM_MA_ES = 25
"""Up to this dimension `lm-ma-es` uses a full matrix: its own rates are meant for more, and a matrix costs little."""


def cma_es(
    covariance: CovarianceFactory,
    search: Evaluator,
    rng: Generator,
    *,
    population_size: int,
    step: float,
    start: str,
) -> None:
    """Run an evolution strategy until it stalls, then restart it from a random point with twice the population.

    A `population_size` of 0 stands for the default. `step` is the first sigma, in box widths.
    """
    size = max(population_size, _MIN_POPULATION) if population_size else default_population_size(search.dimension)
    largest = min(_MAX_POPULATION, _MAX_POPULATION_NUMBERS // search.dimension)
    while not search.spent:
        x = first_point(search, start, rng)
        strategy = EvolutionStrategy(search.box, x, covariance, sigma=step, population_size=size)
        while not strategy.has_stalled:
            strategy.generation(search.evaluate, rng)
        if size < largest:
            size = min(2 * size, largest)
        start = "random"


def _limited_memory_or_full(recombination: Recombination) -> CovarianceModel:
    if recombination.n > _MAX_FULL_IN_LM_MA_ES:
        return LimitedMemoryCovariance(recombination)
    return FullCovariance(recombination)


COVARIANCES: dict[str, CovarianceFactory] = {
    "cma-es": FullCovariance,
    "sep-cma-es": DiagonalCovariance,
    "lm-ma-es": _limited_memory_or_full,
}
"""The covariance model of each method."""
