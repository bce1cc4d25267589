"""A function of variables that are each transformed on their own first: shifted, or distorted."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.objective import Context, Objective
from experiments.functions.parts.termwise import ALL, Formula, Variables

Map: TypeAlias = Callable[[Floats, Variables], Floats]
"""A transformation of each variable by itself. It takes rows, and the variables that their columns stand for."""


class Mapped(Formula):
    """The function outer(transform(x))."""

    def __init__(self, outer: Objective, dimension: int, transform: Map) -> None:
        super().__init__(dimension)
        self.outer = outer
        self.transform = transform

    def compute(self, z: Floats) -> Floats:
        return self.outer.values(self.transform(z, ALL))

    def context(self, x: Floats) -> Context:
        return _MappedContext(self.outer.context(self.transform(x[None], ALL)[0]), self.transform)


def shifted(outer: Objective, shift: Floats) -> Mapped:
    """Return the function outer(x - shift)."""
    return Mapped(outer, len(shift), partial(_subtract, shift))


def _subtract(shift: Floats, x: Floats, at: Variables) -> Floats:
    return x - shift[at]


class _MappedContext(Context):
    """Transforms only the group's variables, and passes them to the outer function's context."""

    def __init__(self, outer: Context, transform: Map) -> None:
        self._outer = outer
        self._transform = transform

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        self._latest = self._transform(blocks, group)
        return self._outer.replaced(group, self._latest)

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._outer.adopt(group, self._latest[row], row)

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        return self._outer.probed(variables, self._transform(targets[None], variables)[0])
