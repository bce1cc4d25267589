"""Random rotations, drawn once for all the algorithms that meet an instance."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from threadpoolctl import ThreadpoolController

from algorithms.arrays import Floats
from experiments.grid.seeds import stream

_SMALLEST_CACHED_DIMENSION = 200
"""A smaller matrix is simply drawn again."""
_CACHE_BYTES = 260_000_000
_FEWEST_CACHED = 4
"""A matrix is cached only if this many of its size would fit."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def random_rotation(dimension: int, rng: Generator) -> Floats:
    """Return a uniformly random orthogonal matrix: the Q of a Gaussian matrix, with the signs of R's diagonal."""
    with _blas().limit(limits=1):  # The last bits of Q depend on the number of threads.
        q, r = np.linalg.qr(rng.standard_normal((dimension, dimension)))
    q *= np.sign(np.diag(r))
    return q


def rotation_of(base: str, dimension: int, seed: int, scratch: str = "") -> Floats:
    """Return the rotation of a function's instance. The workers of one machine cache it in the folder `scratch`."""
    matrix_bytes = 8 * dimension**2
    uses_cache = scratch and dimension >= _SMALLEST_CACHED_DIMENSION and _FEWEST_CACHED * matrix_bytes <= _CACHE_BYTES
    file = Path(scratch, f"rotation-{base}-{dimension}-{seed}.npy")
    if uses_cache:
        with suppress(OSError, ValueError, EOFError):
            return np.asarray(np.load(file))
    rotation = random_rotation(dimension, stream("rotation", base, dimension, seed))
    if uses_cache:
        with suppress(OSError):
            _save_atomically(rotation, file)
            _trim_cache(file.parent)
    return rotation


def _save_atomically(matrix: Floats, file: Path) -> None:
    unfinished = file.with_name(f"{os.getpid()}.npy")
    try:
        np.save(unfinished, matrix)
        unfinished.replace(file)
    finally:
        unfinished.unlink(missing_ok=True)


def _trim_cache(folder: Path) -> None:
    """Delete the oldest matrices, so that the rest fit `_CACHE_BYTES`."""
    stats = {file: file.stat() for file in folder.glob("rotation-*")}
    total = 0
    for file in sorted(stats, key=lambda file: (-stats[file].st_mtime, file)):
        total += stats[file].st_size
        if total > _CACHE_BYTES:
            file.unlink(missing_ok=True)
