"""Named arrays: reading them from MATLAB's and Octave's files, checking them, and packing them for a worker."""

import codecs
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from algorithms.arrays import Floats

Shapes: TypeAlias = Mapping[str, tuple[int, ...]]


def read_matlab(path: Path) -> Mapping[str, Floats]:
    """Return the arrays in a .mat file, which may be MATLAB's binary format or Octave's text."""
    from scipy.io import loadmat  # Only the driver reads files; workers need only NumPy.

    try:
        content = path.read_bytes()
        if content.removeprefix(codecs.BOM_UTF8).lstrip().startswith((b"#", b"%")):
            return _parse_octave(content.decode("latin-1"))
        return dict(loadmat(io.BytesIO(content)))
    except Exception as error:  # loadmat raises many kinds on a damaged file.
        raise ValueError(f"cannot read it ({error}); fetch it again") from None


def _parse_octave(text: str) -> dict[str, Floats]:
    """Parse Octave's text format, in which each array follows comment lines that begin with `# name:`."""
    if not text.endswith(("\n", "\r")):
        raise ValueError("it ends within a line")
    arrays = {}
    for name, body in re.findall(r"[#%] name: *(\w+)(.*?)(?=[#%] name:|\Z)", text, re.DOTALL):
        numbers = np.array(re.sub(r"[#%][^\r\n]*", "", body).split(), dtype=np.float64)
        if dimensions := re.search(r"ndims: *(\d+)", body):  # Then the shape comes first, and the rest by column.
            ndim = int(dimensions[1])
            shape = numbers[:ndim].astype(int)
            numbers = numbers[ndim:].reshape(shape, order="F")
        arrays[name] = numbers
    return arrays


def require(holds: object, complaint: str) -> None:
    """Raise ValueError with the complaint about the data, unless `holds` is true."""
    if not holds:
        raise ValueError(f"{complaint}; fetch the data again")


def in_shape(found: Mapping[str, Floats], shapes: Shapes) -> dict[str, Floats]:
    """Return the arrays that `shapes` names, reshaped. Each must be there, of the right size, and finite."""
    data = {}
    for key, shape in shapes.items():
        require(key in found, f"{key} is missing")
        array = np.asarray(found[key], dtype=np.float64)
        require(array.size == np.prod(shape), f"{key} has {array.size} numbers, expected {np.prod(shape)}")
        require(np.isfinite(array).all(), f"{key} is not finite")
        data[key] = array.reshape(shape)
    return data


def require_permutation(p: Floats) -> None:
    """Raise ValueError unless `p` holds each of the numbers from 1 to its length."""
    require((np.sort(p) == np.arange(1, len(p) + 1)).all(), "p is not a permutation from 1")


def require_rotation(name: str, matrix: Floats) -> None:
    """Raise ValueError unless the matrix is orthogonal, to the digits that text files keep."""
    require(np.allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-6), f"{name} is not a rotation")


def pack(data: Mapping[str, Floats]) -> dict[str, bytes]:
    """Return the arrays as bytes. Those count in run ids, so they depend on the numbers and not on the file format."""
    return {key: array.astype("<f8").tobytes(order="C") for key, array in data.items()}


def unpack(files: Mapping[str, bytes], shapes: Shapes) -> dict[str, Floats]:
    """Return the arrays that `pack` was given."""
    return {key: np.frombuffer(files[key], "<f8").reshape(shape).copy() for key, shape in shapes.items()}
