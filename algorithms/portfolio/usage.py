"""Reporting what each kind of solver spent and gained. The search itself never reads this."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from algorithms.portfolio.function.answers import Function

LEARNING = "learning"
"""The key in `result.optimizers` of the first points, the analysis of the structure and the measurement of errors."""
AVERAGING = "averaging"
"""The key of the evaluations that choose and estimate the result under noise."""
SPARE = "spare"
"""The key of the random points that an asynchronous search gives to workers for which no solver has a use."""


class UsageReport:
    """Keeps `result.optimizers` up to date: each name's fraction of all evaluations, and of the total gain."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._evaluations: defaultdict[str, float] = defaultdict(float)
        self._gains: defaultdict[str, float] = defaultdict(float)

    @contextmanager
    def charged_to(self, name: str) -> Iterator[None]:
        """Attribute the evaluations and the gain of the `with` block to `name`, even if the run ends inside it."""
        function = self._function
        evaluations_before, cost_before = function.search.evaluations, function.best_outputs.cost
        try:
            yield
        finally:
            # Halving keeps the difference from overflowing. The cost may rise on the way to a feasible point.
            self._gains[name] += abs(cost_before / 2 - function.best_outputs.cost / 2)
            self._evaluations[name] += function.search.evaluations - evaluations_before
            self._publish()

    def transfer(self, evaluations: float, source: str, destination: str) -> None:
        """Attribute some of the evaluations of one name to another."""
        self._evaluations[source] -= evaluations
        self._evaluations[destination] += evaluations

    def _publish(self) -> None:
        total_evaluations = sum(self._evaluations.values()) or 1
        total_gain = sum(self._gains.values()) or 1
        self._function.search.ledger.findings["optimizers"] = {
            name: {"evaluations": evaluations / total_evaluations, "gain": self._gains[name] / total_gain}
            for name, evaluations in self._evaluations.items()
        }
