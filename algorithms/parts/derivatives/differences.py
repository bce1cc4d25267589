"""Differences of the outputs along groups of variables, evaluated in batches."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from algorithms.arrays import Floats, Indices
from algorithms.parts.derivatives.group_tests import TooLargeError
from algorithms.parts.derivatives.settings import DerivativeSettings
from algorithms.parts.derivatives.steps import BatchFunction, Steps, have_succeeded


class Differences(NamedTuple):
    """How the outputs changed when the variables of each colour were moved together."""

    changes: sparse.csr_array
    """A row per output, and a column per colour."""
    colours: Indices
    steps: Floats
    """The step that each variable took. Zero if it is pinned, or if every attempt failed."""

    def entries(self, pattern: sparse.csr_array | None) -> sparse.csr_array:
        """Return the change that each variable caused in each output.

        It goes to the variable of that colour which the output's row of `pattern` has. With a colour to each variable,
        the pattern may be None.
        """
        moved = np.flatnonzero(self.steps)
        if pattern is None:
            shape = self.changes.shape[1], len(self.steps)
            return self.changes @ sparse.csr_array((np.ones(len(moved)), (self.colours[moved], moved)), shape=shape)
        rows, columns = pattern.nonzero()
        was_moved = self.steps[columns] != 0
        rows, columns = rows[was_moved], columns[was_moved]
        values = self.changes[rows, self.colours[columns]] if len(rows) else np.empty(0)
        return sparse.csr_array((values, (rows, columns)), shape=pattern.shape)

    def reciprocal_steps(self) -> Floats:
        """Return 1 / step for each variable, or 0 if it did not move."""
        return np.divide(1.0, self.steps, out=np.zeros(len(self.steps)), where=self.steps != 0)


def take_differences(
    function: BatchFunction,
    x: Floats,
    y: Floats,
    colours: Indices,
    wanted_steps: Floats,
    steps: Steps,
    settings: DerivativeSettings,
) -> Differences:
    """Move the variables of each colour from `x`, whose outputs are `y`. A failed point is tried with other steps."""
    count = int(colours.max()) + 1
    batch_size = max(settings.batch_numbers // max(len(x), len(y)), 1)
    steps_taken = np.zeros(len(x))
    blocks = []
    for first in range(0, count, batch_size):
        batch = np.arange(first, min(first + batch_size, count))
        changes = np.zeros((len(batch), len(y)))
        for factor in (1.0, *settings.retry_factors):
            targets = steps.targets(x, factor * wanted_steps)
            outputs = function(np.where(colours == batch[:, None], targets, x))
            is_done = have_succeeded(outputs)
            changes[batch[is_done] - first] = outputs[is_done] - y
            np.copyto(steps_taken, targets - x, where=np.isin(colours, batch[is_done]))
            batch = batch[~is_done]
            if not len(batch):
                break
        blocks.append(sparse.csr_array(changes))
        if sum(block.nnz for block in blocks) > settings.max_entries:
            raise TooLargeError(f"the Jacobian has more than {settings.max_entries:,} entries")
    return Differences(sparse.vstack(blocks).T.tocsr(), colours, steps_taken)
