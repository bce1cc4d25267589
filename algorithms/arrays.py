"""Names for the array types used throughout."""

import hashlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Groups: TypeAlias = list[Indices]
"""Each group is an array of the indices of its variables."""
Scorer: TypeAlias = Callable[[Floats], Floats]
"""A function that takes one candidate per row and returns one value per row."""

_DIGEST_BYTES = 8


def digest_of(point: Floats) -> bytes:
    """Return a few bytes that differ for points which differ in any bit. Checkpoints store them."""
    return hashlib.blake2b(point.tobytes(), digest_size=_DIGEST_BYTES).digest()


def standard_deviation(values: Floats) -> float:
    """Return the sample standard deviation of finite values, also where their squares would overflow."""
    unit = float(np.abs(values).max()) or 1.0
    return unit * float((values / unit).std(ddof=1))
