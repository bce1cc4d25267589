"""Projected L-BFGS on finite differences, in NumPy, that can be stepped on any group of variables."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.evaluation.context_vector import ContextVector

_EPS = 2.0**-52


class Curvature:
    """The latest steps and the changes of the gradient along them, in the compact form of Byrd and others (1994)."""

    def __init__(self, dimension: int, memory: int) -> None:
        self._memory = memory
        self.steps, self._changes = np.empty((2, 0, dimension))

    def forget(self) -> None:
        self.steps, self._changes = self.steps[:0], self._changes[:0]

    def remember(self, step: Floats, change: Floats) -> None:
        length = np.sqrt(step @ step)
        if step @ change > 0 and np.isfinite(change / length).all():
            self.steps = np.vstack((self.steps[-self._memory :], step / length))
            self._changes = np.vstack((self._changes[-self._memory :], change / length))

    def newton_step(self, gradient: Floats, scales: Floats, free: NDArray[np.bool_]) -> Floats:
        """`scales` is a guess at the inverse Hessian's diagonal, up to a factor. Only `free` variables move."""
        s, y, g = self.steps * free, self._changes * free, gradient * free
        usable = np.vecdot(s, y) > 1e-8 * np.sqrt(np.vecdot(s / scales, s) * np.vecdot(y * scales, y))
        if not usable.any():
            return -scales * g
        s, y = s[usable], y[usable]
        products = np.triu(s @ y.T)
        scales = scales * (products[-1, -1] / (y[-1] @ (scales * y[-1])))
        first = np.linalg.solve(products, s @ g)
        middle = scales * (g - first @ y)
        step: Floats = -(middle + np.linalg.solve(products.T, products.diagonal() * first - y @ middle) @ s)
        return step


class Descent:
    """Lengths are in box widths, and values in units of the first gradient, so that no product overflows."""

    def __init__(self, box: Box, variables: Indices) -> None:
        self._box, self._variables, n = box.part(variables), variables, len(variables)
        self._curvature = Curvature(n, memory=min(2 * n, 100) if n <= 500 else max(10, 30_000 // n))
        self._gradient, self._second, self._unit = np.zeros(n), np.zeros(n), 0.0
        self.restart(keep=False)

    def restart(self, *, keep: bool) -> None:
        """After a jump. If that was small, `keep` what was learned of the curvature."""
        if not keep:
            self._curvature.forget()
        self._last: Floats | None = None
        self._age, self._stride, self._failures = 0, 1e-2, 0
        self.is_over, self.has_moved = False, False

    def lose_track(self) -> None:
        """Other variables have moved, so the last gradient says nothing about the next."""
        self._last = None

    def advance(self, here: ContextVector, rng: Generator, blur: float = 0.0) -> None:
        """One gradient and one line search. After a failure it measures with more care; after two, it goes downhill.

        Values are taken to be exact to `blur` plus rounding.
        """
        box, x, before = self._box, here.x[self._variables], here.value
        gradient = self._measure(here, x, blur, rng)
        if self._last is not None:
            self._curvature.remember((x - self._last) / box.width, gradient - self._gradient)
        self._last, self._gradient, self._age = x, gradient, self._age + 1
        free, sizes = ~self._held(x), np.abs(self._second)
        # A variable at an inflection must not count as nearly flat.
        least, typical = np.quantile(sizes[sizes > 0] if sizes.any() else np.ones(1), (0.15, 0.5)).tolist()
        scales = 1 / np.maximum(np.where(sizes > 0, sizes, typical), least)
        step = self._curvature.newton_step(gradient, scales, free) if self._failures < 2 else -scales * gradient * free
        if np.isfinite(step).all() and step.any():
            self._search_line(here, x, step * min(1, 0.5 / np.abs(step).max()) * box.width)
        if before - here.value > 4 * _EPS * abs(before):
            if self._failures > 1:
                self._curvature.forget()
            moved = (here.x[self._variables] - x) / box.width
            self._stride, self._failures, self.has_moved = float(np.sqrt(moved @ moved / len(x))), 0, self._age > 3
        else:
            self._failures += 1
        self.is_over = self._failures > 2

    def _held(self, x: Floats) -> NDArray[np.bool_]:
        return ((x <= self._box.lower) & (self._gradient > 0)) | ((x >= self._box.upper) & (self._gradient < 0))

    def _measure(self, here: ContextVector, x: Floats, blur: float, rng: Generator) -> Floats:
        """Forward differences, corrected by second differences that are measured now and then.

        Variables that a bound holds are looked at only every fourth time.
        """
        box, value, age = self._box, here.value, self._age
        is_central = self._failures or not age or (age > 3 and age.bit_count() == 1)
        doubt = (100 * _EPS * abs(value) + blur) / (self._unit or 1)
        wanted = np.where(self._second != 0, np.sqrt(doubt / np.abs(self._second)), 1e-6)
        wanted = np.maximum(30 * wanted, 1e-2 * self._stride) if is_central else np.maximum(wanted, 1e-6 * self._stride)
        wanted *= 10 ** rng.uniform(-2, 1) if self._failures else 1
        size = np.maximum(np.minimum(wanted, 1e-2) * box.width, 2 * np.spacing(np.abs(x)))
        size[x + 2 * size > box.upper] *= -1
        probed = np.flatnonzero(~self._held(x)) if not is_central and age % 4 else np.arange(len(x))

        def slopes(places: Floats) -> tuple[Floats, Floats]:
            offsets = ((box.clip(places) - x) / box.width)[probed]
            ratios = (here.probed(self._variables[probed], places[probed]) - value) / offsets
            self._unit = self._unit or float(_finite(np.abs(ratios)).max(initial=0))
            return offsets, ratios / (self._unit or 1)

        offsets, forward = slopes(x + size)
        if is_central:
            others, backward = slopes(np.where((x - size < box.lower) | (x - size > box.upper), x + 2 * size, x - size))
            second = _finite(2 * (forward - backward) / (offsets - others))
            is_clear = np.abs(second) * offsets**2 * self._unit > 4 * _EPS * abs(value) + blur
            self._second, forward = np.where(is_clear, second, 0.0), np.where(np.isfinite(forward), forward, backward)
        gradient = self._gradient.copy()
        gradient[probed] = _finite(forward - self._second[probed] * offsets / 2)
        return gradient

    def _search_line(self, here: ContextVector, x: Floats, step: Floats) -> None:
        """Nearly exactly, since a few more values cost little beside a gradient."""
        lengths, values = np.zeros(1), np.array([here.value])
        trials = np.array([0.4, 1.0, 2.5] if len(x) > 10 else [0.5, 1.0])
        for _ in range(10):
            lengths, first = np.unique(np.append(lengths, trials), return_index=True)
            values = np.append(values, here.improve(self._variables, self._box.clip(x + trials[:, None] * step)))[first]
            if 0 < (best := int(values.argmin())) < len(lengths) - 1:
                (a, b, c), (at_a, at_b, at_c) = lengths[best - 1 : best + 2], values[best - 1 : best + 2]
                left, right = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
                vertex = (a + b) / 2 - left * (c - a) / (2 * (right - left)) if at_c < np.inf else (b + c) / 2
                if a < vertex < c and abs(vertex - b) > 0.02 * b:
                    here.improve(self._variables, self._box.clip(x + vertex * step)[None])
                return
            trials = lengths[-1] * np.array([2.5, 6.0]) if best else lengths[1] * np.array([0.04, 0.2])


def _finite(numbers: Floats) -> Floats:
    return np.where(np.isfinite(numbers), numbers, 0.0)
