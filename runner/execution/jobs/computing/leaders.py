"""Keeping the points that were a run's best on the way, so that they can be evaluated again."""

import bisect

from algorithms.evaluation.ledger.ledger import Leader
from algorithms.evaluation.ledger.trace import sampled_counts


class Leaders:
    """Listens to a ledger, and keeps the best feasible point at each count of the trace."""

    def __init__(self, budget: int) -> None:
        self._counts = sampled_counts(budget)
        self.by_count: dict[int, Leader] = {}
        """The leaders, under the first count of the trace at which each leads."""
        self.first: Leader | None = None
        """The first point with a finite cost, feasible or not."""

    def note(self, leader: Leader) -> None:
        """Take note of a new best point."""
        self.first = self.first or leader
        if leader.is_feasible:
            self.by_count[self._counts[bisect.bisect_left(self._counts, leader.evaluation)]] = leader
