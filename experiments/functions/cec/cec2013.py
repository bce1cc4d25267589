"""The CEC'2013 large-scale suite of Li, Tang, Omidvar, Yang and Qin, as its reference code computes it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from algorithms import kernels
from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Objective
from experiments.functions.benchmark import Benchmark
from experiments.functions.parts.composite import Composite, Part
from experiments.functions.parts.formulas import Ackley, Elliptic, Rastrigin, Sphere
from experiments.functions.parts.linear import Quadric, Rotated
from experiments.functions.parts.mapped import Mapped, shifted
from experiments.functions.parts.rosenbrock import Rosenbrock
from experiments.functions.parts.termwise import Variables

NOMINAL_DIMENSION = 1000
"""What papers give for the whole suite. The two functions whose groups overlap have 905 variables."""
_TINY = 1e-300
"""Stands in for 0 under a logarithm."""


@dataclass(frozen=True)
class Design:
    """How one of the suite's functions is built."""

    base: str
    limit: float
    """The box is ± this in every variable."""
    groups: int = 0
    """The number of rotated groups of variables. With none, the base function takes all variables at once."""
    tail: str | None = None
    """The base function of the variables that are in no group."""
    overlap: int = 0
    """How many variables each group shares with the next."""
    conflicting: bool = False
    """Whether each group has a shift of its own, so that shared variables have no common optimum."""

    @property
    def dimension(self) -> int:
        """The number of variables, of which shared ones count once."""
        return NOMINAL_DIMENSION - self.overlap * (self.groups - 1)

    def optimum(self, shift: Floats) -> Floats:
        """Return where the shifted base function has its minimum."""
        return shift + (1.0 if self.base == "rosenbrock" else 0.0)


_DESIGNS = (
    Design("elliptic", 100.0),
    Design("rastrigin", 5.0),
    Design("ackley", 32.0),
    Design("elliptic", 100.0, groups=7, tail="elliptic"),
    Design("rastrigin", 5.0, groups=7, tail="rastrigin"),
    Design("ackley", 32.0, groups=7, tail="ackley"),
    Design("schwefel", 100.0, groups=7, tail="sphere"),
    Design("elliptic", 100.0, groups=20),
    Design("rastrigin", 5.0, groups=20),
    Design("ackley", 32.0, groups=20),
    Design("schwefel", 100.0, groups=20),
    Design("rosenbrock", 100.0),
    Design("schwefel", 100.0, groups=20, overlap=5),
    Design("schwefel", 100.0, groups=20, overlap=5, conflicting=True),
    Design("schwefel", 100.0),
)
DESIGNS = {f"cec2013-f{number}": design for number, design in enumerate(_DESIGNS, 1)}


class Distortion:
    """The suite's transformations of each variable: T_osz, then optionally T_asy (beta = 0.2) and Lambda (alpha = 10).

    The first two are applied to log |z|, where T_osz adds ripples and T_asy's power becomes a factor.
    """

    def __init__(self, dimension: int, *, asymmetric: bool = False, scaled: bool = False) -> None:
        ramp = np.linspace(0, 1, dimension)
        self._beta = 0.2 * ramp if asymmetric else None
        self._scale = 10 ** (ramp / 2) if scaled else None

    def __call__(self, z: Floats, at: Variables) -> Floats:
        positive = (z > 0).astype(np.float64)
        logs = np.log(np.maximum(np.abs(z), _TINY))
        logs += _waves(logs, positive)
        if self._beta is not None:
            logs *= 1 + self._beta[at] * positive * np.exp(0.5 * logs)
        distorted: Floats = np.copysign(np.exp(logs, out=logs), z, out=logs)
        if self._scale is not None:
            distorted *= self._scale[at]
        return distorted


def _waves(logs: Floats, positive: Floats) -> Floats:
    """Return T_osz's ripples, 0.049 (sin c₁x + sin c₂x), for x = `logs`.

    (c₁, c₂) is (10, 7.9) where `positive` is 1, and (5.5, 3.1) where it is 0. Both forms below take half the angle,
    so their numbers are c₁/2 = 2.75 + 2.25 positive, c₂/2 = 1.55 + 2.4 positive, and twice the amplitude.
    """
    if kernels.uses_polynomial(logs):  # sin a = 2 sin²(a/2 + π/4) - 1
        waves = kernels.sin2_pi(logs * (2.75 / np.pi + 2.25 / np.pi * positive) + 0.25, 0.098)
        waves += kernels.sin2_pi(logs * (1.55 / np.pi + 2.4 / np.pi * positive) + 0.25, 0.098)
        waves -= 0.098
        return waves
    # sin a = 2t / (1 + t²) with t = tan(a / 2)
    first = np.tan(logs * (2.75 + 2.25 * positive))
    second = np.tan(logs * (1.55 + 2.4 * positive))
    first /= first * first + 1
    second /= second * second + 1
    return 0.098 * (first + second)  # type: ignore[no-any-return]


def _base(name: str, size: int) -> Objective:
    """Return a base function of `size` variables, with the transformations that the suite gives it."""
    match name:
        case "elliptic":
            return Mapped(Elliptic(size), size, Distortion(size))
        case "rastrigin" | "ackley":
            formula = Rastrigin(size) if name == "rastrigin" else Ackley(size)
            return Mapped(formula, size, Distortion(size, asymmetric=True, scaled=True))
        case "schwefel":
            return Mapped(Quadric(np.zeros(size)), size, Distortion(size, asymmetric=True))
        case "rosenbrock":
            return Rosenbrock(size)
    return Sphere(size)


def make_cec2013(name: str, data: Mapping[str, Floats]) -> Benchmark:
    """Return a function, given the authors' arrays.

    Those are the shift `xopt`, the permutation `p`, the groups' sizes `s` and weights `w`, and a rotation for each
    size: `R25`, `R50` and `R100`.
    """
    design = DESIGNS[name]
    shift = data["xopt"]
    box = Box.cube(-design.limit, design.limit, design.dimension)
    optimum = None if design.conflicting else design.optimum(shift)
    if not design.groups:
        return Benchmark(name, box, shifted(_base(design.base, NOMINAL_DIMENSION), shift), optimum)

    order = data["p"].astype(np.intp) - 1
    parts = []
    start = 0
    for number, (size, weight) in enumerate(zip(data["s"].astype(int).tolist(), data["w"].tolist(), strict=True)):
        first = start - number * design.overlap
        variables = order[first : first + size]
        own_shift = shift[start : start + size] if design.conflicting else shift[variables]
        parts.append(Part(variables, weight, Rotated(_base(design.base, size), data[f"R{size}"].T, own_shift)))
        start += size
    if design.tail:
        variables = order[start:]
        parts.append(Part(variables, 1.0, shifted(_base(design.tail, len(variables)), shift[variables])))
    return Benchmark(name, box, Composite(parts, design.dimension), optimum)
