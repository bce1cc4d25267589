"""Rosenbrock's function: a sum over links between neighbouring variables."""

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.objective import Context
from experiments.functions.parts.termwise import Formula, Remainder


def _links(left: Floats, right: Floats) -> Floats:
    """Return the terms that join neighbouring variables. Their two summands are called valley and slope."""
    return 100 * (right - left * left) ** 2 + (left - 1) ** 2


class Rosenbrock(Formula):
    """Σ 100 (z[i + 1] - z[i]²)² + (z[i] - 1)²"""

    def compute(self, z: Floats) -> Floats:
        # Flat arrays are quicker than strided ones. The link from a row's end to the next row is then left out.
        flat = z.ravel()
        bends = flat * flat
        bends[:-1] -= flat[1:]
        valley = bends.reshape(z.shape)[:, :-1]
        slope = (z - 1)[:, :-1]
        return 100 * np.vecdot(valley, valley) + np.vecdot(slope, slope)  # type: ignore[no-any-return]

    def context(self, x: Floats) -> Context:
        return _RosenbrockContext(x)


class _RosenbrockContext(Context):
    """Computes only the links that touch the group. Link i joins variables i and i + 1.

    Each array has a spare last entry, reached as index n or -1. It stands in for the neighbours that the two ends lack.
    """

    def __init__(self, x: Floats) -> None:
        self._x = np.append(x, 0.0)
        self._real = np.append(np.ones(len(x) - 1), [0.0, 0.0])
        """1 for a link that exists, and 0 for those to the spare entry."""
        self._rest = Remainder(np.append(_links(x[:-1], x[1:]), [0.0, 0.0]))
        self._place = np.full(len(x) + 1, -1)
        """Scratch space for each variable's index in the group. It is -1 everywhere between calls."""

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        z = blocks.T
        before = group - 1
        after = group + 1
        self._place[group] = np.arange(len(group))
        next_place = self._place[after]
        follows_outsider = self._place[before] < 0
        self._place[group] = -1

        # Each member's link to the next variable, which may be a member too.
        inner = (next_place >= 0).nonzero()[0]
        squares = z * z
        valley = squares - self._x[after][:, None]
        valley[inner] = squares[inner] - z[next_place[inner]]
        valley *= valley
        slope = np.subtract(z, 1, out=squares)
        slope *= slope
        real = self._real[group]
        values: Floats = (100 * real) @ valley + real @ slope

        # The link that leads to a member from a variable outside the group.
        left = self._x[before]
        real = self._real[before] * follows_outsider
        np.subtract(z, (left * left)[:, None], out=valley)
        valley *= valley
        values += (100 * real) @ valley
        values += real @ (left - 1) ** 2 + self._rest.without(np.concatenate((before, group)))
        return values

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._x[group] = block
        touched = np.concatenate((group - 1, group))
        self._rest.terms[touched] = _links(self._x[touched], self._x[touched + 1]) * self._real[touched]

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        before, after = self._rest.before_and_after()
        values: Floats = before[np.maximum(variables - 1, 0)] + after[variables + 1]
        values += _links(self._x[variables - 1], targets) * self._real[variables - 1]
        values += _links(targets, self._x[variables + 1]) * self._real[variables]
        return values
