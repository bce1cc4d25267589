"""Problems that resemble users' work, generated from the seed.

Each has a maker, which draws an `Instance` from a dimension and a random stream. Its numbers and the order of its
draws define the problem. When a user passes an instance to `ccpso.run`, the code of its inner cost function and the
names that this reads from the maker are hashed into the runs' ids, so those stay as they are too.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Scorer
from algorithms.problem.outputs import Outputs
from experiments.functions.applied import awkward, constrained, fits, smooth
from experiments.functions.applied.instance import Instance
from experiments.functions.benchmark import Benchmark, OutputsBenchmark
from experiments.functions.parts.noisy import Noisy
from experiments.functions.parts.termwise import Formula
from experiments.grid.seeds import stream

_SIZES: dict[Callable[[int, Generator], Instance], int] = {
    smooth.atoms: 120,
    smooth.network: 129,
    smooth.control: 200,
    smooth.sensors: 200,
    smooth.deblur: 400,
    awkward.minimax: 100,
    awkward.dispatch: 1000,
    awkward.plateaus: 300,
    awkward.noisy: 100,
    awkward.scales: 200,
    awkward.barrier: 150,
    awkward.wrapped: 500,
}
MAKERS = {f"applied-{maker.__name__}": maker for maker in _SIZES}
DIMENSIONS = {name: _SIZES[maker] for name, maker in MAKERS.items()}

_FIT_SIZES = {fits.diffusion: 900, fits.reactions: 60, fits.spectrum: 90}
FIT_MAKERS = {f"fit-{maker.__name__}": maker for maker in _FIT_SIZES}
"""The calibrations. They have a prefix of their own, so that `applied-*` names only problems that return a number."""
FIT_DIMENSIONS = {name: _FIT_SIZES[maker] for name, maker in FIT_MAKERS.items()}


class _Cost(Formula):
    """An instance's cost function, without NumPy's warnings: some have no value in parts of the box."""

    def __init__(self, dimension: int, cost: Scorer) -> None:
        super().__init__(dimension)
        self._cost = cost

    def compute(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._cost(z)


def summary(name: str) -> str:
    """Return a problem's description for `ccpso list`: the first line of its maker's docstring."""
    return ({**MAKERS, **FIT_MAKERS, **constrained.MAKERS}[name].__doc__ or "").partition("\n")[0].rstrip(".")


def make_applied(name: str, dimension: int, seed: int) -> Benchmark:
    """Return a problem's instance for a seed."""
    instance = MAKERS[name](dimension, stream("applied", name, seed))
    cost = _Cost(dimension, instance.cost)
    function = Noisy(cost, *instance.noise, stream("noise", name, seed)) if instance.noise else cost
    return Benchmark(name, instance.box, function, instance.optimum, instance.optimal_value)


def make_fit(name: str, dimension: int, seed: int) -> Benchmark:
    """Return a calibration's instance for a seed."""
    simulate, box, truth, keywords = FIT_MAKERS[name](dimension, stream("applied", name, seed))
    readings = simulate(truth[None])
    return OutputsBenchmark(name, box, lambda x: Outputs(residuals=simulate(x) - readings), truth, 0.0, **keywords)
