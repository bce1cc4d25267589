"""Reading and checking the authors' CEC'2010 data, which users fetch themselves."""

import os

import numpy as np

from algorithms.arrays import Floats
from experiments.errors import InputError, at
from experiments.functions.cec import arrays
from experiments.functions.cec.cec2010 import DESIGNS, DIMENSION, GROUP_SIZE
from experiments.paths import user_path

_WHERE = (
    "Get the datafiles folder of the authors' MATLAB package (f01_o.mat, ...), and name it in CCPSO_CEC2010_DATA "
    "or as cec2010_data in the experiment file"
)


def shapes(name: str) -> arrays.Shapes:
    design, every = DESIGNS[name], {"o": (DIMENSION,), "p": (DIMENSION,), "M": (GROUP_SIZE, GROUP_SIZE)}
    return dict(list(every.items())[: 1 + bool(design.groups) + design.is_rotated])


def read_data(name: str, folder: str | os.PathLike[str] | None) -> dict[str, Floats]:
    folder = folder or os.environ.get("CCPSO_CEC2010_DATA")
    if not folder:
        raise InputError(f"{name} needs the CEC'2010 data, which is not ours to ship. {_WHERE}")
    root, file = user_path(folder), f"f{int(name.rpartition('f')[2]):02}_{''.join(shapes(name)).lower()}.mat"
    if (path := next((path for path in (root / file, root / "datafiles" / file) if path.is_file()), None)) is None:
        raise InputError(f"{root} holds no {file}. {_WHERE}")
    with at(str(path)):
        data = arrays.in_shape(arrays.read_matlab(path), shapes(name))
        largest, limit = np.abs(data["o"]).max(), DESIGNS[name].limit
        arrays.require(largest <= limit, "the optimum is outside the box")
        arrays.require(largest > limit / 2, "the optimum is not spread over the box, as in another function's file")
        if "p" in data:
            arrays.require_permutation(data["p"])
        if "M" in data:
            arrays.require_rotation("M", data["M"])
    return data
