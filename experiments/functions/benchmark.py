"""One instance of a benchmark function, as users and the evaluator see it."""

from typing import Any

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Context, Objective
from experiments.problem import Problem


class Benchmark(Objective):
    """A built-in function with its name, box and optimum. Call it with one point, or a batch with a point per row."""

    def __init__(
        self, name: str, box: Box, function: Objective, optimum: Floats | None, optimal_value: float | None = None
    ) -> None:
        self.name = name
        self.box = box
        self.dimension = box.dimension
        self.bounds = list(zip(box.lower.tolist(), box.upper.tolist(), strict=True))
        self.optimum = optimum
        """Where the minimum lies, if that is known."""
        self.optimal_value = optimal_value
        """What the runner subtracts from each value, if anything."""
        self.function = function

    def __repr__(self) -> str:
        return f"<{self.name} in {self.dimension} dimensions>"

    def __call__(self, points: Any) -> Any:
        rows = np.asarray(points, dtype=np.float64)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.dimension:
            n = self.dimension
            raise ValueError(f"{self.name} got shape {rows.shape}; expected ({n},) or (points, {n})")
        return self.values(rows) if rows.ndim == 2 else float(self.values(rows[None])[0])

    def as_problem(self) -> Problem:
        """Return it in the form in which an experiment takes a user's function."""
        return Problem(self, self.bounds, vectorized=True, optimal_value=self.optimal_value)

    def values(self, points: Floats) -> Floats:
        return self.function.values(points)

    def value(self, point: Floats) -> float:
        return self.function.value(point)

    def context(self, x: Floats) -> Context:
        return self.function.context(x)

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        return self.function.scaling(x, owner, place)
