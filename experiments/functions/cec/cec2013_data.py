"""Reading and checking the authors' CEC'2013 data, which users fetch themselves."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from experiments.errors import InputError, at
from experiments.functions.cec import arrays
from experiments.functions.cec.arrays import require
from experiments.functions.cec.cec2013 import DESIGNS, NOMINAL_DIMENSION
from experiments.text.paths import read_text, user_path

_WHERE = (
    "Get the folder cec2013lsgo/cdatafiles of https://github.com/dmolina/cec2013lsgo (F1-xopt.txt, ...) or the "
    "datafiles folder of the authors' MATLAB package (f01.mat, ...), and name it in CCPSO_CEC2013_DATA or as "
    "cec2013_data in the experiment file"
)
_SIZES = (25, 50, 100)
"""The sizes that a group can have."""
_GROUPED_BESIDE_A_TAIL = 300
"""How many variables are in groups, in the functions that also have separable ones."""


def read_data(name: str, folder: str | os.PathLike[str] | None) -> dict[str, Floats]:
    """Return a function's checked arrays, from the authors' MATLAB files or the C++ code's text files."""
    folder = folder or os.environ.get("CCPSO_CEC2013_DATA")
    if not folder:
        raise InputError(f"{name} needs the CEC'2013 data, which is not ours to ship. {_WHERE}")
    number = int(name.rpartition("f")[2])
    root = user_path(folder)
    for place in (root, root / "datafiles", root / "cdatafiles", root / "cec2013lsgo" / "cdatafiles"):
        matlab = place / f"f{number:02}.mat"
        if matlab.is_file():
            with at(str(matlab)):
                return _checked(arrays.read_matlab(matlab), name)
        if (place / f"F{number}-xopt.txt").is_file():
            with at(str(place / f"F{number}-*.txt")):
                return _checked({key: _read_numbers(place / f"F{number}-{key}.txt") for key in shapes(name)}, name)
    raise InputError(f"{root} holds neither f{number:02}.mat nor F{number}-xopt.txt. {_WHERE}")


def shapes(name: str) -> arrays.Shapes:
    """Return the names and shapes of the arrays that a function needs."""
    design = DESIGNS[name]
    shapes: dict[str, tuple[int, ...]] = {"xopt": (NOMINAL_DIMENSION if design.conflicting else design.dimension,)}
    if design.groups:
        shapes |= {"p": (design.dimension,), "s": (design.groups,), "w": (design.groups,)}
        shapes |= {f"R{size}": (size, size) for size in _SIZES}
    return shapes


def _read_numbers(path: Path) -> Floats:
    try:
        return np.array(read_text(path, "a data file").replace(",", " ").split(), dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"cannot read {path.name} ({error}); fetch it again") from None


def _checked(found: Mapping[str, Floats], name: str) -> dict[str, Floats]:
    design = DESIGNS[name]
    data = arrays.in_shape(found, shapes(name))
    require(np.abs(design.optimum(data["xopt"])).max() <= design.limit, "the optimum is outside the box")
    if design.groups:
        arrays.require_permutation(data["p"])
        grouped = _GROUPED_BESIDE_A_TAIL if design.tail else NOMINAL_DIMENSION
        require(np.isin(data["s"], _SIZES).all() and data["s"].sum() == grouped, "s does not hold the group sizes")
        require((data["w"] > 0).all(), "w is not positive")
        for size in _SIZES:
            arrays.require_rotation(f"R{size}", data[f"R{size}"])
    return data
