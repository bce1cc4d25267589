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
from algorithms.parts.derivatives.colouring import MAX_ENTRIES, NARROW_WIDTH, ordinary_rows
from algorithms.parts.derivatives.steps import BATCH_NUMBERS
from algorithms.parts.proposals import Proposing

_MIN_TESTED_VARIABLES = 16
"""With fewer variables, moving them one at a time is the cheapest way to learn the pattern."""
_MIN_HALVING_GAIN = 0.2
"""Tests of neighbouring variables go on while each pair of them removes this fraction of the candidates."""
_FIRST_TEST_SHARE = 0.25
"""The fraction of the variables that the first random test moves."""
_BLIND_SHRINKAGE = 3.0
"""Until some row stays unchanged, each random test moves this many times fewer variables than the last."""
_MIN_TEST_SIZE = 2
"""The rows count as dense if tests of more variables than this change them all."""
_UNCHANGED_TARGET = 0.37
"""Tests are sized to leave this fraction of the rows unchanged. 1/e removes the most candidates."""
_TEST_WINDOW = 8
"""The worth of further tests is forecast from this many of the latest."""
_MAX_TEST_SHARE = 0.6
"""Random tests cost at most this many evaluations per variable."""
_MAX_CANDIDATES = 4_000_000_000
"""The most pairs of an output and a variable that group tests keep track of, at a bit each."""

_WORD_BITS = 64


class TooLargeError(Exception):
    """The Jacobian, or the search for its pattern, would take too much memory."""


class GroupTests:
    """The candidates of some rows, and the tests that narrow them down.

    Args:
        unchanged_by: takes a row of flags per test, which says what to move, and returns a row of flags per test,
            which says what outputs stayed unchanged. A failed test leaves none unchanged.
    """

    def __init__(self, unchanged_by: Callable[[Flags], Proposing[Flags]], rows: int, columns: int) -> None:
        if rows * columns > _MAX_CANDIDATES:
            raise TooLargeError(f"{rows:,} outputs of {columns:,} variables are too many to test")
        self._unchanged_by = unchanged_by
        self._columns = columns
        self._bits = np.tile(_packed(np.ones(columns, dtype=bool)), (rows, 1))
        self._widths: Indices = np.full(rows, columns)

    def run(self, rng: Generator) -> Proposing[sparse.csr_array]:
        """Test for as long as that saves more evaluations than it costs, and return the candidates that are left."""
        if self._columns >= _MIN_TESTED_VARIABLES:
            yield from self._test_neighbours()
            yield from self._test_random_subsets(rng)
        return self._candidates()

    def _test_neighbours(self) -> Proposing[None]:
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
            yield from self._test(np.array([has_bit, ~has_bit]))
            if self._removed_share(before) < _MIN_HALVING_GAIN:
                return

    def _test_random_subsets(self, rng: Generator) -> Proposing[None]:
        share = _FIRST_TEST_SHARE
        removed_shares: list[float] = []
        for _ in range(int(_MAX_TEST_SHARE * self._columns)):
            size = round(share * self._columns)
            if self._are_narrow() or size <= _MIN_TEST_SIZE:
                return
            before = self._widths.copy()
            is_moved = rng.permutation(self._columns) < size
            is_unchanged = (yield from self._test(is_moved[None]))[0]

            # The wide rows decide the number of colours, so the size of the tests is fitted to them.
            rows = ordinary_rows(self._widths)
            unchanged_share = np.average(is_unchanged[rows], weights=np.square(before[rows] + 1.0))
            if not removed_shares and unchanged_share < _UNCHANGED_TARGET / _BLIND_SHRINKAGE:
                share /= _BLIND_SHRINKAGE
                continue
            share = min(share * math.exp(unchanged_share - _UNCHANGED_TARGET), 0.5)
            removed_shares.append(self._removed_share(before))
            latest = removed_shares[-_TEST_WINDOW:]
            if len(latest) >= _TEST_WINDOW // 2 and not self._would_repay(float(np.mean(latest))):
                return

    def _test(self, is_moved: Flags) -> Proposing[Flags]:
        is_unchanged = yield from self._unchanged_by(is_moved)
        for moved, unchanged in zip(is_moved, is_unchanged, strict=True):
            remaining = self._bits[unchanged] & ~_packed(moved)
            self._bits[unchanged] = remaining
            self._widths[unchanged] = np.bitwise_count(remaining).sum(axis=1)
        return is_unchanged

    def _are_narrow(self) -> bool:
        return bool(self._widths[ordinary_rows(self._widths)[-1]] <= NARROW_WIDTH)

    def _removed_share(self, before: Indices) -> float:
        """Return the fraction of their candidates that the rows have lost, with most weight on the wide ones."""
        rows = ordinary_rows(self._widths)
        return 1 - float(self._widths[rows] @ before[rows]) / max(float(before[rows] @ before[rows]), 1.0)

    def _would_repay(self, removed_per_test: float) -> bool:
        """Return whether some number of further tests is forecast to save more colours than that number."""
        widths = self._widths[ordinary_rows(self._widths)].astype(float)
        tests = np.arange(self._columns)
        kept = (1 - removed_per_test) ** tests
        # A column shares rows with `degrees` others, and a random graph takes about degree / ln(degree) colours.
        degrees: Floats = widths @ widths / self._columns * kept**2
        colours = np.clip(degrees / np.log(degrees + math.e), widths[-1] * kept, self._columns)
        return bool((tests + colours).argmin() > 0)

    def _candidates(self) -> sparse.csr_array:
        if self._widths.sum() > MAX_ENTRIES:
            raise TooLargeError(f"the Jacobian may have {self._widths.sum():,} entries")
        rows_at_once = max(BATCH_NUMBERS // self._columns, 1)
        blocks = []
        for first in range(0, len(self._bits), rows_at_once):
            words = self._bits[first : first + rows_at_once]
            blocks.append(sparse.csr_array(np.unpackbits(words.view(np.uint8), axis=1, count=self._columns) == 1))
        return sparse.vstack(blocks, format="csr")


def _packed(flags: Flags) -> NDArray[np.uint64]:
    return np.packbits(np.pad(flags, (0, -len(flags) % _WORD_BITS))).view(np.uint64)
