"""What each applied problem makes of a seed."""

from dataclasses import dataclass

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box


@dataclass(frozen=True)
class Instance:
    cost: Scorer
    box: Box
    optimum: Floats | None = None
    optimal_value: float | None = None
    noise: tuple[float, float] | None = None
    """Standard deviations: as a share of the value, and as an amount."""
