"""Reading and checking the authors' CEC'2010 data, which users fetch themselves."""

import os
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from experiments.errors import InputError, at
from experiments.functions.cec import arrays
from experiments.functions.cec.cec2010 import DESIGNS, DIMENSION, GROUP_SIZE
from experiments.text.paths import user_path

_WHERE = (
    "Get the datafiles folder of the authors' MATLAB package (f01_o.mat, ...), and name it in CCPSO_CEC2010_DATA "
    "or as cec2010_data in the experiment file"
)


def shapes(name: str) -> arrays.Shapes:
    """Return the names and shapes of the arrays that a function needs."""
    design = DESIGNS[name]
    needed: dict[str, tuple[int, ...]] = {"o": (DIMENSION,)}
    if design.groups:
        needed["p"] = (DIMENSION,)
    if design.is_rotated:
        needed["M"] = (GROUP_SIZE, GROUP_SIZE)
    return needed


def _find_file(name: str, root: Path) -> Path:
    """Return a function's file, which is named after its number and its arrays: f04_opm.mat."""
    number = int(name.rpartition("f")[2])
    file = f"f{number:02}_{''.join(shapes(name)).lower()}.mat"
    for path in (root / file, root / "datafiles" / file):
        if path.is_file():
            return path
    raise InputError(f"{root} holds no {file}. {_WHERE}")


def read_data(name: str, folder: str | os.PathLike[str] | None) -> dict[str, Floats]:
    """Return a function's checked arrays, from `folder` or else from the one that the environment names."""
    folder = folder or os.environ.get("CCPSO_CEC2010_DATA")
    if not folder:
        raise InputError(f"{name} needs the CEC'2010 data, which is not ours to ship. {_WHERE}")
    path = _find_file(name, user_path(folder))
    with at(str(path)):
        data = arrays.in_shape(arrays.read_matlab(path), shapes(name))
        largest = np.abs(data["o"]).max()
        limit = DESIGNS[name].limit
        arrays.require(largest <= limit, "the optimum is outside the box")
        arrays.require(largest > limit / 2, "the optimum is not spread over the box, as in another function's file")
        if "p" in data:
            arrays.require_permutation(data["p"])
        if "M" in data:
            arrays.require_rotation("M", data["M"])
    return data
