"""Evaluations from before a method began: those of `known=` and of a checkpoint that cannot be replayed.

No method needs code for them. The best known point is its context vector, the best few are its starting points, and a
known point that it asks for is answered at no cost.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from algorithms.arrays import Floats, digest_of, standard_deviation
from algorithms.evaluation.box import Box
from algorithms.evaluation.ledger.ledger import Ledger, Recommendation
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem

_MOST_STARTS = 100
_FEWEST_REPEATS = 3
"""So many evaluations of one point in a row are taken for an estimate of its value under noise."""


class Known:
    """Earlier evaluations of a problem, in the user's variables.

    Args:
        evaluations: each point with its outcome, or with None if it has been handed out and must still be evaluated.
            They are read once, when the search begins.
        count: how many of them have an outcome.
        is_noisy: whether the function's values differ from call to call. A method may then have its reasons to repeat
            a point, so each is answered only once.
    """

    def __init__(
        self, problem: PosedProblem, evaluations: Iterable[tuple[Floats, Outcome | None]], count: int, *, is_noisy: bool
    ) -> None:
        self.count = count
        self.free_count = 0
        """How many of the first do not count against the budget."""
        self._problem = problem
        self._evaluations = evaluations
        self._is_noisy = is_noisy
        self._outcomes: dict[bytes, Outcome] = {}
        self._exact: dict[bytes, Floats] = {}
        """The user's variables of some box coordinates. Decoding those would be off in the last bits."""
        self.open_points = self.best_points = np.empty((0, problem.space.dimension))
        """In the box, after `enter_in`: the points that were handed out and have no outcome, and the best ones."""
        self._free_answers_left = 0

    @classmethod
    def at_no_cost(
        cls, problem: PosedProblem, free: Sequence[tuple[Floats, Outcome]], paid: "Known | None", *, is_noisy: bool
    ) -> "Known":
        """Return evaluations that do not count against the budget, followed by some that do."""
        if paid is None:
            known = cls(problem, free, len(free), is_noisy=is_noisy)
        else:
            evaluations = itertools.chain(free, paid._evaluations)
            known = cls(problem, evaluations, len(free) + paid.count, is_noisy=is_noisy or paid._is_noisy)
        known.free_count = len(free)
        return known

    @property
    def is_free(self) -> bool:
        """Whether answers still cost nothing. If they always did, a method that asks for no new point would not end."""
        return self._free_answers_left >= 0

    def enter_in(self, ledger: Ledger) -> None:
        """Count the evaluations as if they had just been made."""
        self._free_answers_left = ledger.budget
        open_points = []
        best: list[tuple[float, float, int, Floats]] = []  # A heap, with the worst of the best on top.
        repeats = _LatestRepeats()
        for x, outcome in self._evaluations:
            if outcome is None:
                open_points.append(self._exact_point(x, ledger.box))
                continue
            point = self._encoded(x, ledger.box)
            outputs = ledger.add(point, x, outcome)
            violation, cost = ledger.reader.rank(outputs)
            digest = digest_of(x)
            if math.isfinite(cost) and (digest not in self._outcomes or self._is_noisy):
                push = heapq.heappush if len(best) < _MOST_STARTS else heapq.heappushpop
                push(best, (-violation, -cost, -ledger.evaluations, x))
            self._outcomes[digest] = outcome
            repeats.note(digest, x, ledger.value_of(outputs))

        ranked = [x for *_, x in sorted(best, reverse=True)]
        # Backwards, so that of two points with the same coordinates in the box the better one is kept.
        best_points = [self._exact_point(x, ledger.box) for x in ranked[::-1]][::-1]
        self.best_points = np.array(best_points).reshape(-1, ledger.box.dimension)
        self.open_points = np.array(open_points)
        if self._is_noisy and ranked:
            del self._outcomes[digest_of(ranked[0])]  # A method must see for itself that this value was lucky.
            if ledger.evaluations == ledger.budget and repeats.x is not None:
                values = np.array(repeats.values)
                point = self._exact_point(repeats.x, ledger.box)
                ledger.recommendation = Recommendation(point, float(values.mean()), len(values))
                ledger.findings["noise"] = standard_deviation(values)

    def look_up(self, x: Floats) -> dict[int, Outcome]:
        """Return the outcomes of the rows that are known."""
        take = self._outcomes.pop if self._is_noisy else self._outcomes.get
        found = {row: outcome for row, point in enumerate(x) if (outcome := take(digest_of(point), None)) is not None}
        self._free_answers_left -= len(found)
        return found

    def decode(self, points: Floats) -> Floats:
        """Return the rows that the function is called with, for rows of box coordinates."""
        x = self._problem.decode(points)
        if x is not points:
            for row, point in enumerate(points):
                x[row] = self._exact.get(point.tobytes(), x[row])
        return x

    def _encoded(self, x: Floats, box: Box) -> Floats:
        point: Floats = self._problem.space.encode(x[None])[0].clip(box.lower, box.upper)
        return point

    def _exact_point(self, x: Floats, box: Box) -> Floats:
        """Return box coordinates that `decode` turns into exactly `x`."""
        point = self._encoded(x, box)
        self._exact[point.tobytes()] = x
        return point


class _LatestRepeats:
    """The latest point that was evaluated several times in a row, with its finite values."""

    def __init__(self) -> None:
        self.x: Floats | None = None
        self.values: list[float] = []
        self._digest = b""
        self._run: list[float] = []

    def note(self, digest: bytes, x: Floats, value: float) -> None:
        if digest != self._digest:
            self._digest, self._run = digest, []
        if math.isfinite(value):
            self._run.append(value)
        if len(self._run) >= _FEWEST_REPEATS:
            self.x, self.values = x, self._run
