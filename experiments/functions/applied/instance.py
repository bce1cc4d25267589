"""What the maker of an applied problem returns."""

from dataclasses import dataclass

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box


@dataclass(frozen=True)
class Instance:
    """A cost function for batches and its box, with the minimum if that is known."""

    cost: Scorer
    box: Box
    optimum: Floats | None = None
    optimal_value: float | None = None
    noise: tuple[float, float] | None = None
    """The noise's standard deviations: relative to the value, and absolute."""
