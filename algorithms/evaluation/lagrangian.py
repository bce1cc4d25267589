"""The outer loop by which any method runs a constrained problem: the augmented Lagrangian of Powell and Hestenes.

The method is run in stages. In each it minimises a merit that stays fixed,

    f + sum(multiplier * c + penalty * c**2 / 2),

where c is h for an equality, and max(g, -multiplier / penalty) for an inequality. Between stages the multipliers and
penalties are updated at the stage's best point, and the next stage starts from there. A method forgets its step sizes
when it starts again, so each stage also gets a box that is only a few times as wide as the last stage's step.

The stages approach the constraints from outside. So near the end, a few Newton steps make the latest point feasible.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.answering.builtin import CountedBuiltin
from algorithms.evaluation.box import Box
from algorithms.evaluation.ending.budget import Budget
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.evaluation.objective import Objective
from algorithms.evaluation.starts import StartingPoints
from algorithms.problem.outputs import BatchOutputs
from algorithms.problem.statement import pose_in_box

_SAMPLE_SIZE = 20
"""Points from which the spread of the cost and of each constraint is estimated. Each is then divided by its spread."""
_STAGES = 25
_LEAST_STAGE_EVALUATIONS = 200
_FEWEST_STAGES = 5
"""A small budget is still divided into this many, even if they get less than the least."""
_FIRST_PENALTY = 10.0
_PENALTY_GROWTH = 1.3
"""Slow, because a large penalty makes a narrow valley, along which a method moves badly."""
_LARGEST_PENALTY = 1e20
_EXPECTED_DECREASE = 0.5
"""A constraint's penalty grows if a stage leaves it violated by more than this share of its violation before."""
_RADIUS_PER_STEP = 1.3
_MOST_SHRINKING = 3.0
"""By what factor the box may shrink from one stage to the next."""
_SMALLEST_RADIUS = 1e-11
"""As a share of the whole box. Below it the search has converged, and begins again in the whole box."""
_NEWTON_STEPS = 3
_MOST_SHARE_FOR_NEWTON = 0.1
"""Of the budget. Each step costs a difference for every variable, so a small budget gets fewer steps, or none."""
_DIFFERENCE_STEP = 1e-8
"""As a share of the box."""
_LARGEST_JACOBIAN = 4_000_000


