"""A weighted sum of functions, each of its own subset of the variables. The subsets may overlap."""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.objective import Context, Objective
from experiments.functions.parts.termwise import Remainder


@dataclass(frozen=True)
class Part:
    """One summand: `weight` times `function` of these variables. The CEC reports call it a subcomponent."""

    variables: Indices
    weight: float
    function: Objective

    def values(self, points: Floats) -> Floats:
        """Return the summand for each whole point."""
        return self.weight * self.function.values(points.take(self.variables, axis=1))


class Composite(Objective):
    """The sum of its parts."""

    def __init__(self, parts: list[Part], dimension: int) -> None:
        self.parts = parts
        self.places = np.full((len(parts), dimension), -1)
        """`places[p, v]` is the index of variable v among the variables of part p, or -1 if it is none of them."""
        for places, part in zip(self.places, parts, strict=True):
            places[part.variables] = np.arange(len(part.variables))

    def values(self, points: Floats) -> Floats:
        return sum((part.values(points) for part in self.parts), np.zeros(len(points)))

    def context(self, x: Floats) -> Context:
        return _CompositeContext(self, x)


class _CompositeContext(Context):
    """Evaluates only the parts that the group touches, each in its own context."""

    def __init__(self, function: Composite, x: Floats) -> None:
        self._function = function
        self._contexts = [part.function.context(x[part.variables]) for part in function.parts]
        self._rest = Remainder(np.concatenate([part.values(x[None]) for part in function.parts]))
        self._latest: list[tuple[int, Indices, Indices, Floats]] = []
        """For `adopt`: each part that the latest batch touched, with its `inner`, `columns` and `values`."""

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        places = self._function.places.take(group, axis=1)
        members = places >= 0
        touched = np.flatnonzero(members.any(axis=1))
        total = np.full(len(blocks), self._rest.without(touched))
        self._latest = []
        for number in touched.tolist():
            columns = members[number].nonzero()[0]  # The columns of `blocks` that belong to this part,
            inner = places[number][columns]  # and the same variables in the part's own numbering.
            values = self._function.parts[number].weight * self._contexts[number].replaced(inner, blocks[:, columns])
            self._latest.append((number, inner, columns, values))
            total += values
        return total

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        for number, inner, columns, values in self._latest:
            self._contexts[number].adopt(inner, block[columns], row)
            self._rest.terms[number] = values[row]

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        places = self._function.places.take(variables, axis=1)
        members = places >= 0
        total: Floats = self._rest.terms @ ~members  # For each variable, the sum of the parts that lack it.
        for number in np.flatnonzero(members.any(axis=1)).tolist():
            rows = members[number].nonzero()[0]
            values = self._contexts[number].probed(places[number][rows], targets[rows])
            total[rows] += self._function.parts[number].weight * values
        return total
