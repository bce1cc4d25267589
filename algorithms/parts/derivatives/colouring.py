"""Grouping the columns of a sparse Jacobian, so that one evaluation gives a whole group (Curtis, Powell and Reid)."""

import numpy as np
from scipy import sparse

from algorithms.arrays import Flags, Indices
from algorithms.parts.derivatives.settings import DerivativeSettings

NO_COLOUR = -1
"""The colour of a variable that is never moved."""


def colour_columns(pattern: sparse.csr_array, is_free: Flags, most: int) -> Indices | None:
    """Return a colour from 0 for each free column, so that no row has two of a colour. None if it takes over `most`."""
    fewest = np.diff(pattern.indptr).max(initial=1)
    if fewest > most:
        return None
    columns = pattern.tocsc()
    in_order = np.flatnonzero(is_free)
    longest_first = in_order[np.argsort(-np.diff(columns.indptr)[in_order], kind="stable")]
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
    colours = np.full(columns.shape[1], NO_COLOUR)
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


def ordinary_rows(widths: Indices, settings: DerivativeSettings) -> Indices:
    """Return all rows but the few widest, from narrow to wide. A row's width is its number of entries."""
    number, share = settings.few_rows
    few = min(max(number, int(share * len(widths))), len(widths) // 4)
    return np.argsort(widths, kind="stable")[: len(widths) - few]


def dense_rows(widths: Indices, settings: DerivativeSettings) -> Flags:
    """Return which rows are among the few widest, and so much wider than the rest that they spoil the colouring."""
    widest_ordinary = widths[ordinary_rows(widths, settings)[-1]]
    return np.asarray(widths > max(settings.dense_ratio * widest_ordinary, settings.narrow_width))
