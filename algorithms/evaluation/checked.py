"""The evaluator that a user's method gets: the same, but it checks what it is handed."""

from typing import Any

import numpy as np

from algorithms.arrays import Floats, Groups, Indices
from algorithms.evaluation.evaluator import Evaluator, Weighting
from algorithms.problem.outputs import BatchOutputs

_ROUNDING_OF_A_PRODUCT = 1e-15


class CheckedEvaluator(Evaluator):
    """Refuses wrong shapes and points outside the box, which would make a comparison unfair."""

    def evaluate(self, points: Floats) -> Floats:
        points = _rows(points, self.dimension, "evaluate")
        self.check_inside(points, np.arange(self.dimension))
        return super().evaluate(points) if len(points) else np.empty(0)

    def outputs(self, points: Floats) -> BatchOutputs:
        points = _rows(points, self.dimension, "outputs")
        self.check_inside(points, np.arange(self.dimension))
        return super().outputs(points)

    def in_context(self, group: Indices, blocks: Floats) -> Floats:
        group = self._variables(group)
        blocks = _rows(blocks, len(group), "in_context")
        self.check_inside(blocks, group)
        return super().in_context(group, blocks) if len(blocks) else np.empty(0)

    def weighting(self, groups: Groups, around: Floats | None = None) -> Weighting:
        groups = [self._variables(group) for group in groups]
        self._variables(np.concatenate(groups))
        x = self.best_x if around is None else _rows([around], self.dimension, "weighting")[0]
        self.check_inside(x[None], np.arange(self.dimension))
        return _CheckedWeighting(self, x, groups)

    def check_inside(self, rows: Floats, variables: Indices, slack: float = 0.0) -> None:
        """Raise a ValueError if a coordinate is outside its bounds by more than the share `slack` of the bound."""
        lower, upper = self.box.lower[variables], self.box.upper[variables]
        inside = (rows >= lower - slack * abs(lower)) & (rows <= upper + slack * abs(upper))
        if not inside.all():
            row, at = np.argwhere(~inside)[0]
            raise ValueError(
                f"the algorithm set variable {variables[at]} to {rows[row, at]}, outside its bounds "
                f"({lower[at]}, {upper[at]}); keep points between search.lower and search.upper"
            )

    def _variables(self, group: Any) -> Indices:
        """Return a group as indices, whether it is given as one index, a slice, a list or a mask."""
        index = group if np.ndim(group) == 0 else list(group)
        variables: Indices = np.atleast_1d(np.arange(self.dimension)[index])
        if variables.ndim != 1 or not 0 < len(variables) == len(np.unique(variables)):
            raise ValueError("a group lists one or more variables, and no variable is listed twice")
        return variables


class _CheckedWeighting(Weighting):
    def __init__(self, search: CheckedEvaluator, x: Floats, groups: Groups) -> None:
        super().__init__(search, x, groups)
        self._check_inside = search.check_inside
        self._group_count = len(groups)

    def __call__(self, weights: Floats) -> Floats:
        weights = _rows(weights, self._group_count, "a weighting")
        points = self._with_extra_weight(weights)[:, self._weight_index] * self._x
        self._check_inside(points, np.arange(len(self._x)), slack=_ROUNDING_OF_A_PRODUCT)
        return super().__call__(weights) if len(weights) else np.empty(0)


def _rows(given: Any, columns: int, asked: str) -> Floats:
    rows = np.array(given, dtype=np.float64)
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise ValueError(f"{asked} got shape {rows.shape}; expected (candidates, {columns}), a candidate per row")
    return rows
