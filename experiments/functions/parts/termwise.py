"""Functions built from sums of one term per variable."""

import operator
from abc import abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.objective import Context, Objective

Variables: TypeAlias = Indices | slice
"""Which variables the columns of an array stand for."""
ALL = slice(None)

_NUMBERS_IN_CACHE = 16_000
"""A batch is evaluated in pieces of about this many numbers, so that the temporaries stay in the CPU's cache."""
_MOST_SCALED_GROUPS = 40
"""With more groups, scaling a point by a matrix product is slower than scaling each variable."""


def split_by_group(x: Floats, owner: Indices, most_groups: int) -> Floats | None:
    """Return a row for each group, holding x's values in its variables and zeros elsewhere.

    `weights @ rows` is then x with each group scaled by its weight. Returns None for more than `most_groups` groups.
    """
    count = int(owner.max()) + 1
    if count > most_groups:
        return None
    rows = np.zeros((count, len(x)))
    rows[owner, np.arange(len(x))] = x
    return rows


class Formula(Objective):
    """A function of `dimension` variables, computed a few rows at a time so that the work stays in cache."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self._ones = np.ones(dimension)

    @abstractmethod
    def compute(self, z: Floats) -> Floats:
        """Return the value of each row."""

    def values(self, points: Floats) -> Floats:
        step = max(1, _NUMBERS_IN_CACHE // self.dimension)
        if len(points) <= step:
            return self.compute(points)
        return np.concatenate([self.compute(points[first : first + step]) for first in range(0, len(points), step)])

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        by_group = split_by_group(x, owner, _MOST_SCALED_GROUPS)
        if by_group is None:
            return super().scaling(x, owner, place)
        return lambda weights: self.values(weights[:, : len(by_group)] @ by_group)

    def row_sums(self, terms: Floats) -> Floats:
        """Return the sum of each row, as a matrix product, which is quicker than `sum`."""
        return terms.dot(self._ones[: terms.shape[1]])  # type: ignore[no-any-return]


class Termwise(Formula):
    """A function of one or more sums, each of which has a term for each variable: `finish(sum(terms), ...)`."""

    @abstractmethod
    def terms(self, z: Floats, at: Variables) -> Sequence[Floats]:
        """Return each sum's terms, in an array shaped like `z`. The columns of `z` are the variables `at`."""

    def quick_sums(self, z: Floats, at: Variables) -> Sequence[Floats] | None:
        """Return each sum for each row without computing its terms, or None where that would be no quicker."""
        return None

    def finish(self, *sums: Floats) -> Floats:
        """Return the function's values, given its sums."""
        return sums[0]

    def compute(self, z: Floats) -> Floats:
        sums = self.quick_sums(z, ALL)
        if sums is None:
            sums = [self.row_sums(terms) for terms in self.terms(z, ALL)]
        return self.finish(*sums)

    def context(self, x: Floats) -> Context:
        return _TermwiseContext(self, x)


class Remainder:
    """The terms at the context vector, and their sum outside a group of variables.

    That sum is taken afresh each time, since subtracting from a running total loses all digits near the optimum.
    """

    def __init__(self, terms: Floats) -> None:
        self.terms = terms
        self._included = np.ones(terms.shape[-1])

    def without(self, group: Indices) -> Floats:
        """Return the sum of the terms that are not in `group`."""
        self._included[group] = 0
        sums: Floats = self.terms.dot(self._included)
        self._included[group] = 1
        return sums

    def before_and_after(self) -> tuple[Floats, Floats]:
        """Return, for each i from 0 to the number of terms, the sums of `terms[:i]` and of `terms[i:]`."""
        before, after = np.zeros((2, *self.terms.shape[:-1], self.terms.shape[-1] + 1))
        self.terms.cumsum(axis=-1, out=before[..., 1:])
        self.terms[..., ::-1].cumsum(axis=-1, out=after[..., -2::-1])
        return before, after


class _TermwiseContext(Context):
    """Computes only the group's terms, and adds the context vector's for the other variables."""

    def __init__(self, formula: Termwise, x: Floats) -> None:
        self._formula = formula
        self._rest = Remainder(np.concatenate(formula.terms(x[None], ALL)))
        self._latest_terms: Sequence[Floats] = ()
        """Those of the latest batch, for `adopt`. There are none if `quick_sums` answered."""

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        formula = self._formula
        self._latest_terms = ()
        sums = formula.quick_sums(blocks, group)
        if sums is None:
            self._latest_terms = formula.terms(blocks, group)
            sums = [formula.row_sums(terms) for terms in self._latest_terms]
        return formula.finish(*map(operator.add, sums, self._rest.without(group).tolist()))

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        if not self._latest_terms:
            self._latest_terms = self._formula.terms(block[None], group)
            row = 0
        for number, terms in enumerate(self._latest_terms):
            self._rest.terms[number][group] = terms[row]

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        before, after = self._rest.before_and_after()
        others = before.take(variables, axis=1) + after.take(variables + 1, axis=1)
        changed = np.concatenate(self._formula.terms(targets[None], variables))
        return self._formula.finish(*(others + changed))
