"""One instance of a benchmark function, as users and the evaluator see it."""

from typing import Any

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.objective import Context, Objective


class Benchmark(Objective):
    """Call it with one point or with a batch, a point per row."""

    def __init__(self, name: str, dimension: int, limit: float, function: Objective, optimum: Floats | None) -> None:
        self.name, self.dimension = name, dimension
        self.bounds = [(-limit, limit)] * dimension
        self.optimum = optimum
        """Where the value is 0, if there is such a point."""
        self._function = function

    def __repr__(self) -> str:
        return f"<{self.name} in {self.dimension} dimensions>"

    def __call__(self, points: Any) -> Any:
        rows = np.asarray(points, dtype=np.float64)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.dimension:
            n = self.dimension
            raise ValueError(f"{self.name} got shape {rows.shape}; expected ({n},) or (points, {n})")
        return self.values(rows) if rows.ndim == 2 else float(self.values(rows[None])[0])

    def values(self, points: Floats) -> Floats:
        return self._function.values(points)

    def context(self, x: Floats) -> Context:
        return self._function.context(x)

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        return self._function.scaling(x, owner, place)
