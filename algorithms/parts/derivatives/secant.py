"""Updating a sparse Jacobian from a step that was taken anyway."""

import numpy as np
from scipy import sparse

from algorithms.arrays import Floats


def secant_update(jacobian: sparse.csr_array, step: Floats, change: Floats, sizes: Floats) -> sparse.csr_array:
    """Return the nearest matrix with the same entries that maps `step` to `change` (Schubert, 1970).

    For a dense matrix this is Broyden's update. Nearness is measured with each variable in units of its size.
    """
    rows = np.repeat(np.arange(jacobian.shape[0]), np.diff(jacobian.indptr))
    direction = np.divide(step, np.square(sizes), out=np.zeros(len(step)), where=step != 0)
    lengths = np.bincount(rows, (direction * step)[jacobian.indices], minlength=jacobian.shape[0])
    misses = change - jacobian @ step
    factors = np.divide(misses, lengths, out=np.zeros(len(misses)), where=lengths > 0)
    updated = jacobian.copy()
    updated.data += factors[rows] * direction[jacobian.indices]
    return updated
