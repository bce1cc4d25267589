"""Termwise formulas, rearranged to keep their relative accuracy next to the optimum."""

import numpy as np

from algorithms import kernels
from algorithms.arrays import Floats
from experiments.functions.parts.termwise import ALL, Termwise, Variables

_MOST_LOGARITHMS = 8
"""Griewank's cosines are multiplied in pairs until this many factors are left."""
_SMALLEST_EXACT_SHORTFALL = 0.05
"""If Griewank's product is closer than this to 1, subtracting it from 1 loses digits, and logarithms are used."""
_SMALLEST_EXACT_LOG = 2 * _SMALLEST_EXACT_SHORTFALL
"""The same limit, for -2 log |product|."""


class Sphere(Termwise):
    """Σ z²"""

    def terms(self, z: Floats, at: Variables) -> tuple[Floats]:
        return (z * z,)

    def compute(self, z: Floats) -> Floats:
        return np.vecdot(z, z)  # type: ignore[no-any-return]


class Elliptic(Termwise):
    """Σ w z², with weights w that rise geometrically from 1 to 1e6."""

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self._scale = 10 ** np.linspace(0, 6, dimension)

    def terms(self, z: Floats, at: Variables) -> tuple[Floats]:
        return (z * z * self._scale[at],)


class _Rippled(Termwise):
    """A function of Σ z² and Σ sin²(πz). The latter's terms are (1 - cos 2πz) / 2, without the cancellation."""

    def terms(self, z: Floats, at: Variables) -> tuple[Floats, Floats]:
        return z * z, kernels.sin2_pi(z)

    def quick_sums(self, z: Floats, at: Variables) -> tuple[Floats, Floats] | None:
        if not kernels.uses_polynomial(z):
            return None
        return kernels.row_sums_of_squares(z), kernels.row_sums_of_sin2_pi(z)


class Rastrigin(_Rippled):
    """Σ (z² - 10 cos 2πz + 10)"""

    def finish(self, *sums: Floats) -> Floats:
        squares, ripples = sums
        return squares + 20.0 * ripples


class Ackley(_Rippled):
    """20 - 20 exp(-0.2 √mean(z²)) + e - exp(mean(cos 2πz))"""

    def finish(self, *sums: Floats) -> Floats:
        squares, ripples = sums
        n = self.dimension
        return -20.0 * np.expm1(np.sqrt(squares) * (-0.2 / n**0.5)) - np.e * np.expm1(ripples * (-2.0 / n))  # type: ignore[no-any-return]


class Griewank(Termwise):
    """Σ z² / 4000 + 1 - Π cos a, where a = z / √i for the i-th variable.

    The product is turned into two sums, so that a group's share can be replaced. Its size comes from
    -2 log |cos a| = log(1 + tan² a), and its sign from the half turns: cos a < 0 where round(a / π) is odd.
    The shortfall is 1 minus the product.
    """

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self._scale = 1 / np.sqrt(np.arange(1, dimension + 1))

    def _tangents_and_turns(self, z: Floats, at: Variables) -> tuple[Floats, Floats]:
        """Return tan² a and round(a / π)."""
        angles = z * self._scale[at]
        tangents = np.tan(angles)
        tangents *= tangents
        angles *= 1 / np.pi
        return tangents, np.rint(angles, out=angles)

    def terms(self, z: Floats, at: Variables) -> tuple[Floats, Floats, Floats]:
        tangents, half_turns = self._tangents_and_turns(z, at)
        return z * z, np.log1p(tangents, out=tangents), half_turns

    def quick_sums(self, z: Floats, at: Variables) -> tuple[Floats, Floats, Floats] | None:
        """Multiply the cosines in pairs first, which leaves few logarithms to take.

        Each is held as u = 1 - cos a, which keeps its digits near 1. The product of two is then u + v - uv.
        """
        if not kernels.uses_polynomial(z):
            return None
        u = np.ascontiguousarray(kernels.sin2_pi(z * (self._scale[at] / (2 * np.pi)), 2.0).T)
        while len(u) > _MOST_LOGARITHMS:
            half = len(u) // 2
            kept = len(u) - half
            u[:half] += u[kept:] * (1 - u[:half])
            u = u[:kept]
        with np.errstate(divide="ignore"):  # |1 - u| - 1 is -u, or u - 2 where the factor is negative.
            logs = -2 * np.log1p(np.maximum(-u, u - 2, where=u > 1, out=-u)).sum(axis=0)
        return kernels.row_sums_of_squares(z), logs, (u > 1).sum(axis=0).astype(np.float64)

    def compute(self, z: Floats) -> Floats:
        """Take the product directly, which is cheaper than logarithms, and as accurate unless it is close to 1."""
        if kernels.uses_polynomial(z):
            return super().compute(z)
        if kernels.arithmetic != kernels.TANGENT:
            shortfall = 1 - np.cos(z * self._scale).prod(axis=1)
            values: Floats = np.vecdot(z, z) / 4000 + shortfall
            near = shortfall < _SMALLEST_EXACT_SHORTFALL
            if near.any():
                values[near] = super().compute(z[near])
            return values
        tangents, half_turns = self._tangents_and_turns(z, ALL)
        with np.errstate(over="ignore"):
            logs = np.log((tangents + 1.0).prod(axis=1))
        near = logs < _SMALLEST_EXACT_LOG
        if near.any():
            logs[near] = self.row_sums(np.log1p(tangents[near]))
        return self.finish(np.vecdot(z, z), logs, self.row_sums(half_turns))

    def finish(self, *sums: Floats) -> Floats:
        squares, logs, half_turns = sums
        shortfall = -np.expm1(-0.5 * logs)
        return squares / 4000 + np.where(half_turns % 2, 2 - shortfall, shortfall)
