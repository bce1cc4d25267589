"""The five functions of Li and Yao (2009), Table I: plain, rotated, shifted, or both. And the sphere."""

import numpy as np

from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Objective
from experiments.functions.benchmark import Benchmark
from experiments.functions.parts.formulas import Ackley, Griewank, Rastrigin, Sphere
from experiments.functions.parts.linear import Quadric, Rotated
from experiments.functions.parts.mapped import shifted
from experiments.functions.parts.rosenbrock import Rosenbrock
from experiments.functions.rotations import rotation_of
from experiments.grid.seeds import stream

LIMITS = {"rosenbrock": 30.0, "quadric": 100.0, "ackley": 30.0, "rastrigin": 5.12, "griewank": 600.0}
"""Each function's box is ± this in every variable."""
NAMES = tuple(base + form for base in LIMITS for form in ("", "-rotated", "-shifted", "-shifted-rotated"))
SPHERES = ("sphere", "sphere-shifted")
"""The sum of squares, which no rotation changes."""
SPHERE_LIMIT = 100.0
_FORMULAS = {"rosenbrock": Rosenbrock, "ackley": Ackley, "rastrigin": Rastrigin, "griewank": Griewank, "sphere": Sphere}
_SHIFT_RANGE = 0.8
"""A shifted optimum lies within this fraction of the box, around its centre."""


def make_classic(name: str, dimension: int, seed: int, scratch: str = "") -> Benchmark:
    """Return f((x - o) R), with the shift o and the rotation R that the name asks for.

    A function's four forms share R and o, so they differ only in what their names say.
    """
    base, *form = name.split("-")
    limit = SPHERE_LIMIT if base == "sphere" else LIMITS[base]
    shift = np.zeros(dimension)
    if "shifted" in form:
        shift = stream("shift", base, dimension, seed).uniform(-_SHIFT_RANGE * limit, _SHIFT_RANGE * limit, dimension)
    rotation = rotation_of(base, dimension, seed, scratch) if "rotated" in form else None

    optimum = shift.copy()
    box = Box.cube(-limit, limit, dimension)
    function: Objective
    if base == "quadric":  # Running sums are linear too, so they go into the matrix.
        function = Quadric(shift) if rotation is None else Rotated(Sphere(dimension), rotation.cumsum(axis=1), shift)
        return Benchmark(name, box, function, optimum)

    function = _FORMULAS[base](dimension)  # type: ignore[abstract]
    if base == "rosenbrock" and "shifted" in form:  # Its minimum is at 1; adding 1 puts it at the shift.
        function = shifted(function, np.full(dimension, -1.0))
    elif base == "rosenbrock":
        optimum = np.ones(dimension) if rotation is None else rotation.sum(axis=1)
    if rotation is not None:
        function = Rotated(function, rotation, shift)
    elif "shifted" in form:
        function = shifted(function, shift)
    return Benchmark(name, box, function, optimum)
