"""The built-in functions."""

import os

from algorithms.names import choose
from algorithms.parameters import whole
from experiments.errors import at
from experiments.functions.benchmark import Benchmark
from experiments.functions.cec.cec2013 import DESIGNS, make_cec2013
from experiments.functions.cec.cec2013_data import read_data
from experiments.functions.classic import NAMES, make_classic

FUNCTIONS = (*NAMES, *DESIGNS)
REVISION = 1
"""Part of a run's id. Raise it with any change that alters the value of a built-in function, even in the last bit."""

MAX_DIMENSION = 100_000
MAX_ROTATED_DIMENSION = 10_000
check_seed = whole(0, 2**63 - 1)


def check_dimension(name: str, dimension: int) -> None:
    if name in DESIGNS and dimension != DESIGNS[name].dimension:
        raise ValueError(f"{name} has {DESIGNS[name].dimension} dimensions, not {dimension}")
    if name.endswith("-rotated") and dimension > MAX_ROTATED_DIMENSION:
        raise ValueError(f"{name} takes at most {MAX_ROTATED_DIMENSION:,} dimensions, not {dimension:,}")


def make_function(
    name: str, dimension: int | None = None, seed: int = 0, *, cec2013_data: str | os.PathLike[str] | None = None
) -> Benchmark:
    """The instance that runs with this seed meet. It has `bounds` and `optimum`, and takes one point or a batch.

    A CEC'2013 function has one dimension and one instance. Its data is read from `cec2013_data`, or else from the
    folder in the environment variable CCPSO_CEC2013_DATA.
    """
    name = choose(name, FUNCTIONS, "function")
    with at("dimension"):
        dimension = whole(1, MAX_DIMENSION)(
            DESIGNS[name].dimension if dimension is None and name in DESIGNS else dimension
        )
        check_dimension(name, dimension)
    if name in DESIGNS:
        return make_cec2013(name, read_data(name, cec2013_data))
    with at("seed"):
        seed = check_seed(seed)
    return make_classic(name, dimension, seed)
