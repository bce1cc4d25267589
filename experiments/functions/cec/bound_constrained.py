"""The bound-constrained suites of CEC 2017 and CEC 2022, computed by the package minionpy."""

import importlib.util
import threading
from typing import Any, NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.objective import Objective
from experiments.errors import InputError
from experiments.functions.benchmark import Benchmark

LIMIT = 100
"""Each variable lies between this and its negative."""


class Suite(NamedTuple):
    """One year's suite: its functions' numbers, and the dimensions of its competition."""

    year: int
    numbers: tuple[int, ...]
    dimensions: tuple[int, ...]
    summary: str

    @property
    def functions(self) -> tuple[str, ...]:
        """The names of its functions."""
        return tuple(f"cec{self.year}-f{number}" for number in self.numbers)


SUITES = (
    Suite(2017, (1, *range(3, 31)), (10, 30, 50, 100), "the CEC 2017 suite, whose organisers withdrew f2"),
    Suite(2022, tuple(range(1, 13)), (10, 20), "the CEC 2022 suite"),
)
SUITE_OF = {name: suite for suite in SUITES for name in suite.functions}


def check_is_installed(name: str) -> None:
    """Raise InputError if minionpy, which the function `name` needs, is missing."""
    if importlib.util.find_spec("minionpy") is None:
        raise InputError(f'{name} needs the package minionpy; install it, or ccpso with the extra: ".[cec]"')


_this_thread = threading.local()
"""Its `last_used` is the token of the `_Minion` whose data minionpy has loaded."""


class _Minion(Objective):
    """One of minionpy's functions. It is pickled as its numbers, since minionpy's objects cannot be.

    minionpy 1.9.1 keeps one function's data for each thread, and knows it by its number and dimension but not by its
    year. So f9 of 2017 after f9 of 2022 would give wrong values, or crash. A call in another dimension clears that.
    """

    def __init__(self, year: int, number: int, dimension: int) -> None:
        import minionpy

        self._arguments = year, number, dimension
        self._function = getattr(minionpy, f"CEC{year}Functions")(number, dimension)
        self._in_another_dimension = minionpy.CEC2017Functions(1, 2)
        self._token = object()
        self.minimum = float(self._function.f_opt)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Minion, self._arguments

    def values(self, points: Floats) -> Floats:
        if getattr(_this_thread, "last_used", None) is not self._token:
            self._in_another_dimension([[0.0, 0.0]])
            _this_thread.last_used = self._token
        return np.array(self._function(points.tolist()), np.float64) if len(points) else np.empty(0)


def make_bound_constrained(name: str, dimension: int) -> Benchmark:
    """Return a function of either suite. It has one instance in each dimension."""
    suite = SUITE_OF[name]
    function = _Minion(suite.year, suite.numbers[suite.functions.index(name)], dimension)
    return Benchmark(name, Box.cube(-LIMIT, LIMIT, dimension), function, None, function.minimum)
