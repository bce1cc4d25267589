"""COCO's suites bbob, bbob-largescale, bbob-mixint and bbob-constrained, computed by COCO's own package."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Objective
from algorithms.problem.outputs import Outputs
from experiments.errors import InputError
from experiments.functions.benchmark import Benchmark, OutputsBenchmark


class Suite(NamedTuple):
    """One of COCO's suites: its name, its number of functions, and the dimensions in which they exist."""

    name: str
    size: int
    dimensions: tuple[int, ...]
    summary: str

    @property
    def functions(self) -> tuple[str, ...]:
        """The names of its functions, in COCO's order."""
        return tuple(f"{self.name}-f{number}" for number in range(1, self.size + 1))


PLAIN = Suite("bbob", 24, (2, 3, 5, 10, 20, 40), "COCO's standard suite")
LARGE_SCALE = Suite("bbob-largescale", 24, (20, 40, 80, 160, 320, 640), "COCO's large-scale suite")
MIXED_INTEGER = Suite("bbob-mixint", 24, (5, 10, 20, 40, 80, 160), "COCO's mixed-integer suite")
CONSTRAINED = Suite("bbob-constrained", 54, (2, 3, 5, 10, 20, 40), "COCO's constrained suite")
SUITES = (PLAIN, LARGE_SCALE, MIXED_INTEGER, CONSTRAINED)
SUITE_OF = {name: suite for suite in SUITES for name in suite.functions}
LAST_SEED = 99_999
"""The largest seed. COCO derives its own seeds from 10,000 times the instance, and they must fit 32 bits."""

_WRITE_OPTIMA = """
import sys, cocoex, numpy
suite, dimension, instance = sys.argv[1:]
optima = []
for problem in cocoex.Suite(suite, f"instances: {instance}", f"dimensions: {dimension}"):
    problem._best_parameter("print")
    optima.append(numpy.loadtxt("._bbob_problem_best_parameter.txt"))
numpy.save("optima.npy", optima)
"""
"""COCO gives away an optimum only through this private method, which writes a file. Tested with coco-experiment 2.8."""


def check_is_installed(name: str) -> None:
    """Raise InputError if COCO's package, which the function `name` needs, is missing."""
    if importlib.util.find_spec("cocoex") is None:
        raise InputError(f'{name} needs the package coco-experiment; install it, or ccpso with the extra: ".[coco]"')


class _CocoProblem(Objective):
    """One of COCO's problems. It is pickled as its name and numbers, since COCO's objects cannot be."""

    def __init__(self, suite: str, number: int, dimension: int, instance: int) -> None:
        import cocoex

        self._arguments = suite, number, dimension, instance
        options = f"dimensions: {dimension} function_indices: {number}"
        self._suite = cocoex.Suite(suite, f"instances: {instance}", options)
        self.problem = self._suite.get_problem_by_function_dimension_instance(number, dimension, instance)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _CocoProblem, self._arguments

    def value(self, point: Floats) -> float:
        return float(self.problem(point))

    def values(self, points: Floats) -> Floats:
        return np.array([self.problem(point) for point in np.ascontiguousarray(points)], dtype=np.float64)

    def outputs(self, points: Floats) -> Outputs:
        """Return the values and the constraints, with a row per point."""
        inequalities = np.empty((len(points), self.problem.number_of_constraints))
        for row, point in enumerate(np.ascontiguousarray(points)):
            inequalities[row] = self.problem.constraint(point)
        return Outputs(self.values(points), inequalities=inequalities)


class _Coco(_CocoProblem):
    """A problem of the large-scale suite. Stored pickles and run ids have this class, with its three numbers."""

    def __init__(self, number: int, dimension: int, instance: int) -> None:
        super().__init__(LARGE_SCALE.name, number, dimension, instance)
        # No large-scale problem tells its minimum. It is that of the small suite's function and instance.
        self.minimum = _plain_solution(number, 2, instance)[1]

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Coco, self._arguments[1:]


class ConstrainedCoco(OutputsBenchmark):
    """A function of bbob-constrained. A run on it is stored with COCO's error, which includes the violations."""

    def penalised(self, cost: float, inequalities: Floats) -> float:
        """Return what COCO's observer logs for a point, before it subtracts the minimum."""
        assert self.optimal_value is not None
        return max(cost, self.optimal_value) + sum(np.maximum(inequalities, 0.0).tolist())


def make_coco(name: str, dimension: int, seed: int) -> Benchmark:
    """Return COCO's instance `seed + 1` of a function."""
    suite = SUITE_OF[name]
    number = suite.functions.index(name) + 1
    if suite is LARGE_SCALE:
        large = _Coco(number, dimension, seed + 1)
        return Benchmark(name, Box.cube(-5, 5, dimension), large, None, large.minimum)

    function = _CocoProblem(suite.name, number, dimension, seed + 1)
    problem = function.problem
    box = Box.parse(np.column_stack((problem.lower_bounds, problem.upper_bounds)))
    if suite is PLAIN:
        return Benchmark(name, box, function, *_plain_solution(number, dimension, seed + 1))

    optimum = _optima(suite.name, dimension, seed + 1)[number - 1].copy()
    minimum = function.value(optimum)
    if suite is CONSTRAINED:
        return ConstrainedCoco(name, box, function.outputs, optimum, minimum, x0=problem.initial_solution.copy())
    is_integer = np.arange(dimension) < problem.number_of_integer_variables
    return Benchmark(name, box, function, optimum, minimum, integrality=is_integer)


def _plain_solution(number: int, dimension: int, instance: int) -> tuple[Floats, float]:
    """Return the optimum and the minimum of a problem of bbob, the only suite that tells them when asked."""
    import cocoex

    problem = cocoex.BareProblem(PLAIN.name, number, dimension, instance)
    return np.array(problem.best_parameter()), float(problem.best_value())


@lru_cache(maxsize=1024)
def _optima(suite: str, dimension: int, instance: int) -> Floats:
    """Return the optimum of each of a suite's functions, as rows.

    COCO tells an optimum only by writing a file of a fixed name into the working folder, which other threads and
    processes share. So that is left to a process with a folder of its own.
    """
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    command = [sys.executable, "-c", _WRITE_OPTIMA, suite, str(dimension), str(instance)]
    with tempfile.TemporaryDirectory(prefix="ccpso-coco-") as folder:
        environment = os.environ | {"PYTHONPATH": search_path}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"COCO did not tell the optima of {suite}: {done.stderr.strip()}")
        optima: Floats = np.load(Path(folder, "optima.npy"))
    return optima
