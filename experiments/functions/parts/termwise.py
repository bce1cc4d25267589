"""Functions built from sums of one term per variable."""

import operator
from abc import abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.objective import Context, Objective

Variables: TypeAlias = Indices | slice
ALL = slice(None)

_CACHE_SIZED = 16_000


def group_parts(x: Floats, owner: Indices, most: int = 40) -> Floats | None:
    """A row per group, holding its variables and zeros: `weights @ parts` scales `x`. None if that would be slow."""
    if (count := int(owner.max()) + 1) > most:
        return None
    parts = np.zeros((count, len(x)))
    parts[owner, np.arange(len(x))] = x
    return parts


class Formula(Objective):
    """A function of `dimension` variables, computed a few rows at a time so that the work stays in cache."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self._ones = np.ones(dimension)

    @abstractmethod
    def compute(self, z: Floats) -> Floats: ...

    def values(self, points: Floats) -> Floats:
        step = max(1, _CACHE_SIZED // self.dimension)
        if len(points) <= step:
            return self.compute(points)
        return np.concatenate([self.compute(points[first : first + step]) for first in range(0, len(points), step)])

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        if (parts := group_parts(x, owner)) is None:
            return super().scaling(x, owner, place)
        return lambda weights: self.values(weights[:, : len(parts)] @ parts)

    def row_sums(self, terms: Floats) -> Floats:
        return terms.dot(self._ones[: terms.shape[1]])  # type: ignore[no-any-return]  # BLAS beats sum() here.


class Termwise(Formula):
    @abstractmethod
    def terms(self, z: Floats, at: Variables) -> Sequence[Floats]:
        """One array shaped like `z` for each sum. The columns of `z` are the variables `at`."""

    def quick_sums(self, z: Floats, at: Variables) -> Sequence[Floats] | None:
        """The sums of each row's terms, if there is a quicker way to them than through the terms."""
        return None

    def finish(self, *sums: Floats) -> Floats:
        return sums[0]

    def compute(self, z: Floats) -> Floats:
        return self.finish(*(self.quick_sums(z, ALL) or [self.row_sums(terms) for terms in self.terms(z, ALL)]))

    def context(self, x: Floats) -> Context:
        return _TermwiseContext(self, x)


class Remainder:
    """Sums the context's terms outside a group afresh: subtracting from a running total cancels near the optimum."""

    def __init__(self, terms: Floats) -> None:
        self.terms = terms
        self._included = np.ones(terms.shape[-1])

    def without(self, group: Indices) -> Floats:
        self._included[group] = 0
        sums: Floats = self.terms.dot(self._included)
        self._included[group] = 1
        return sums

    def before_and_after(self) -> tuple[Floats, Floats]:
        """For each place and one past the last: the sum of the terms before it, and that of those from it on."""
        before, after = np.zeros((2, *self.terms.shape[:-1], self.terms.shape[-1] + 1))
        self.terms.cumsum(axis=-1, out=before[..., 1:])
        self.terms[..., ::-1].cumsum(axis=-1, out=after[..., -2::-1])
        return before, after


class _TermwiseContext(Context):
    def __init__(self, formula: Termwise, x: Floats) -> None:
        self._formula = formula
        self._rest = Remainder(np.concatenate(formula.terms(x[None], ALL)))
        self._latest: Sequence[Floats] = ()

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        formula = self._formula
        self._latest = ()
        if (sums := formula.quick_sums(blocks, group)) is None:
            self._latest = formula.terms(blocks, group)
            sums = [formula.row_sums(terms) for terms in self._latest]
        return formula.finish(*map(operator.add, sums, self._rest.without(group).tolist()))

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        if not self._latest:
            self._latest, row = self._formula.terms(block[None], group), 0
        for number, terms in enumerate(self._latest):
            self._rest.terms[number][group] = terms[row]

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        before, after = self._rest.before_and_after()
        others = before.take(variables, axis=1) + after.take(variables + 1, axis=1)
        return self._formula.finish(*(others + np.concatenate(self._formula.terms(targets[None], variables))))
