"""The linearised problem at a point: the steps that it proposes, and Newton's method for feasibility."""

import numpy as np

from algorithms.arrays import Flags, Floats
from algorithms.parts.proposals import Proposing
from algorithms.parts.sqp.linearization import Linearization, scale_rows
from algorithms.parts.sqp.problem import Point, ScaledProblem
from algorithms.parts.sqp.qp.exact import QuadraticProgram, Solution, solve_exactly
from algorithms.parts.sqp.qp.hessian import MAX_DENSE_VARIABLES, Hessian
from algorithms.parts.sqp.qp.interior_point import solve_elastic

ROUNDING_MARGIN = 4.0
"""A change counts if it is this multiple of rounding. Steps keep that far inside an inequality that needs it."""
ELASTIC_PENALTY = 100.0
"""If the linearised constraints contradict each other, a violation costs this multiple of the model's slope."""
_CONSISTENT_SHARE = 1e-3
"""A step meets the linearised constraints if it ends within this fraction of its length from each."""
RESTORING_STEPS = 10
"""The most Newton steps towards feasibility with one Jacobian."""
_RESTORING_REACH = 100.0
"""A step towards feasibility is at most this multiple of the distance to the linearised constraints."""
_RESTORING_HALVINGS = 3
"""How often a step towards feasibility is halved if it does not help."""
_MOST_GAIN = 3.0
"""A step towards feasibility is lengthened or shortened by at most this factor, from what the last one achieved."""
_DEPTH_FACTORS = (0.5, 8.0)
"""The last step aims inside the inequalities by these multiples of the violation that is left, in turn."""

EPSILON = float(np.finfo(float).eps)


class LocalModel:
    """Gives a step from `point` for any Hessian, trust radius and values of the constraints."""

    def __init__(self, problem: ScaledProblem, point: Point, linearization: Linearization) -> None:
        self.problem = problem
        self.point = point
        self.gradient, self.jacobian = linearization.slopes
        self.row_lengths = np.sqrt((self.jacobian * self.jacobian).sum(axis=1))
        self.reciprocal_lengths = 1 / np.where(self.row_lengths > 0, self.row_lengths, np.inf)
        """Turn the constraints into distances. Zero for a constraint that no continuous variable changes."""
        self._linearization = linearization
        self._magnitudes = abs(self.jacobian)
        self.rounding = ROUNDING_MARGIN * EPSILON * (self._magnitudes @ np.abs(point.x[problem.reals]))
        """How much rounding the variables may change each constraint."""
        self._margins = np.where(~problem.is_equality & (self.rounding > problem.tolerances.each), self.rounding, 0.0)

    def solve(self, hessian: Hessian, constraints: Floats, radius: float) -> Solution:
        """Return the best step within the radius, and multipliers in the user's units."""
        return self._solve(hessian, self.gradient, constraints, self.problem.is_equality, radius, 0.0)

    def distance(self, constraints: Floats) -> float:
        """Return about how far a point with these constraints is from the one that it violates most."""
        return float((self.problem.violations(constraints) * self.reciprocal_lengths).max(initial=0.0))

    def is_consistent(self, step: Floats) -> bool:
        """Return whether a step meets the linearised constraints."""
        left = self.distance(self.point.constraints + self.jacobian @ step)
        return bool(left <= _CONSISTENT_SHARE * np.linalg.norm(step))

    def restored(self, point: Point, is_active: Flags) -> Proposing[Point]:
        """Return where the shortest steps onto the linearised constraints lead. Active inequalities stay active."""
        problem = self.problem
        identity = Hessian.of_diagonal(np.ones(len(self.gradient)))
        is_held = problem.is_equality | is_active

        def misses(point: Point) -> Floats:
            constraints = point.constraints + self._margins
            scaled: Floats = np.where(is_held, constraints, np.maximum(constraints, 0.0)) * self.reciprocal_lengths
            return scaled

        def distance(point: Point) -> float:
            return np.inf if point.has_failed else float(np.linalg.norm(misses(point)))

        halvings, gain = 0, 1.0
        for _ in range(RESTORING_STEPS):
            if problem.is_restored(point) or halvings > _RESTORING_HALVINGS or not distance(point):
                break
            offset = (point.x - self.point.x)[problem.reals]
            radius = _RESTORING_REACH * distance(point)
            step = self._solve(identity, 0 * self.gradient, point.constraints, is_held, radius, offset).step
            trial = yield from problem.evaluate(problem.moved(point.x, gain * step / 2**halvings))
            if distance(trial) < distance(point):
                # An old Jacobian is off by much the same factor at each step, and the secant shows by which.
                before, after = misses(point), misses(trial)
                achieved = 1 - before @ after / (before @ before)
                gain = float(np.clip(gain / achieved, 1 / _MOST_GAIN, _MOST_GAIN))
                point = trial
            elif (is_held != problem.is_equality).any():  # More may be active than can hold at once.
                is_held = problem.is_equality
            else:
                halvings, gain = halvings + 1, 1.0
        return (yield from self._moved_inside(point, identity))

    def _moved_inside(self, point: Point, identity: Hessian) -> Proposing[Point]:
        """Return a point next to a feasible one that needs no tolerance on the inequalities, or else the same."""
        problem, is_inequality = self.problem, ~self.problem.is_equality
        depth = self.distance(is_inequality * point.constraints)
        if not depth or point.violation > problem.tolerance:
            return point
        offset = (point.x - self.point.x)[problem.reals]
        for factor in _DEPTH_FACTORS:
            margins = is_inequality * factor * (depth * self.row_lengths + self.rounding)
            radius = _RESTORING_REACH * (self.distance(point.constraints + margins))
            aims = point.constraints + margins
            step = self._solve(identity, 0 * self.gradient, aims, problem.is_equality, radius, offset).step
            trial = yield from problem.evaluate(problem.moved(point.x, step))
            if trial.violation <= problem.tolerance and not self.distance(is_inequality * trial.constraints):
                return trial
        return point

    def _solve(
        self,
        hessian: Hessian,
        gradient: Floats,
        constraints: Floats,
        is_equality: Flags,
        radius: float,
        offset: Floats | float,
    ) -> Solution:
        """Solve the subproblem for a step that begins at `offset` from the model's point."""
        lower = np.clip(self._linearization.lower - offset, -radius, 0.0)
        upper = np.clip(self._linearization.upper - offset, 0.0, radius)
        constraints = constraints + self._margins
        can_bind = is_equality | (constraints + self._magnitudes @ np.maximum(upper, -lower) > 0)
        rows = np.flatnonzero(can_bind & (self.row_lengths > 0))
        factors = self.reciprocal_lengths[rows]
        jacobian = scale_rows(self.jacobian[rows], factors)
        qp = QuadraticProgram(hessian, gradient, constraints[rows] * factors, jacobian, is_equality[rows], lower, upper)
        solution = solve_exactly(qp) if len(lower) <= MAX_DENSE_VARIABLES else None
        if solution is None:
            solution = solve_elastic(qp, ELASTIC_PENALTY)
        multipliers = np.zeros(len(constraints))
        if not (np.isfinite(solution.step).all() and np.isfinite(solution.multipliers).all()):  # After an overflow.
            return Solution(np.zeros(len(lower)), multipliers)
        multipliers[rows] = solution.multipliers * factors
        return Solution(solution.step, multipliers)
