"""Functions of a linear image of the point: rotations, and Quadric's running sums."""

from abc import abstractmethod

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.objective import Context, Objective
from experiments.functions.parts.formulas import Sphere
from experiments.functions.parts.termwise import group_parts


class Linear(Objective):
    """outer(image(x - shift))"""

    def __init__(self, outer: Objective, shift: Floats) -> None:
        self.outer, self.shift = outer, shift
        self._is_shifted = bool(shift.any())

    @abstractmethod
    def image(self, rows: Floats) -> Floats: ...

    def values(self, points: Floats) -> Floats:
        return self.outer.values(self.image(points - self.shift if self._is_shifted else points))

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        """Takes the image of each group's part once; a candidate's image is a weighted sum of those."""
        if (parts := group_parts(x, owner, most=min(len(x) // 4, 250))) is None:
            return super().scaling(x, owner, place)
        count, images = len(parts), self.image(np.vstack((parts, self.shift)))
        offset = images[count]
        too_near = 1e-8 * (offset @ offset)

        def score(weights: Floats) -> Floats:
            z = weights[:, :count] @ images[:count]
            if too_near:
                z -= offset
                if (near := np.vecdot(z, z) < too_near).any():  # Subtracting the shift has cancelled their digits.
                    z[near] = self.image(place(weights[near]) - self.shift)
            return self.outer.values(z)

        return score


class Rotated(Linear):
    def __init__(self, outer: Objective, matrix: Floats, shift: Floats) -> None:
        super().__init__(outer, shift)
        self.matrix = np.ascontiguousarray(matrix)

    def image(self, rows: Floats) -> Floats:
        return rows @ self.matrix

    def context(self, x: Floats) -> Context:
        return _RotatedContext(self, x)


class _RotatedContext(Context):
    """z = z_context + (block - context[group]) @ matrix[group]

    That sum carries the rounding of the context's image. So the image is made afresh about once a cycle, and a batch
    whose values fall far below the context's is computed in full.
    """

    def __init__(self, function: Rotated, x: Floats) -> None:
        self._function, self._x = function, x.copy()
        self._group, self._rows = b"", np.empty((0, len(x)))
        self._latest_z, self._latest_values = np.empty((0, len(x))), np.empty(0)
        self._refresh()

    def _refresh(self) -> None:
        self._z = self._function.image(self._x - self._function.shift)
        self._trusted_above = 1e-4 * float(self._function.outer.values(self._z[None])[0])
        self._moved = 0

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        function = self._function
        if len(self._latest_z) != len(blocks):
            self._latest_z = np.empty((len(blocks), len(self._x)))
        steps = np.ones((len(blocks), len(group) + 1), order="F")
        np.subtract(blocks, self._x[group], out=steps[:, :-1])
        values = function.outer.values(np.matmul(steps, self._rows_and_image(group), out=self._latest_z))
        if values.item(values.argmin()) < self._trusted_above:
            values = Objective.context(function, self._x).replaced(group, blocks)
        self._latest_values = values
        return values

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        function, values, step = self._function, np.empty(len(variables)), max(1, 100_000 // len(self._x))
        for some in (slice(first, first + step) for first in range(0, len(variables), step)):
            z = function.matrix.take(variables[some], axis=0)
            z *= (targets[some] - self._x[variables[some]])[:, None]
            z += self._z
            values[some] = function.outer.values(z)
        if (low := values < self._trusted_above).any():
            values[low] = Objective.context(function, self._x).probed(variables[low], targets[low])
        return values

    def _rows_and_image(self, group: Indices) -> Floats:
        """The group's rows of the matrix, with the context's image below them so that one product adds it in."""
        if (key := group.tobytes()) != self._group:
            if len(self._rows) != len(group) + 1:
                self._rows = np.empty((len(group) + 1, len(self._x)))
            self._function.matrix.take(group, axis=0, out=self._rows[:-1], mode="clip")
            self._group = key
        self._rows[-1] = self._z
        return self._rows

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._x[group] = block
        self._moved += len(group)
        value = self._latest_values.item(row)
        if self._moved >= len(self._x) or value < self._trusted_above:
            self._refresh()
        else:
            self._z = self._latest_z[row].copy()
            self._trusted_above = max(self._trusted_above, 1e-4 * value)


class Quadric(Linear):
    """The sum of the squared running sums: Schwefel's problem 1.2."""

    def __init__(self, shift: Floats) -> None:
        super().__init__(Sphere(len(shift)), shift)

    def image(self, rows: Floats) -> Floats:
        return rows.cumsum(axis=-1)

    def context(self, x: Floats) -> Context:
        return _QuadricContext(self.shift, x)


class _QuadricContext(Context):
    """Between two members of the group, a block raises every running sum by the same step.

    Over such a stretch, sum((p + step)²) = sum((p - mean)²) + length (mean + step)², and no term is negative.
    """

    def __init__(self, shift: Floats, x: Floats) -> None:
        self._shift, self._u = shift, x - shift

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        order = group.argsort()
        starts = group[order]
        lengths = np.append(starts[1:], len(self._u)) - starts
        sums = self._u.copy()
        sums[group] = 0
        sums.cumsum(out=sums)
        means = np.add.reduceat(sums, starts) / lengths
        sums[starts[0] :] -= means.repeat(lengths)

        steps = blocks.T.take(order, axis=0)
        steps -= self._shift[starts][:, None]
        lanes = steps if len(blocks) % 2 else steps.view(np.complex128)  # cumsum is scalar; this sums two at a time.
        lanes.cumsum(axis=0, out=lanes)
        steps += means[:, None]
        steps *= steps
        return lengths @ steps + sums @ sums  # type: ignore[no-any-return]

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._u[group] = block - self._shift[group]

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        sums = self._u.cumsum()
        total, tails = sums @ sums, sums[::-1].cumsum()[::-1]
        steps = targets - self._shift[variables] - self._u[variables]
        values: Floats = total + steps * (2 * tails[variables] + steps * (len(sums) - variables))
        for row in np.flatnonzero(values < 1e-3 * total):  # That sum has cancelled.
            values[row] = self.replaced(variables[row : row + 1], targets[None, row : row + 1]).item()
        return values