def run_in_stages(method: Callable[[Evaluator, Generator], object], search: Evaluator, rng: Generator) -> None:
    """Spend the budget of a constrained problem on repeated runs of a method that knows nothing of constraints."""
    stage_budget = max(search.budget // _STAGES, min(_LEAST_STAGE_EVALUATIONS, search.budget // _FEWEST_STAGES), 2)
    newton_steps = min(_NEWTON_STEPS, int(_MOST_SHARE_FOR_NEWTON * search.budget) // (search.dimension + 1))
    reserve = newton_steps * (search.dimension + 1) + 1
    while not search.spent:
        points = search.sample(min(_SAMPLE_SIZE, stage_budget), rng)
        sample = search.outputs(points)
        if np.isnan(sample.cost).all():
            continue
        merit = AugmentedLagrangian(search, sample)
        point = points[np.argmin(np.nan_to_num(merit.of(sample), nan=np.inf))]
        radius = 1.0
        while radius > _SMALLEST_RADIUS and not search.spent:
            if reserve and search.remaining <= reserve:
                _restore_feasibility(search, point, newton_steps)
                reserve = 0
                continue
            box, starts = _around(search, point, radius)
            stage = Ledger(
                pose_in_box(merit.value, box.lower, box.upper), min(stage_budget, search.remaining - reserve)
            )
            budget = Budget(stage)
            of_stage = type(search)(CountedBuiltin(merit, stage), stage, budget, starts, whole=search.ledger)
            budget.run(partial(method, of_stage, rng))
            if not stage.evaluations:
                return
            if stage.best_value < np.inf:
                step = float(np.max(np.abs(stage.best_point - point) / search.box.unit))
                radius = min(max(_RADIUS_PER_STEP * step, radius / _MOST_SHRINKING), 1.0)
                point = stage.best_point
                merit.update()


def _around(search: Evaluator, point: Floats, radius: float) -> tuple[Box, StartingPoints]:
    """Return the box of a stage, which has that relative radius around `point`, and where the stage starts."""
    space, whole = search.problem.space, search.box
    lower, upper = point - radius * whole.width, point + radius * whole.width
    if space.is_integer.any():  # An integer can always reach its neighbours.
        x = space.decode(point[None])
        below, above = space.encode(np.vstack((x - 1, x + 1)).clip(space.lower, space.upper))
        lower = np.where(space.is_integer, np.minimum(lower, below), lower)
        upper = np.where(space.is_integer, np.maximum(upper, above), upper)
    box = Box(np.maximum(lower, whole.lower), np.minimum(upper, whole.upper))
    sampled_width = space.sample_upper - space.sample_lower
    region = Box(np.maximum(box.lower, point - sampled_width), np.minimum(box.upper, point + sampled_width))
    return box, StartingPoints(point[None], region)


def _restore_feasibility(search: Evaluator, point: Floats, steps: int) -> None:
    """Take the shortest steps that satisfy the linearised constraints, for as long as the point is infeasible."""
    box = search.box
    outputs = search.outputs(point[None])
    is_equality = np.arange(_constraints_of(outputs).shape[1]) >= outputs.inequalities.shape[1]
    is_active = is_equality.copy()
    for _ in range(steps):
        constraints = _constraints_of(outputs)[0]
        is_too_large = len(point) * max(len(point), len(constraints)) > _LARGEST_JACOBIAN
        if search.ledger.is_feasible(outputs.row(0)) or outputs.violation[0] == np.inf or is_too_large:
            return
        directions = np.where(point > box.centre, -1.0, 1.0)  # Inwards, so that no difference leaves the box.
        neighbours = search.outputs(point + np.diag(directions * _DIFFERENCE_STEP * box.width))
        jacobian = np.nan_to_num((_constraints_of(neighbours) - constraints).T * directions / _DIFFERENCE_STEP)
        is_active |= constraints > 0
        norms = np.linalg.norm(jacobian[is_active], axis=1)
        norms[norms == 0] = 1.0
        rows, targets = jacobian[is_active] / norms[:, None], -constraints[is_active] / norms
        step = np.linalg.lstsq(rows, targets)[0]
        is_blocked = (point + step * box.width < box.lower) | (point + step * box.width > box.upper)
        if is_blocked.any():
            step = np.linalg.lstsq(rows * ~is_blocked, targets)[0]
        point = box.clip(point + step * box.width)
        outputs = search.outputs(point[None])


class AugmentedLagrangian(Objective):
    """The merit of the points that `search` evaluates. It starts from the spreads in `sample`, with no multipliers."""

    def __init__(self, search: Evaluator, sample: BatchOutputs) -> None:
        assert search.ledger.tolerances is not None
        self._search = search
        self._tolerances = search.ledger.tolerances
        constraints = _constraints_of(sample)
        self._is_inequality = np.arange(constraints.shape[1]) < sample.inequalities.shape[1]
        self._cost_spread = _spread(sample.cost)
        self._spreads = np.array([_spread(column) for column in constraints.T])
        self._multipliers = np.zeros(len(self._spreads))
        self._penalties = np.full(len(self._spreads), _FIRST_PENALTY)
        self._earlier_violations = np.full(len(self._spreads), np.inf)
        self._best_merit = np.inf
        self._constraints_at_best = np.zeros(len(self._spreads))

    def of(self, outputs: BatchOutputs) -> Floats:
        """Return the merit of each row."""
        with np.errstate(over="ignore", invalid="ignore"):
            c = self._active_parts(_constraints_of(outputs))
            terms = self._multipliers * c + self._penalties * c**2 / 2
            merits: Floats = outputs.cost / self._cost_spread + terms.sum(axis=1)
        return merits

    def values(self, points: Floats) -> Floats:
        outputs = self._search.outputs(points)
        merits = self.of(outputs)
        merits[~np.isfinite(merits)] = np.inf
        row = int(merits.argmin())
        if merits[row] < self._best_merit:
            self._best_merit = merits[row]
            self._constraints_at_best = _constraints_of(outputs)[row]
        return merits

    def update(self) -> None:
        """Move the multipliers and the penalties on from the best point since the last update."""
        constraints = self._constraints_at_best
        self._multipliers += self._penalties * self._active_parts(constraints)
        violations = np.where(self._is_inequality, np.maximum(constraints, 0.0), np.abs(constraints))
        is_slow = (violations > self._tolerances.each) & (violations > _EXPECTED_DECREASE * self._earlier_violations)
        self._penalties[is_slow] = np.minimum(self._penalties[is_slow] * _PENALTY_GROWTH, _LARGEST_PENALTY)
        self._earlier_violations = violations
        self._best_merit = np.inf

    def _active_parts(self, constraints: Floats) -> Floats:
        scaled = constraints / self._spreads
        c: Floats = np.where(self._is_inequality, np.maximum(scaled, -self._multipliers / self._penalties), scaled)
        return c


def _constraints_of(outputs: BatchOutputs) -> Floats:
    return np.hstack((outputs.inequalities, outputs.equalities))


def _spread(values: Floats) -> float:
    """Return the interquartile range of the finite values, or else their largest size, or else 1."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 1.0
    first, third = np.percentile(finite, (25, 75))
    return float(third - first) or float(np.abs(finite).max()) or 1.0
