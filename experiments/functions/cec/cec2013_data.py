"""Reading and checking the authors' CEC'2013 data, which users fetch themselves."""

import io
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from experiments.errors import InputError, at
from experiments.functions.cec.cec2013 import DESIGNS, Design
from experiments.paths import user_path

_WHERE = (
    "Get the folder cec2013lsgo/cdatafiles of https://github.com/dmolina/cec2013lsgo (F1-xopt.txt, ...) or the "
    "datafiles folder of the authors' MATLAB package (f01.mat, ...), and name it in CCPSO_CEC2013_DATA or as "
    "cec2013_data in the experiment file"
)
_SIZES = (25, 50, 100)


def read_data(name: str, folder: str | os.PathLike[str] | None) -> dict[str, Floats]:
    """One function's arrays, from either official layout."""
    folder = folder or os.environ.get("CCPSO_CEC2013_DATA")
    if not folder:
        raise InputError(f"{name} needs the CEC'2013 data, which is not ours to ship. {_WHERE}")
    number, design, root = int(name.rpartition("f")[2]), DESIGNS[name], user_path(folder)
    shapes = _shapes(design)
    for place in (root, root / "datafiles", root / "cdatafiles", root / "cec2013lsgo" / "cdatafiles"):
        if (matlab := place / f"f{number:02}.mat").is_file():
            with at(str(matlab)):
                return _checked(_read_matlab(matlab), design)
        if (place / f"F{number}-xopt.txt").is_file():
            with at(str(place / f"F{number}-*.txt")):
                return _checked({key: _read_text(place / f"F{number}-{key}.txt") for key in shapes}, design)
    raise InputError(f"{root} holds neither f{number:02}.mat nor F{number}-xopt.txt. {_WHERE}")


def pack(data: Mapping[str, Floats]) -> dict[str, bytes]:
    """Bytes that depend on the numbers alone, not on the layout they came from."""
    return {key: array.astype("<f8").tobytes(order="C") for key, array in data.items()}


def unpack(name: str, files: Mapping[str, bytes]) -> dict[str, Floats]:
    return {
        key: np.frombuffer(files[key], "<f8").reshape(shape).copy() for key, shape in _shapes(DESIGNS[name]).items()
    }


def _shapes(design: Design) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"xopt": (1000 if design.conflicting else design.dimension,)}
    if design.groups:
        shapes |= {"p": (design.dimension,), "s": (design.groups,), "w": (design.groups,)}
        shapes |= {f"R{size}": (size, size) for size in _SIZES}
    return shapes


def _read_matlab(path: Path) -> Mapping[str, Floats]:
    from scipy.io import loadmat  # Only the driver reads files; workers need only NumPy.

    try:
        arrays: Mapping[str, Floats] = loadmat(io.BytesIO(path.read_bytes()))
    except Exception as error:  # loadmat raises many kinds on a damaged file.
        raise ValueError(f"cannot read it ({error}); fetch it again") from None
    return arrays


def _read_text(path: Path) -> Floats:
    try:
        return np.array(path.read_text(encoding="utf-8-sig").replace(",", " ").split(), dtype=np.float64)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot read {path.name} ({error}); fetch it again") from None


def _checked(found: Mapping[str, Floats], design: Design) -> dict[str, Floats]:
    def require(holds: object, complaint: str) -> None:
        if not holds:
            raise ValueError(f"{complaint}; fetch the data again")

    data = {}
    for key, shape in _shapes(design).items():
        require(key in found, f"{key} is missing")
        array = np.asarray(found[key], dtype=np.float64)
        require(array.size == np.prod(shape), f"{key} has {array.size} numbers, expected {np.prod(shape)}")
        require(np.isfinite(array).all(), f"{key} is not finite")
        data[key] = array.reshape(shape)
    require(
        np.abs(data["xopt"] + (design.base == "rosenbrock")).max() <= design.limit, "the optimum is outside the box"
    )
    if design.groups:
        require((np.sort(data["p"]) == np.arange(1, design.dimension + 1)).all(), "p is not a permutation from 1")
        grouped = 300 if design.tail else 1000
        require(np.isin(data["s"], _SIZES).all() and data["s"].sum() == grouped, "s does not hold the group sizes")
        require((data["w"] > 0).all(), "w is not positive")
        for size in _SIZES:
            rotation = data[f"R{size}"]
            require(np.allclose(rotation @ rotation.T, np.eye(size), atol=1e-6), f"R{size} is not a rotation")
    return data
