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

DIMENSION = 1000
GROUP_SIZE = 50
_SINGLE_GROUP_WEIGHT = 1e6
"""The suite's factor on the group of a function that has only one."""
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
    """How one of the suite's functions is built."""

    base: str
    groups: int
    """The number of groups of interacting variables. With none, the base function takes all variables at once."""

    @property
    def limit(self) -> float:
        """The box is ± this in every variable."""
        return _LIMITS[self.base]

    @property
    def is_rotated(self) -> bool:
        """Whether the groups are rotated. Schwefel's and Rosenbrock's are not: their variables interact anyway."""
        return bool(self.groups) and self.base not in ("schwefel", "rosenbrock")


_DESIGNS = [
    *(Design(base, 0) for base in ("elliptic", "rastrigin", "ackley")),  # f1 to f3: separable
    *(Design(base, groups) for groups in (1, 10, 20) for base in _LIMITS),  # f4 to f18: partly separable
    *(Design(base, 0) for base in ("schwefel", "rosenbrock")),  # f19 and f20: not separable
]
DESIGNS = {f"cec2010-f{number}": design for number, design in enumerate(_DESIGNS, 1)}


def make_cec2010(name: str, data: Mapping[str, Floats]) -> Benchmark:
    """Return a function, given the authors' arrays: the shift `o`, the permutation `p` and the rotation `M`."""
    design = DESIGNS[name]
    shift = data["o"]
    base = _BASES[design.base]
    box = Box.cube(-design.limit, design.limit, DIMENSION)
    order = data["p"].astype(np.intp) - 1 if design.groups else np.arange(DIMENSION)
    grouped = design.groups * GROUP_SIZE
    optimum = shift.copy()
    if design.base == "rosenbrock":  # Its minimum is at 1, in the variables that it takes.
        optimum[order[:grouped] if design.groups else order] += 1
    if not design.groups:
        return Benchmark(name, box, shifted(base(DIMENSION), shift), optimum)

    parts = []
    for variables in order[:grouped].reshape(-1, GROUP_SIZE):
        outer = base(GROUP_SIZE)
        own_shift = shift[variables]
        function = Rotated(outer, data["M"], own_shift) if design.is_rotated else shifted(outer, own_shift)
        parts.append(Part(variables, _SINGLE_GROUP_WEIGHT if design.groups == 1 else 1.0, function))
    tail = order[grouped:]
    if len(tail):  # The variables in no group get a separable function.
        separable = base(len(tail)) if design.is_rotated else Sphere(len(tail))
        parts.append(Part(tail, 1.0, shifted(separable, shift[tail])))
    return Benchmark(name, box, Composite(parts, DIMENSION), optimum)
