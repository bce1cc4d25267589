"""The curvature that a quasi-Newton descent has learned, and the steps that follow from it."""

import numpy as np

from algorithms.arrays import Flags, Floats

_MIN_COSINE = 1e-8
"""A pair is used only if the cosine between its step and its change of gradient exceeds this."""
_MAX_ASYMMETRY = 0.03
"""The function counts as quadratic if, over the earlier pairs i, sᵢ·y and s·yᵢ differ by less than this fraction."""
_MIN_NOVELTY = 1e-3
"""A pair is made conjugate only if at least this fraction of its s·y is left."""
_ACTIVE_SET_ROUNDS = 8
"""The most guesses at which bounds a step meets."""


class InverseHessian:
    """The L-BFGS model: the latest steps s and changes of gradient y, in the compact form of Byrd and others (1994).

    BFGS solves a quadratic in n iterations because its steps are conjugate. Steps that are cut off at a bound are not,
    and it then takes up to five times as long. So each new pair is made conjugate to the earlier ones, as by Vlček and
    Lukšan (2013), and a step can minimise the model within the bounds.
    """

    def __init__(self, dimension: int, memory: int) -> None:
        """It holds the latest pair, and `memory` pairs before it."""
        self._memory = memory
        self._s = np.empty((0, dimension))
        self._y = np.empty((0, dimension))

    def clear(self) -> None:
        """Drop all pairs."""
        self._s, self._y = self._s[:0], self._y[:0]

    def add_pair(self, s: Floats, y: Floats) -> None:
        """Keep the pair, scaled to a step of length 1, if it shows positive curvature."""
        s, y = self._made_conjugate(s, y)
        length = np.sqrt(s @ s)
        if s @ y > 0 and np.isfinite(y / length).all():
            self._s = np.vstack((self._s[-self._memory :], s / length))
            self._y = np.vstack((self._y[-self._memory :], y / length))

    def newton_step(self, gradient: Floats, diagonal: Floats, free: Flags) -> Floats:
        """Return -H g in the `free` variables. `diagonal` is the initial H, up to a factor."""
        return -self._times(gradient * free, self._s * free, self._y * free, diagonal)

    @staticmethod
    def _times(g: Floats, s: Floats, y: Floats, diagonal: Floats) -> Floats:
        """Return H times the vector `g`, or times each of its rows, for the H of these pairs."""
        usable = np.vecdot(s, y) > _MIN_COSINE * np.sqrt(np.vecdot(s / diagonal, s) * np.vecdot(y * diagonal, y))
        if not usable.any():
            return diagonal * g
        s, y = s[usable], y[usable]
        r = np.triu(s @ y.T)
        h0 = diagonal * (r[-1, -1] / (y[-1] @ (diagonal * y[-1])))
        # The two triangular systems are the two loops of the usual recursion.
        alpha = np.linalg.solve(r, s @ g.T).T
        q = h0 * (g - alpha @ y)
        product: Floats = q + np.linalg.solve(r.T, (r.diagonal() * alpha).T - y @ q.T).T @ s
        return product

    def _made_conjugate(self, s: Floats, y: Floats) -> tuple[Floats, Floats]:
        products, curvatures = self._y @ s, np.vecdot(self._s, self._y)
        asymmetries, coefficients = products - self._s @ y, products / curvatures
        if asymmetries @ (asymmetries / curvatures) < _MAX_ASYMMETRY**2 * (products @ coefficients):
            new_s, new_y = s - coefficients @ self._s, y - coefficients @ self._y
            if _MIN_NOVELTY * (s @ y) < new_s @ new_y < s @ y:
                return new_s, new_y
        return s, y

    def step_within(self, gradient: Floats, diagonal: Floats, lower: Floats, upper: Floats, most: int) -> Floats | None:
        """Return the step between `lower` and `upper` that minimises the model, by a primal-dual active-set method.

        Returns None if more than `most` bounds are met, or if the method does not settle on a descent.
        """
        free_step = step = -self._times(gradient, self._s, self._y, diagonal)
        sides = np.zeros(len(step))  # -1 or 1 for a variable that is held at its lower or its upper bound.
        for _ in range(_ACTIVE_SET_ROUNDS):
            new_sides = np.where(step < lower, -1.0, np.where(step > upper, 1.0, sides))
            held = np.flatnonzero(new_sides)
            if len(held) > most:
                return None
            if not len(held):
                return free_step
            unit_vectors = np.zeros((len(held), len(step)))
            unit_vectors[np.arange(len(held)), held] = 1
            rows = self._times(unit_vectors, self._s, self._y, diagonal)
            ends = np.where(new_sides < 0, lower, upper)[held]
            try:
                multipliers = np.linalg.solve(rows[:, held], ends - free_step[held])
            except np.linalg.LinAlgError:
                return None
            step = free_step + multipliers @ rows
            step[held] = ends
            sides = new_sides
            released = held[multipliers * sides[held] > 0]
            sides[released] = 0
            if not len(released) and ((step >= lower) & (step <= upper)).all():
                break
        step = step.clip(lower, upper)
        return step if step @ gradient < 0 else None
