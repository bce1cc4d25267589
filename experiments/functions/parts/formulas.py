"""Termwise formulas, rearranged to keep their relative accuracy next to the optimum."""

import numpy as np

from algorithms import kernels
from algorithms.arrays import Floats
from experiments.functions.parts.termwise import ALL, Termwise, Variables


class Sphere(Termwise):
    def terms(self, z: Floats, at: Variables) -> tuple[Floats]:
        return (z * z,)

    def compute(self, z: Floats) -> Floats:
        return np.vecdot(z, z)  # type: ignore[no-any-return]


class Elliptic(Termwise):
    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self._scale = 10 ** np.linspace(0, 6, dimension)

    def terms(self, z: Floats, at: Variables) -> tuple[Floats]:
        return (z * z * self._scale[at],)


class _Rippled(Termwise):
    """Sums z² and sin²(πz), which is (1 - cos 2πz) / 2."""

    def terms(self, z: Floats, at: Variables) -> tuple[Floats, Floats]:
        return z * z, kernels.sin2_pi(z)

    def quick_sums(self, z: Floats, at: Variables) -> tuple[Floats, Floats] | None:
        return (kernels.row_sums_of_squares(z), kernels.row_sums_of_sin2_pi(z)) if kernels.uses_polynomial(z) else None


class Rastrigin(_Rippled):
    def finish(self, *sums: Floats) -> Floats:
        squares, ripples = sums
        return squares + 20.0 * ripples


class Ackley(_Rippled):
    def finish(self, *sums: Floats) -> Floats:
        squares, ripples = sums
        n = self.dimension
        return -20.0 * np.expm1(np.sqrt(squares) * (-0.2 / n**0.5)) - np.e * np.expm1(ripples * (-2.0 / n))  # type: ignore[no-any-return]


class Griewank(Termwise):
    """The product of cosines as two sums: log |cos a| = -log(1 + tan² a) / 2, and cos a < 0 where round(a/π) is odd."""

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self._scale = 1 / np.sqrt(np.arange(1, dimension + 1))

    def _tangents_and_turns(self, z: Floats, at: Variables) -> tuple[Floats, Floats]:
        angles = z * self._scale[at]
        tangents = np.tan(angles)
        tangents *= tangents
        angles *= 1 / np.pi
        return tangents, np.rint(angles, out=angles)

    def terms(self, z: Floats, at: Variables) -> tuple[Floats, Floats, Floats]:
        tangents, half_turns = self._tangents_and_turns(z, at)
        return z * z, np.log1p(tangents, out=tangents), half_turns

    def quick_sums(self, z: Floats, at: Variables) -> tuple[Floats, Floats, Floats] | None:
        """With u = 1 - cos a, a product of two cosines is 1 - (u + v - uv). That leaves few logarithms to take."""
        if not kernels.uses_polynomial(z):
            return None
        u = np.ascontiguousarray(kernels.sin2_pi(z * (self._scale[at] / (2 * np.pi)), 2.0).T)
        while len(u) > 8:
            half, kept = len(u) // 2, (len(u) + 1) // 2
            u[:half] += u[kept:] * (1 - u[:half])
            u = u[:kept]
        with np.errstate(divide="ignore"):
            logs = -2 * np.log1p(np.maximum(-u, u - 2, where=u > 1, out=-u)).sum(axis=0)
        return kernels.row_sums_of_squares(z), logs, (u > 1).sum(axis=0).astype(np.float64)

    def compute(self, z: Floats) -> Floats:
        """The product itself is cheaper than logarithms, and as accurate unless it is close to 1."""
        if kernels.uses_polynomial(z):
            return super().compute(z)
        if kernels.arithmetic != kernels.TANGENT:
            shortfall = 1 - np.cos(z * self._scale).prod(axis=1)
            values: Floats = np.vecdot(z, z) / 4000 + shortfall
            if (near := shortfall < 0.05).any():
                values[near] = super().compute(z[near])
            return values
        tangents, half_turns = self._tangents_and_turns(z, ALL)
        with np.errstate(over="ignore"):
            logs = np.log((tangents + 1.0).prod(axis=1))
        if (near := logs < 0.1).any():
            logs[near] = self.row_sums(np.log1p(tangents[near]))
        return self.finish(np.vecdot(z, z), logs, self.row_sums(half_turns))

    def finish(self, *sums: Floats) -> Floats:
        squares, logs, half_turns = sums
        shortfall = -np.expm1(-0.5 * logs)
        return squares / 4000 + np.where(half_turns % 2, 2 - shortfall, shortfall)
