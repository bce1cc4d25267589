"""CMA-ES with restarts of growing population (Auger and Hansen 2005), and its two forms for many variables."""

from collections.abc import Callable

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.shapes import Diagonal, Full, LimitedMemory
from algorithms.parts.start import first_point
from algorithms.parts.strategy import Selection, Shape, Strategy, default_size

MOST_FOR_A_MATRIX = 5000
"""Variables. A few such matrices take a gigabyte, and learning one some 1e8 evaluations."""
_MOST_NUMBERS = 2_000_000


def evolve(
    shape: Callable[[Selection], Shape],
    search: Evaluator,
    rng: Generator,
    *,
    population_size: int,
    step: float,
    start: str,
) -> None:
    size = max(population_size, 4) if population_size else default_size(search.dimension)
    while not search.spent:
        strategy = Strategy(search.box, first_point(search, start, rng), shape, step=step, size=size)
        while not strategy.is_over:
            strategy.generation(search.evaluate, rng)
        size, start = max(size, min(2 * size, 2048, _MOST_NUMBERS // search.dimension)), "random"


def limited_memory(selection: Selection) -> Shape:
    """Its rates are meant for more than 25 variables, and up to there a matrix costs nothing."""
    return LimitedMemory(selection) if selection.n > 25 else Full(selection)


SHAPES: dict[str, Callable[[Selection], Shape]] = {"cma-es": Full, "sep-cma-es": Diagonal, "lm-ma-es": limited_memory}
