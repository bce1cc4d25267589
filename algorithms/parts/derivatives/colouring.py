"""Grouping the columns of a sparse Jacobian, so that one evaluation gives a whole group (Curtis, Powell and Reid)."""

import numpy as np
from scipy import sparse

from algorithms.arrays import Flags, Indices

NARROW_WIDTH = 8
"""A row with no more entries than this is narrow: it is neither tested further nor set aside."""
_FEW_ROWS = (3, 0.03)
"""How many rows may be set aside as dense: this number or this fraction of all, whichever is more."""
_DENSE_RATIO = 4.0
"""One of the widest rows is dense if it has this many times the entries of the widest of the others."""
MAX_ENTRIES = 20_000_000
"""The most entries that a Jacobian may have."""


def colour_columns(pattern: sparse.csr_array, most: int) -> Indices | None:
    """Return a colour from 0 for each column, so that no row has two of a colour. None if it takes over `most`."""
    fewest = np.diff(pattern.indptr).max(initial=1)
    if fewest > most:
        return None
    columns = pattern.tocsc()
    in_order = np.arange(columns.shape[1])
    longest_first = np.argsort(-np.diff(columns.indptr), kind="stable")
    best = None
    for order in (in_order, longest_first):  # The first is optimal for a band.
        colours = _colour_greedily(columns, order, most)
        if colours is not None:
            best = colours
            most = int(colours.max())
        if most < fewest:
            break
    return best


def _colour_greedily(columns: sparse.csc_array, order: Indices, most: int) -> Indices | None:
    colours = np.empty(columns.shape[1], np.intp)
    colours_in_row = [0] * columns.shape[0]  # Each is a set, as the bits of an integer.
    for column in order.tolist():
        rows = columns.indices[columns.indptr[column] : columns.indptr[column + 1]].tolist()
        taken = 0
        for row in rows:
            taken |= colours_in_row[row]
        lowest_free_bit = ~taken & (taken + 1)
        if lowest_free_bit.bit_length() > most:
            return None
        colours[column] = lowest_free_bit.bit_length() - 1
        for row in rows:
            colours_in_row[row] |= lowest_free_bit
    return colours


def ordinary_rows(widths: Indices) -> Indices:
    """Return all rows but the few widest, from narrow to wide. A row's width is its number of entries."""
    number, share = _FEW_ROWS
    few = min(max(number, int(share * len(widths))), len(widths) // 4)
    return np.argsort(widths, kind="stable")[: len(widths) - few]


def dense_rows(widths: Indices) -> Flags:
    """Return which rows are among the few widest, and so much wider than the rest that they spoil the colouring."""
    widest_ordinary = widths[ordinary_rows(widths)[-1]]
    return np.asarray(widths > max(_DENSE_RATIO * widest_ordinary, NARROW_WIDTH))
