"""Rosenbrock's function: a sum over links between neighbouring variables."""

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.objective import Context
from experiments.functions.parts.termwise import Formula, Remainder


def _links(left: Floats, right: Floats) -> Floats:
    return 100 * (right - left * left) ** 2 + (left - 1) ** 2


class Rosenbrock(Formula):
    def compute(self, z: Floats) -> Floats:
        # Flat arrays are quicker than strided ones. The link from a row's end to the next row is then left out.
        flat = z.ravel()
        bends = flat * flat
        bends[:-1] -= flat[1:]
        valley, slope = bends.reshape(z.shape)[:, :-1], (z - 1)[:, :-1]
        return 100 * np.vecdot(valley, valley) + np.vecdot(slope, slope)  # type: ignore[no-any-return]

    def context(self, x: Floats) -> Context:
        return _RosenbrockContext(x)


class _RosenbrockContext(Context):
    """Link i joins variables i and i + 1. A spare last entry stands in for the neighbours that the two ends lack."""

    def __init__(self, x: Floats) -> None:
        self._x = np.append(x, 0.0)
        self._real = np.append(np.ones(len(x) - 1), [0.0, 0.0])
        self._rest = Remainder(np.append(_links(x[:-1], x[1:]), [0.0, 0.0]))
        self._place = np.full(len(x) + 1, -1)

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        z, before, after = blocks.T, group - 1, group + 1
        self._place[group] = np.arange(len(group))
        next_place, follows_outsider = self._place[after], self._place[before] < 0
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
        left, real = self._x[before], self._real[before] * follows_outsider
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
