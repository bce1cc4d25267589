"""Reporting what each kind of solver spent and gained. The search itself never reads this."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from algorithms.evaluation.evaluator import Evaluator


class UsageReport:
    """Keeps `result.optimizers` up to date: each name's fraction of all evaluations, and of the total gain."""

    def __init__(self, search: Evaluator) -> None:
        self._search = search
        self._evaluations: dict[str, int] = {}
        self._gains: dict[str, float] = {}

    @contextmanager
    def charged_to(self, name: str) -> Iterator[None]:
        """Attribute the evaluations and the gain of the `with` block to `name`, even if the run ends inside it."""
        search = self._search
        evaluations_before = search.evaluations
        value_before = search.best_value
        try:
            yield
        finally:
            if value_before == math.inf and search.ledger.has_constraints:
                # The first descent gains from the first feasible point on.
                value_before = next(iter(search.ledger.trace.hit_best), math.inf) + search.ledger.trace.optimal_value
            # Halving keeps the difference from overflowing, and cancels in the fractions.
            gain = value_before / 2 - search.best_value / 2 if value_before < math.inf else 0.0
            self._gains[name] = self._gains.get(name, 0.0) + gain
            self.add_evaluations(name, search.evaluations - evaluations_before)

    def add_evaluations(self, name: str, evaluations: int) -> None:
        """Attribute that many more evaluations to `name`. A negative number takes some away."""
        self._evaluations[name] = self._evaluations.get(name, 0) + evaluations
        self._gains.setdefault(name, 0.0)
        self._publish()

    def _publish(self) -> None:
        total_evaluations = sum(self._evaluations.values()) or 1
        total_gain = sum(self._gains.values()) or 1
        self._search.ledger.findings["optimizers"] = {
            name: {"evaluations": evaluations / total_evaluations, "gain": self._gains[name] / total_gain}
            for name, evaluations in self._evaluations.items()
        }
