"""The CEC'2010 large-scale suite of Tang, Li, Suganthan, Yang and Weise, as its reference code computes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Objective
from experiments.functions.benchmark import Benchmark
from experiments.functions.parts.composite import Composite, Part
from experiments.functions.parts.formulas import Ackley, Elliptic, Rastrigin, Sphere
from experiments.functions.parts.linear import Quadric, Rotated
from experiments.functions.parts.mapped import shifted
from experiments.functions.parts.rosenbrock import Rosenbrock

DIMENSION, GROUP_SIZE = 1000, 50
_LIMITS = {"elliptic": 100.0, "rastrigin": 5.0, "ackley": 32.0, "schwefel": 100.0, "rosenbrock": 100.0}
_BASES: dict[str, Callable[[int], Objective]] = {
    "elliptic": Elliptic,
    "rastrigin": Rastrigin,
    "ackley": Ackley,
    "schwefel": lambda size: Quadric(np.zeros(size)),
    "rosenbrock": Rosenbrock,
}


@dataclass(frozen=True)
class Design:
    base: str
    groups: int

    @property
    def limit(self) -> float:
        return _LIMITS[self.base]

    @property
    def is_rotated(self) -> bool:
        """The other two bases are not separable as they are."""
        return bool(self.groups) and self.base not in ("schwefel", "rosenbrock")


_WHOLE = [Design(base, 0) for base in _LIMITS]
_DESIGNS = [*_WHOLE[:3], *(Design(base, groups) for groups in (1, 10, 20) for base in _LIMITS), *_WHOLE[3:]]
DESIGNS = {f"cec2010-f{number}": design for number, design in enumerate(_DESIGNS, 1)}


def make_cec2010(name: str, data: Mapping[str, Floats]) -> Benchmark:
    """`data` holds the authors' arrays under their own names: o, p and M."""
    design, shift = DESIGNS[name], data["o"]
    base, box = _BASES[design.base], Box.cube(-design.limit, design.limit, DIMENSION)
    order = data["p"].astype(np.intp) - 1 if design.groups else np.arange(DIMENSION)
    grouped, optimum = design.groups * GROUP_SIZE, shift.copy()
    optimum[order[: grouped or DIMENSION]] += design.base == "rosenbrock"
    if not design.groups:
        return Benchmark(name, box, shifted(base(DIMENSION), shift), optimum)

    parts = []
    for variables in order[:grouped].reshape(-1, GROUP_SIZE):
        outer, own_shift = base(GROUP_SIZE), shift[variables]
        function = Rotated(outer, data["M"], own_shift) if design.is_rotated else shifted(outer, own_shift)
        parts.append(Part(variables, 1e6 if design.groups == 1 else 1.0, function))
    if len(tail := order[grouped:]):
        parts.append(Part(tail, 1.0, shifted((base if design.is_rotated else Sphere)(len(tail)), shift[tail])))
    return Benchmark(name, box, Composite(parts, DIMENSION), optimum)
