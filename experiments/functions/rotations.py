"""Random rotations, drawn once for all the algorithms that meet an instance."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from threadpoolctl import ThreadpoolController

from algorithms.arrays import Floats
from experiments.seeds import stream

_SMALLEST_KEPT = 200
_MOST_BYTES = 260_000_000


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def random_rotation(dimension: int, rng: Generator) -> Floats:
    """Uniform over the orthogonal matrices: the Q of a Gaussian matrix, with the signs of R's diagonal."""
    with _blas().limit(limits=1):  # The last bits of Q depend on the number of threads.
        q, r = np.linalg.qr(rng.standard_normal((dimension, dimension)))
    q *= np.sign(np.diag(r))
    return q


def rotation_of(base: str, dimension: int, seed: int, scratch: str = "") -> Floats:
    """The workers of one machine share the latest few through the folder `scratch`."""
    is_kept = scratch and dimension >= _SMALLEST_KEPT and 8 * dimension**2 <= _MOST_BYTES / 4
    file = Path(scratch, f"rotation-{base}-{dimension}-{seed}.npy")
    if is_kept:
        with suppress(OSError, ValueError, EOFError):
            return np.asarray(np.load(file))
    rotation = random_rotation(dimension, stream("rotation", base, dimension, seed))
    if is_kept:
        unfinished = file.with_name(f"{os.getpid()}.npy")
        with suppress(OSError):
            try:
                np.save(unfinished, rotation)
                unfinished.replace(file)
            finally:
                unfinished.unlink(missing_ok=True)
            _drop_the_oldest(file.parent)
    return rotation


def _drop_the_oldest(folder: Path) -> None:
    total = 0
    for _, size, file in sorted(
        (-each.stat().st_mtime, each.stat().st_size, each) for each in folder.glob("rotation-*")
    ):
        if (total := total + size) > _MOST_BYTES:
            file.unlink(missing_ok=True)
