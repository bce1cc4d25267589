"""Derivatives of many outputs, from differences along single variables or groups of them, evaluated in batches."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from algorithms.arrays import Floats, Indices
from algorithms.parts.derivatives.colouring import MAX_ENTRIES
from algorithms.parts.derivatives.group_tests import TooLargeError
from algorithms.parts.derivatives.stencil import curvature_factors, second_offsets
from algorithms.parts.derivatives.steps import BATCH_NUMBERS, BatchFunction, Steps, have_succeeded
from algorithms.parts.proposals import Proposal, Proposing, first_proposal, looking_ahead

RETRY_FACTORS = (-1.0, 0.5, -0.25)
"""A difference whose point fails is tried again with these multiples of its step."""


class Differences(NamedTuple):
    """How the outputs changed when the variables of each colour were moved together."""

    changes: sparse.csr_array
    """A row per output, and a column per colour."""
    colours: Indices
    steps: Floats
    """The step that each variable took. Zero if every attempt failed."""

    def entries(self, pattern: sparse.csr_array | None) -> sparse.csr_array:
        """Return the change that each variable caused in each output.

        It goes to the variable of that colour which the output's row of `pattern` has. With a colour to each variable,
        the pattern may be None.
        """
        if pattern is None:
            return self.changes
        rows, columns = pattern.nonzero()
        was_moved = self.steps[columns] != 0
        rows, columns = rows[was_moved], columns[was_moved]
        values = self.changes[rows, self.colours[columns]] if len(rows) else np.empty(0)
        return sparse.csr_array((values, (rows, columns)), shape=pattern.shape)

    def reciprocal_steps(self) -> Floats:
        """Return 1 / step for each variable, or 0 if it did not move."""
        return np.divide(1.0, self.steps, out=np.zeros(len(self.steps)), where=self.steps != 0)


class Differentiated(NamedTuple):
    """Derivatives with a row per output and a column per variable. A column is zero if both sides fail."""

    slopes: sparse.csr_array
    curvatures: sparse.csr_array | None
    """The second derivative along each variable, if the differences were central."""
    first: Differences
    """The first of the one or two sets of differences."""


def differentiate(
    function: BatchFunction,
    x: Floats,
    y: Floats,
    offsets: Floats,
    steps: Steps,
    *,
    central: bool,
    colours: Indices | None = None,
    pattern: sparse.csr_array | None = None,
) -> Proposing[Differentiated]:
    """Return the derivatives at `x`, whose outputs are `y`. Central ones cost twice as much, and suit a quadratic.

    Without `colours` and the `pattern` that they belong to, each variable is moved by itself.
    """
    colours = np.arange(len(x)) if colours is None else colours

    def second_if_none_fails() -> list[Proposal]:
        opposite = _opposite_offsets(x, offsets, steps.targets(x, offsets) - x, steps)
        return first_proposal(take_differences(function, x, y, colours, opposite, steps))

    taking = take_differences(function, x, y, colours, offsets, steps)
    first = yield from (looking_ahead(taking, second_if_none_fails) if central else taking)
    quotients = scale_columns(first.entries(pattern), first.reciprocal_steps())
    if not central:
        return Differentiated(quotients, None, first)
    opposite = _opposite_offsets(x, offsets, first.steps, steps)
    second = yield from take_differences(function, x, y, colours, opposite, steps)
    changes_of_quotients = quotients - scale_columns(second.entries(pattern), second.reciprocal_steps())
    curvatures = scale_columns(changes_of_quotients, curvature_factors(first.steps, second.steps))
    return Differentiated(quotients - scale_columns(curvatures, first.steps / 2), curvatures, first)


def _opposite_offsets(x: Floats, wanted: Floats, taken: Floats, steps: Steps) -> Floats:
    has_turned = taken * wanted < 0  # The other side is then known to fail, or to have no room.
    return np.where(has_turned, 2 * taken, second_offsets(x, taken, steps.lower, steps.upper))


def scale_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Return a new matrix with each column multiplied by its factor."""
    data = matrix.data * factors[matrix.indices]
    scaled = sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
    scaled.eliminate_zeros()
    return scaled


def take_differences(
    function: BatchFunction,
    x: Floats,
    y: Floats,
    colours: Indices,
    wanted_steps: Floats,
    steps: Steps,
) -> Proposing[Differences]:
    """Move the variables of each colour from `x`, whose outputs are `y`. A failed point is tried with other steps."""
    count = int(colours.max()) + 1
    batch_size = max(BATCH_NUMBERS // max(len(x), len(y)), 1)
    steps_taken = np.zeros(len(x))
    blocks = []
    for first in range(0, count, batch_size):
        batch = np.arange(first, min(first + batch_size, count))
        changes = np.zeros((len(batch), len(y)))
        for factor in (1.0, *RETRY_FACTORS):
            targets = steps.targets(x, factor * wanted_steps)
            outputs = yield from function(np.where(colours == batch[:, None], targets, x))
            is_done = have_succeeded(outputs)
            changes[batch[is_done] - first] = outputs[is_done] - y
            np.copyto(steps_taken, targets - x, where=np.isin(colours, batch[is_done]))
            batch = batch[~is_done]
            if not len(batch):
                break
        blocks.append(sparse.csr_array(changes))
        if sum(block.nnz for block in blocks) > MAX_ENTRIES:
            raise TooLargeError(f"the Jacobian has more than {MAX_ENTRIES:,} entries")
    return Differences(sparse.vstack(blocks).T.tocsr(), colours, steps_taken)
