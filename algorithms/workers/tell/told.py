"""The points that have a value, which are kept so that telling one again can be told from a mistake."""

from collections import deque
from collections.abc import Sequence

from algorithms.arrays import Floats
from algorithms.problem.outputs import Outcome
from algorithms.workers.tell.nearness import PointIndex

MOST_BYTES = 200_000_000
"""Beyond this, the older half of the told points is forgotten."""
_BYTES_OF_BOOKKEEPING = 300


class ToldPoints:
    """The outcomes so far by their points. A point may have several, since a method may ask for it again."""

    def __init__(self, dimension: int) -> None:
        self.forgotten = 0
        """How many of the earliest evaluations are no longer here."""
        self._dimension = dimension
        self._portions: deque[tuple[Floats, Sequence[Outcome], int]] = deque()
        self._bytes = 0
        self._index = PointIndex[Outcome](dimension)
        self._indexed_portions = 0

    def add(self, x: Floats, outcomes: Sequence[Outcome], numbers_per_outcome: int) -> None:
        """Keep these rows, which the caller must not change, with their outcomes."""
        size = x.nbytes + len(x) * (8 * numbers_per_outcome + _BYTES_OF_BOOKKEEPING)
        if self._bytes + size > MOST_BYTES:
            self._forget_older_half()
        self._portions.append((x, outcomes, size))
        self._bytes += size

    def index(self) -> PointIndex[Outcome]:
        """Return the index of all that is kept. It is made on demand, since most callers tell just what was asked."""
        while self._indexed_portions < len(self._portions):
            x, outcomes, _ = self._portions[self._indexed_portions]
            for point, outcome in zip(x, outcomes, strict=True):
                self._index.add(point, outcome)
            self._indexed_portions += 1
        return self._index

    def _forget_older_half(self) -> None:
        while self._bytes > MOST_BYTES // 2:
            x, _, size = self._portions.popleft()
            self._bytes -= size
            self.forgotten += len(x)
        self._index = PointIndex(self._dimension)
        self._indexed_portions = 0
