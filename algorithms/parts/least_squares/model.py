"""The Gauss-Newton model of the cost around a point, and its best step."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from algorithms.arrays import Flags, Floats
from algorithms.parts.least_squares.damped import Factorise, Solve, damped_equations
from algorithms.parts.least_squares.residuals import FitPoint, Residuals

_RADIUS_TOLERANCE = 0.1
"""A damped step's length may miss the radius by this fraction."""
_MAX_DAMPING_TRIALS = 12
"""The most factorisations in the search for the damping."""
_MAX_BOUND_ROUNDS = 4
"""How often variables that cross a bound are fixed on it, and the step is solved again for the others."""

_DAMPING_LEAP = 1e-3
"""With no lower limit known, the search for the damping tries this fraction of its upper limit, as Moré's does."""


class Step(NamedTuple):
    """A step that the model proposes."""

    x: Floats
    """Where it leads."""
    length: float
    """Its length in the units of the trust region."""
    decrease: float
    """The predicted decrease of the cost."""
    is_solved_for: Flags
    """The variables that no bound or rounding has fixed."""
    solve: Solve
    """Solves the damped equations of those variables."""


class Model:
    """|r + Js|² + g·s + curvature |s / scales|², where g is the gradient of the function's value, if it has one.

    Args:
        jacobian: of all outputs, the value included.
        units: the length of each variable that counts as 1 in the trust region.
    """

    def __init__(
        self,
        function: Residuals,
        point: FitPoint,
        jacobian: sparse.csr_array,
        curvature: float,
        units: Floats,
    ) -> None:
        self._function = function
        self._x = point.x
        self._units = units
        residuals = function.residuals_in(point.outputs)
        scaled = jacobian.copy()
        scaled.data *= units[scaled.indices]
        # Half the gradient, and J below, are in units of the trust region.
        self._gradient: Floats = scaled.T @ (np.append(residuals, 0.5) if function.has_value else residuals)
        self._jacobian = scaled[:-1] if function.has_value else scaled
        if curvature > 0:
            curved = sparse.diags_array(np.sqrt(curvature) * units / function.scales)
            self._jacobian = sparse.vstack((self._jacobian, curved), format="csr")
        is_held_below = (point.x <= function.lower) & (self._gradient >= 0)
        is_held_above = (point.x >= function.upper) & (self._gradient <= 0)
        self._is_free = ~(is_held_below | is_held_above)
        self._equations: Factorise | None = None

    def step(self, radius: float) -> Step | None:
        """Return the step that lowers the model most within about this radius, or None if there is no slope."""
        gradient = self._gradient[self._is_free]
        if not 0 < np.linalg.norm(gradient) < np.inf:
            return None
        try:
            self._equations = self._equations or self._equations_of(self._is_free)
            damping, solve = _find_damping(self._equations, gradient, radius)
            steps = self._feasible_steps(damping, solve)
        except np.linalg.LinAlgError:
            return None
        return max(steps, key=lambda step: np.nan_to_num(step.decrease, nan=-np.inf))

    def correction(self, step: Step, misses: Floats) -> Floats:
        """Return the move that best cancels `misses`, by which the residuals after `step` differ from the model's."""
        misses = np.pad(misses, (0, self._jacobian.shape[0] - len(misses)))
        move = np.zeros(len(self._x))
        move[step.is_solved_for] = -step.solve((self._jacobian.T @ misses)[step.is_solved_for])
        return move * self._units

    def _feasible_steps(self, damping: float, solve: Solve) -> list[Step]:
        """Move the damped step onto the bounds and integers; fix what that moved, solve for the rest, and repeat."""
        function = self._function
        is_free = self._is_free
        scaled_step = np.zeros(len(self._x))
        steps: list[Step] = []
        for _ in range(1 + _MAX_BOUND_ROUNDS):
            scaled_step[is_free] = 0.0
            gradient = self._gradient
            if steps:
                solve = self._equations_of(is_free)(damping)
                gradient = gradient + self._jacobian.T @ (self._jacobian @ scaled_step)
            scaled_step[is_free] = -solve(gradient[is_free])
            wanted = self._x + scaled_step * self._units
            x = function.nearest_allowed(wanted)
            if steps:
                x = np.where(is_free, x, steps[-1].x)
            is_moved = is_free & ((x != wanted) | function.is_integer)
            scaled_step = (x - self._x) / self._units
            change = self._jacobian @ scaled_step
            decrease = -2 * self._gradient @ scaled_step - change @ change
            steps.append(Step(x, float(np.linalg.norm(scaled_step)), float(decrease), is_free, solve))
            is_free = is_free & ~is_moved
            if not (is_moved.any() and is_free.any()):
                break
        return steps

    def _equations_of(self, is_free: Flags) -> Factorise:
        return damped_equations(self._jacobian if is_free.all() else self._jacobian[:, is_free])


def _find_damping(equations: Factorise, gradient: Floats, radius: float) -> tuple[float, Solve]:
    """Return the damping whose step is about as long as the radius, or 0, by the Newton iteration of Moré (1978)."""
    too_low, high_enough = 0.0, float(np.linalg.norm(gradient)) / radius
    damping = 0.0
    for _ in range(_MAX_DAMPING_TRIALS):
        try:
            solve = equations(damping)
        except np.linalg.LinAlgError:
            too_low = damping
        else:
            step = solve(gradient)
            length = np.linalg.norm(step)
            is_inside = length <= (1 + _RADIUS_TOLERANCE) * radius
            if is_inside and (damping == 0 or length >= (1 - _RADIUS_TOLERANCE) * radius):
                return damping, solve
            if is_inside:
                high_enough = damping
            else:
                too_low = damping
            damping += float((length / radius - 1) * length**2 / (step @ solve(step)))
        if not too_low < damping < high_enough:
            damping = max(_DAMPING_LEAP * high_enough, np.sqrt(too_low * high_enough))
    return high_enough, equations(high_enough)
