"""The latest evaluations of a noisy function, of which many together say more than any one."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats

_MOST_NUMBERS = 1_000_000
"""Beyond this many coordinates and outputs, the oldest are forgotten."""


class Samples:
    """Points of the evaluator's box, each with its cost and then its inequalities."""

    def __init__(self) -> None:
        self._batches: deque[tuple[Floats, Floats]] = deque()
        self._numbers = 0

    def add(self, in_box: Floats, outputs: Floats) -> None:
        """Keep those of the rows whose outputs are all finite."""
        is_finite = np.isfinite(outputs).all(axis=1)
        self._batches.append((in_box[is_finite], outputs[is_finite]))
        self._numbers += sum(each.size for each in self._batches[-1])
        while self._numbers > _MOST_NUMBERS and len(self._batches) > 1:
            self._numbers -= sum(each.size for each in self._batches.popleft())

    def all(self) -> tuple[Floats, Floats]:
        """Return the points and the outputs, as rows. At least one batch must have been added."""
        points, outputs = zip(*self._batches, strict=True)
        return np.vstack(points), np.vstack(outputs)
