"""Functions of a linear image of the point: rotations, and Quadric's running sums."""

from abc import abstractmethod

import numpy as np

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.objective import Context, Objective
from experiments.functions.parts.formulas import Sphere
from experiments.functions.parts.termwise import split_by_group

_MOST_SCALED_GROUPS = 250
_FEWEST_VARIABLES_PER_SCALED_GROUP = 4
"""With more or smaller groups than these two allow, taking each group's image gains nothing."""
_CANCELLED_SQUARE = 1e-8
"""An image whose squared length is below this fraction of the shift's has lost too many digits."""
_ROTATED_TRUST = 1e-4
"""A value below this fraction of the context vector's is computed in full."""
_QUADRIC_TRUST = 1e-3
"""The same for a change to one variable of Quadric."""
_NUMBERS_PER_PROBE_BATCH = 100_000


class Linear(Objective):
    """The function outer(image(x - shift)), where `image` is linear."""

    def __init__(self, outer: Objective, shift: Floats) -> None:
        self.outer = outer
        self.shift = shift
        self._is_shifted = bool(shift.any())

    @abstractmethod
    def image(self, rows: Floats) -> Floats:
        """Apply the linear map to each row."""

    def values(self, points: Floats) -> Floats:
        return self.outer.values(self.image(points - self.shift if self._is_shifted else points))

    def scaling(self, x: Floats, owner: Indices, place: Scorer) -> Scorer:
        """Take the image of each group's share of x once. A candidate's image is a weighted sum of those."""
        most_groups = min(len(x) // _FEWEST_VARIABLES_PER_SCALED_GROUP, _MOST_SCALED_GROUPS)
        by_group = split_by_group(x, owner, most_groups)
        if by_group is None:
            return super().scaling(x, owner, place)
        count = len(by_group)
        images = self.image(np.vstack((by_group, self.shift)))
        shift_image = images[count]
        too_near = _CANCELLED_SQUARE * (shift_image @ shift_image)

        def score(weights: Floats) -> Floats:
            z = weights[:, :count] @ images[:count]
            if too_near:  # It is 0 without a shift.
                z -= shift_image
                near = np.vecdot(z, z) < too_near
                if near.any():  # Subtracting the shift has cancelled their digits.
                    z[near] = self.image(place(weights[near]) - self.shift)
            return self.outer.values(z)

        return score


class Rotated(Linear):
    """The function outer((x - shift) @ matrix)."""

    def __init__(self, outer: Objective, matrix: Floats, shift: Floats) -> None:
        super().__init__(outer, shift)
        self.matrix = np.ascontiguousarray(matrix)

    def image(self, rows: Floats) -> Floats:
        return rows @ self.matrix

    def context(self, x: Floats) -> Context:
        return _RotatedContext(self, x)


class _RotatedContext(Context):
    """Updates the context vector's image: z = z_context + (block - context[group]) @ matrix[group].

    That sum carries the rounding of the context's image. So the image is made afresh about once a cycle, and a batch
    whose values fall far below the context's is computed in full.
    """

    def __init__(self, function: Rotated, x: Floats) -> None:
        self._function = function
        self._x = x.copy()
        self._group = b""
        """The group for which `_rows` was filled, as bytes."""
        self._rows = np.empty((0, len(x)))
        self._latest_z = np.empty((0, len(x)))
        self._latest_values = np.empty(0)
        self._refresh()

    def _refresh(self) -> None:
        """Compute the context vector's image in full."""
        self._z = self._function.image(self._x - self._function.shift)
        self._trusted_above = _ROTATED_TRUST * float(self._function.outer.values(self._z[None])[0])
        self._variables_moved = 0

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        function = self._function
        if len(self._latest_z) != len(blocks):
            self._latest_z = np.empty((len(blocks), len(self._x)))
        steps = np.ones((len(blocks), len(group) + 1), order="F")  # The last column of ones picks up z_context.
        np.subtract(blocks, self._x[group], out=steps[:, :-1])
        values = function.outer.values(np.matmul(steps, self._rows_and_image(group), out=self._latest_z))
        if values.item(values.argmin()) < self._trusted_above:
            values = Objective.context(function, self._x).replaced(group, blocks)
        self._latest_values = values
        return values

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        function = self._function
        values = np.empty(len(variables))
        batch_size = max(1, _NUMBERS_PER_PROBE_BATCH // len(self._x))
        for first in range(0, len(variables), batch_size):
            some = slice(first, first + batch_size)
            z = function.matrix.take(variables[some], axis=0)
            z *= (targets[some] - self._x[variables[some]])[:, None]
            z += self._z
            values[some] = function.outer.values(z)
        low = values < self._trusted_above
        if low.any():
            values[low] = Objective.context(function, self._x).probed(variables[low], targets[low])
        return values

    def _rows_and_image(self, group: Indices) -> Floats:
        """Return the group's rows of the matrix, with the context's image below them so that one product adds it in."""
        key = group.tobytes()
        if key != self._group:
            if len(self._rows) != len(group) + 1:
                self._rows = np.empty((len(group) + 1, len(self._x)))
            self._function.matrix.take(group, axis=0, out=self._rows[:-1], mode="clip")
            self._group = key
        self._rows[-1] = self._z
        return self._rows

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._x[group] = block
        self._variables_moved += len(group)
        value = self._latest_values.item(row)
        if self._variables_moved >= len(self._x) or value < self._trusted_above:
            self._refresh()
        else:
            self._z = self._latest_z[row].copy()
            self._trusted_above = max(self._trusted_above, _ROTATED_TRUST * value)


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
        self._shift = shift
        self._u = x - shift

    def replaced(self, group: Indices, blocks: Floats) -> Floats:
        # p: the running sums without the group's variables. Each stretch starts at one of those.
        order = group.argsort()
        starts = group[order]
        lengths = np.append(starts[1:], len(self._u)) - starts
        sums = self._u.copy()
        sums[group] = 0
        sums.cumsum(out=sums)
        means = np.add.reduceat(sums, starts) / lengths
        sums[starts[0] :] -= means.repeat(lengths)

        # A row for each stretch and a column for each block.
        steps = blocks.T.take(order, axis=0)
        steps -= self._shift[starts][:, None]
        # NumPy's cumsum adds one number at a time. Viewed as complex numbers, two columns are summed at once.
        lanes = steps if len(blocks) % 2 else steps.view(np.complex128)
        lanes.cumsum(axis=0, out=lanes)
        steps += means[:, None]
        steps *= steps
        return lengths @ steps + sums @ sums  # type: ignore[no-any-return]

    def adopt(self, group: Indices, block: Floats, row: int) -> None:
        self._u[group] = block - self._shift[group]

    def probed(self, variables: Indices, targets: Floats) -> Floats:
        """A step in variable i raises the running sums from i on, and the square of each is expanded."""
        sums = self._u.cumsum()
        total = sums @ sums
        tails = sums[::-1].cumsum()[::-1]
        steps = targets - self._shift[variables] - self._u[variables]
        values: Floats = total + steps * (2 * tails[variables] + steps * (len(sums) - variables))
        for row in np.flatnonzero(values < _QUADRIC_TRUST * total):  # That sum has cancelled.
            values[row] = self.replaced(variables[row : row + 1], targets[None, row : row + 1]).item()
        return values
