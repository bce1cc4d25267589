"""COCO's bbob-largescale suite, computed by COCO's own package."""

import importlib.util

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Objective
from experiments.errors import InputError
from experiments.functions.benchmark import Benchmark

NAMES = tuple(f"bbob-largescale-f{number}" for number in range(1, 25))
DIMENSIONS = (20, 40, 80, 160, 320, 640)
LAST_SEED = 99_999
"""The largest seed. COCO derives its own seeds from 10,000 times the instance, and they must fit 32 bits."""


def check_is_installed(name: str) -> None:
    """Raise InputError if COCO's package, which the function `name` needs, is missing."""
    if importlib.util.find_spec("cocoex") is None:
        raise InputError(f'{name} needs the package coco-experiment; install it, or ccpso with the extra: ".[coco]"')


class _Coco(Objective):
    """One of COCO's problems. It is pickled as its three numbers, since COCO's objects cannot be."""

    def __init__(self, number: int, dimension: int, instance: int) -> None:
        import cocoex

        self._arguments = number, dimension, instance
        options = f"dimensions: {dimension} function_indices: {number}"
        self._suite = cocoex.Suite("bbob-largescale", f"instances: {instance}", options)
        self._problem = self._suite.get_problem_by_function_dimension_instance(number, dimension, instance)
        # No large-scale problem tells its minimum. It is that of the small suite's function and instance.
        self.minimum = float(cocoex.BareProblem("bbob", number, 2, instance).best_value())

    def __reduce__(self) -> tuple[type, tuple[int, int, int]]:
        return _Coco, self._arguments

    def value(self, point: Floats) -> float:
        return float(self._problem(point))

    def values(self, points: Floats) -> Floats:
        return np.array([self._problem(point) for point in np.ascontiguousarray(points)], dtype=np.float64)


def make_coco(name: str, dimension: int, seed: int) -> Benchmark:
    """Return COCO's instance `seed + 1` of a function."""
    function = _Coco(NAMES.index(name) + 1, dimension, seed + 1)
    return Benchmark(name, Box.cube(-5, 5, dimension), function, None, function.minimum)
