"""Learning which variables may reach which outputs, by moving many variables at once.

An output that stays unchanged depends on none of the variables that moved. Every pair of an output and a variable
begins as a candidate, and tests only remove candidates. False ones cost evaluations later, but no accuracy.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import sparse

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.derivatives.colouring import ordinary_rows
from algorithms.parts.derivatives.settings import DerivativeSettings

_WORD_BITS = 64


class TooLargeError(Exception):
    """The Jacobian, or the search for its pattern, would take too much memory."""


class GroupTests:
    """The candidates of some rows, and the tests that narrow them down.

    Args:
        unchanged_by: takes a row of flags per test, which says what to move, and returns a row of flags per test,
            which says what outputs stayed unchanged. A failed test leaves none unchanged.
    """

    def __init__(
        self, unchanged_by: Callable[[Flags], Flags], rows: int, columns: int, settings: DerivativeSettings
    ) -> None:
        if rows * columns > settings.max_candidates:
            raise TooLargeError(f"{rows:,} outputs of {columns:,} variables are too many to test")
        self._unchanged_by = unchanged_by
        self._columns = columns
        self._settings = settings
        self._bits = np.tile(_packed(np.ones(columns, dtype=bool)), (rows, 1))
        self._widths: Indices = np.full(rows, columns)

    def run(self, rng: Generator) -> sparse.csr_array:
        """Test for as long as that saves more evaluations than it costs, and return the candidates that are left."""
        if self._columns >= self._settings.min_tested_variables:
            self._test_neighbours()
            self._test_random_subsets(rng)
        return self._candidates()

    def _test_neighbours(self) -> None:
        """Locate the rows whose variables are neighbours in index, by bisection of all rows at once.

        Each pair of tests moves the variables with a 0, and those with a 1, in one bit of their position's Gray code.
        Neighbours differ in only one bit, so a run of them is ambiguous in few.
        """
        levels = (self._columns - 1).bit_length()
        positions = (np.arange(self._columns) << levels) // self._columns
        codes = positions ^ (positions >> 1)
        for level in reversed(range(levels)):
            if self._are_narrow():
                return
            before = self._widths.copy()
            has_bit = (codes >> level) & 1 == 1
            self._test(np.array([has_bit, ~has_bit]))
            if self._removed_share(before) < self._settings.min_halving_gain:
                return

    def _test_random_subsets(self, rng: Generator) -> None:
        settings = self._settings
        share = settings.first_test_share
        removed_shares: list[float] = []
        for _ in range(int(settings.max_test_share * self._columns)):
            size = round(share * self._columns)
            if self._are_narrow() or size <= settings.min_test_size:
                return
            before = self._widths.copy()
            is_moved = rng.permutation(self._columns) < size
            is_unchanged = self._test(is_moved[None])[0]

            # The wide rows decide the number of colours, so the size of the tests is fitted to them.
            rows = ordinary_rows(self._widths, settings)
            unchanged_share = np.average(is_unchanged[rows], weights=np.square(before[rows] + 1.0))
            if not removed_shares and unchanged_share < settings.unchanged_target / settings.blind_shrinkage:
                share /= settings.blind_shrinkage
                continue
            share = min(share * math.exp(unchanged_share - settings.unchanged_target), 0.5)
            removed_shares.append(self._removed_share(before))
            latest = removed_shares[-settings.test_window :]
            if len(latest) >= settings.test_window // 2 and not self._would_repay(float(np.mean(latest))):
                return

    def _test(self, is_moved: Flags) -> Flags:
        is_unchanged = self._unchanged_by(is_moved)
        for moved, unchanged in zip(is_moved, is_unchanged, strict=True):
            remaining = self._bits[unchanged] & ~_packed(moved)
            self._bits[unchanged] = remaining
            self._widths[unchanged] = np.bitwise_count(remaining).sum(axis=1)
        return is_unchanged

    def _are_narrow(self) -> bool:
        return bool(self._widths[ordinary_rows(self._widths, self._settings)[-1]] <= self._settings.narrow_width)

    def _removed_share(self, before: Indices) -> float:
        """Return the fraction of their candidates that the rows have lost, with most weight on the wide ones."""
        rows = ordinary_rows(self._widths, self._settings)
        return 1 - float(self._widths[rows] @ before[rows]) / max(float(before[rows] @ before[rows]), 1.0)

    def _would_repay(self, removed_per_test: float) -> bool:
        """Return whether some number of further tests is forecast to save more colours than that number."""
        widths = self._widths[ordinary_rows(self._widths, self._settings)].astype(float)
        tests = np.arange(self._columns)
        kept = (1 - removed_per_test) ** tests
        # A column shares rows with `degrees` others, and a random graph takes about degree / ln(degree) colours.
        degrees: Floats = widths @ widths / self._columns * kept**2
        colours = np.clip(degrees / np.log(degrees + math.e), widths[-1] * kept, self._columns)
        return bool((tests + colours).argmin() > 0)

    def _candidates(self) -> sparse.csr_array:
        if self._widths.sum() > self._settings.max_entries:
            raise TooLargeError(f"the Jacobian may have {self._widths.sum():,} entries")
        rows_at_once = max(self._settings.batch_numbers // self._columns, 1)
        blocks = []
        for first in range(0, len(self._bits), rows_at_once):
            words = self._bits[first : first + rows_at_once]
            blocks.append(sparse.csr_array(np.unpackbits(words.view(np.uint8), axis=1, count=self._columns) == 1))
        return sparse.vstack(blocks, format="csr")


def _packed(flags: Flags) -> NDArray[np.uint64]:
    return np.packbits(np.pad(flags, (0, -len(flags) % _WORD_BITS))).view(np.uint64)
