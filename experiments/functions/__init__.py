"""The built-in functions.

    classic     the five functions of Li and Yao (2009), plain, rotated and shifted; and the sphere
    cec/        the CEC'2010 and CEC'2013 large-scale suites, and the bound-constrained ones of 2017 and 2022
    coco        COCO's standard, large-scale, mixed-integer and constrained suites
    applied/    twelve problems that resemble users' work, three calibrations and four constrained families
    benchmark   `Benchmark`: one instance of any of them, with its box and optimum
    rotations   random rotation matrices
    parts/      the formulas, and their fast ways to evaluate a change to a few variables

A user may pass one of these objects to `ccpso.run`. It is then pickled, and hashed into the runs' ids. So a class
keeps its module, its name, and its attributes' names and order.
"""

import os
from collections.abc import Mapping

from algorithms.parameters import whole
from experiments.errors import at
from experiments.functions import applied, classic, coco
from experiments.functions.applied import constrained
from experiments.functions.benchmark import Benchmark
from experiments.functions.cec import arrays, bound_constrained, cec2010, cec2010_data, cec2013, cec2013_data
from experiments.text.labels import choose_label

FUNCTIONS = (
    *(*classic.NAMES, *cec2013.DESIGNS, *cec2010.DESIGNS, *coco.LARGE_SCALE.functions, *applied.MAKERS),
    *(*coco.MIXED_INTEGER.functions, *coco.CONSTRAINED.functions, *applied.FIT_MAKERS, *constrained.MAKERS),
    *(*classic.SPHERES, *coco.PLAIN.functions, *bound_constrained.SUITE_OF),
)
"""Exports number them in this order, so new ones go last."""
DIMENSIONS = {
    **{name: design.dimension for name, design in cec2013.DESIGNS.items()},
    **dict.fromkeys(cec2010.DESIGNS, cec2010.DIMENSION),
    **applied.DIMENSIONS,
    **applied.FIT_DIMENSIONS,
}
"""The dimension of each function that has only one."""
REACHING_ZERO = (
    *classic.NAMES,
    *classic.SPHERES,
    *cec2010.DESIGNS,
    *(name for name, each in cec2013.DESIGNS.items() if not each.conflicting),
)
"""The functions whose minimum is 0, though they have no `optimal_value` to say so."""
REVISIONS = dict.fromkeys(FUNCTIONS, 1) | dict.fromkeys(coco.CONSTRAINED.functions, 2)
"""Part of a run's id. Raise a function's with any change that alters its stored values by more than rounding."""

MAX_DIMENSION = 100_000
MAX_ROTATED_DIMENSION = 10_000
check_seed = whole(0, 2**63 - 1)

Folder = str | os.PathLike[str] | None


def check_dimension(name: str, dimension: int) -> None:
    """Raise ValueError unless the function exists in this dimension."""
    if DIMENSIONS.get(name, dimension) != dimension:
        raise ValueError(f"{name} has {DIMENSIONS[name]} dimensions, not {dimension}")
    suite = coco.SUITE_OF.get(name) or bound_constrained.SUITE_OF.get(name)
    if suite and dimension not in suite.dimensions:
        owner = "COCO" if name in coco.SUITE_OF else "the competition"
        raise ValueError(f"{owner} has {name} in {', '.join(map(str, suite.dimensions))} dimensions, not {dimension:,}")
    if name in constrained.MAKERS:
        constrained.check_dimension(name, dimension)
    if name.endswith("-rotated") and dimension > MAX_ROTATED_DIMENSION:
        raise ValueError(f"{name} takes at most {MAX_ROTATED_DIMENSION:,} dimensions, not {dimension:,}")


def check_instance(name: str, seed: int) -> None:
    """Raise ValueError unless the function has an instance for this seed."""
    if name in coco.SUITE_OF and seed > coco.LAST_SEED:
        raise ValueError(f"{name} takes seeds up to {coco.LAST_SEED:,}, since COCO's instance is the seed plus 1")


def prepare(name: str, folders: Mapping[str, Folder]) -> dict[str, bytes]:
    """Check that the function can be made, and return the data that a worker needs for that."""
    if name in coco.SUITE_OF:
        coco.check_is_installed(name)
    if name in bound_constrained.SUITE_OF:
        bound_constrained.check_is_installed(name)
    if name in cec2013.DESIGNS:
        return arrays.pack(cec2013_data.read_data(name, folders["cec2013"]))
    if name in cec2010.DESIGNS:
        return arrays.pack(cec2010_data.read_data(name, folders["cec2010"]))
    return {}


def build(name: str, dimension: int, seed: int, files: Mapping[str, bytes], scratch: str = "") -> Benchmark:
    """Return a function's instance, given the `files` that `prepare` returned.

    `scratch` names a folder in which the workers of one machine cache rotation matrices for each other.
    """
    if name in cec2013.DESIGNS:
        return cec2013.make_cec2013(name, arrays.unpack(files, cec2013_data.shapes(name)))
    if name in cec2010.DESIGNS:
        return cec2010.make_cec2010(name, arrays.unpack(files, cec2010_data.shapes(name)))
    if name in coco.SUITE_OF:
        return coco.make_coco(name, dimension, seed)
    if name in bound_constrained.SUITE_OF:
        return bound_constrained.make_bound_constrained(name, dimension)
    if name in applied.MAKERS:
        return applied.make_applied(name, dimension, seed)
    if name in constrained.MAKERS:
        return constrained.make_constrained(name, dimension, seed)
    if name in applied.FIT_MAKERS:
        return applied.make_fit(name, dimension, seed)
    return classic.make_classic(name, dimension, seed, scratch)


def make_function(
    name: str, dimension: int | None = None, seed: int = 0, *, cec2013_data: Folder = None, cec2010_data: Folder = None
) -> Benchmark:
    """Return the instance of a built-in function that an experiment uses for this seed. It takes a point or a batch.

    It has `bounds`, and `optimum` and `optimal_value`, which may be None. `as_problem()` adds its integers and its
    starting point, if it has any. The applied functions, and those of CEC'2010 and CEC'2013, have a dimension of their
    own. Those two suites' data is read from the folder given here, or else from the one in the environment variable
    CCPSO_CEC2013_DATA or CCPSO_CEC2010_DATA.
    """
    name = choose_label(name, FUNCTIONS, "function")
    with at("dimension"):
        if dimension is None:
            dimension = DIMENSIONS.get(name)
        dimension = whole(1, MAX_DIMENSION)(dimension)
        check_dimension(name, dimension)
    with at("seed"):
        seed = 0 if name.startswith("cec") else check_seed(seed)  # A CEC function has one instance.
        check_instance(name, seed)
    return build(name, dimension, seed, prepare(name, {"cec2013": cec2013_data, "cec2010": cec2010_data}))
