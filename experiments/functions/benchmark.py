"""One instance of a benchmark function, as users and the evaluator see it."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Context, Objective
from algorithms.problem.outputs import Outputs
from experiments.problem import Problem


class Benchmark(Objective):
    """A built-in function with its name, box and optimum. Call it with one point, or a batch with a point per row.

    `keywords` are those of `Problem`, such as `x0` and `integrality`. Runs and `as_problem` pass them on.
    """

    keywords: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        name: str,
        box: Box,
        function: Objective,
        optimum: Floats | None,
        optimal_value: float | None = None,
        **keywords: Any,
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
        if keywords:  # An instance's attributes enter run ids, so one without keywords has no such attribute.
            self.keywords = keywords

    def __repr__(self) -> str:
        return f"<{self.name} in {self.dimension} dimensions>"

    def __call__(self, points: Any) -> Any:
        rows = self._checked(points)
        return self.values(rows) if rows.ndim == 2 else float(self.values(rows[None])[0])

    def as_problem(self) -> Problem:
        """Return it in the form in which `minimize` and an experiment take a user's problem."""
        return Problem(self, self.bounds, vectorized=True, optimal_value=self.optimal_value, **self.keywords)

    def values(self, points: Floats) -> Floats:
        return self.function.values(points)

    def value(self, point: Floats) -> float:
        return self.function.value(point)

    def context(self, x: Floats) -> Context:
        return self.function.context(x)

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        return self.function.scaling(x, owner, place)

    def _checked(self, points: Any) -> Floats:
        rows = np.asarray(points, dtype=np.float64)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.dimension:
            n = self.dimension
            raise ValueError(f"{self.name} got shape {rows.shape}; expected ({n},) or (points, {n})")
        return rows


class OutputsBenchmark(Benchmark):
    """A built-in problem with constraints or residuals. A call returns `Outputs`, and `values` the cost alone.

    `outputs` takes a point per row, and returns `Outputs` whose fields have a row per point.
    """

    gives_outputs = True

    def __init__(
        self,
        name: str,
        box: Box,
        outputs: Callable[[Floats], Outputs],
        optimum: Floats | None,
        optimal_value: float | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(name, box, _CostAlone(outputs), optimum, optimal_value, **keywords)
        self.outputs = outputs

    def __call__(self, points: Any) -> Outputs:
        rows = self._checked(points)
        if rows.ndim == 2:
            return self.outputs(rows)
        fields = vars(self.outputs(rows[None]))
        return Outputs(**{name: field[0] for name, field in fields.items() if field is not None})


class _CostAlone(Objective):
    def __init__(self, outputs: Callable[[Floats], Outputs]) -> None:
        self._outputs = outputs

    def values(self, points: Floats) -> Floats:
        outputs = self._outputs(points)
        costs = np.zeros(len(points)) if outputs.value is None else np.array(outputs.value, dtype=np.float64)
        if outputs.residuals is not None:
            costs += np.square(outputs.residuals).sum(axis=1)
        return costs
