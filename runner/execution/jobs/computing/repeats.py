"""Evaluating a finished run's best point again, outside its budget, so that a lucky draw is never its result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.ledger import Leader
from algorithms.evaluation.ledger.trace import Trace
from algorithms.evaluation.search import Search
from algorithms.problem.agreement import equal_up_to_rounding
from algorithms.problem.outputs import FailedEvaluation, Outcome, PointOutputs, VectorOutcome
from algorithms.workers.source import Source

_EVALUATIONS_PER_REPEAT = 10
"""A noisy run's best point is repeated once for this many of the run's evaluations, within the limits below."""
_FEWEST_REPEATS, _MOST_REPEATS = 5, 100
_EVALUATIONS_PER_CHECK, _MOST_CHECKS = 100, 4
"""Discrete noise may repeat a lucky value. So one more equal repeat is needed for this many evaluations, up to four."""


class RepeatsFailedError(Exception):
    """No repeat of the best point gave a value."""


@dataclass(frozen=True)
class Estimate:
    """The mean of fresh evaluations at one point."""

    cost: float
    noise: float
    """The standard deviation of the costs."""
    violation: float
    """That of the constraints' mean values."""
    is_feasible: bool


class Repeats:
    """Fresh evaluations of a finished search's points. They can widen its tolerances, so read its result first.

    `before_each` is called before every evaluation.
    """

    def __init__(self, search: Search, source: Source, before_each: Callable[[], None]) -> None:
        ledger, answer = search.ledger, search.ledger.answer()
        self._problem = search.problem
        self._reader = ledger.reader
        self._source = source
        self._before_each = before_each
        self._trace = ledger.trace
        self._budget = ledger.budget
        self._best_x = search.decode(answer.point)
        self._found: Outcome = answer.cost - self._trace.optimal_value
        if ledger.has_constraints and ledger.best is not None:
            self._found = self._comparable(ledger.best)
        self._count = min(max(ledger.evaluations // _EVALUATIONS_PER_REPEAT, _FEWEST_REPEATS), _MOST_REPEATS)
        self._repeats_if_exact = min(1 + ledger.evaluations // _EVALUATIONS_PER_CHECK, _MOST_CHECKS)
        self._last_error = "the function gave no finite value"

    def estimate_best(self, early_cost: float) -> Estimate | None:
        """Return the fresh estimate of the best point, or None if it has the value that the search found.

        `early_cost` is a value far from the optimum. Its size says what rounding can do to a value near zero.
        """
        outputs: list[PointOutputs] = []
        for attempt in range(self._count):
            if attempt == _FEWEST_REPEATS and not outputs:
                break
            if (fresh := self._evaluate(self._best_x)) is not None:
                outputs.append(fresh)
                if self._only_rounding_differs(outputs, early_cost):
                    return None
        if not outputs:
            raise RepeatsFailedError(self._last_error)
        return self._estimate(outputs)

    def trace(self, leaders: Sequence[Leader], best: Estimate) -> Trace:
        """Return the trace with fresh values of the leaders in place of those for which they were chosen.

        The curve is the falling one that fits those values best. It ends at `best`, and is nowhere below that.
        """
        from scipy.optimize import isotonic_regression

        end = self._trace.evaluations[-1]
        final = best.cost if best.is_feasible else math.inf
        costs = self._fresh_costs(leaders, best) if best.is_feasible else {}
        fitted = np.maximum(isotonic_regression(list(costs.values()), increasing=False).x, final) if costs else []
        curve = {0: math.inf} | dict(zip(costs, map(float, fitted), strict=True)) | {end: final}
        counts, values = list(curve), np.array(list(curve.values()))

        trace = Trace(self._budget, self._trace.optimal_value)
        trace.evaluations = self._trace.evaluations
        at_counts = values[np.searchsorted(counts, trace.evaluations, side="right") - 1]
        trace.best = (at_counts - trace.optimal_value).tolist()
        for count, value in zip(counts, values, strict=True):
            trace.record_hits(count - 1, np.array([value]))
        return trace

    def _fresh_costs(self, leaders: Sequence[Leader], best: Estimate) -> dict[int, float]:
        """Return the estimated cost of each leader that is still feasible, by the evaluation that found it."""
        costs = {}
        for leader in leaders:
            x = self._problem.decode(leader.point[None])[0]
            estimate: Estimate | None = best
            if not np.array_equal(x, self._best_x):
                draws = [fresh for _ in range(max(1, self._count // len(leaders))) if (fresh := self._evaluate(x))]
                estimate = self._estimate(draws) if draws else None
            if estimate is not None and estimate.is_feasible:
                costs[leader.evaluation] = estimate.cost
        return costs

    def _evaluate(self, x: Floats) -> PointOutputs | None:
        """Return None for a failure. It must not cost the finished run, whatever the problem's `on_error`."""
        self._before_each()
        try:
            outcome = self._source.outcome_at(x)
            outputs = self._reader.read(x, outcome)
        except (Exception, SystemExit) as error:
            outcome = FailedEvaluation.of(error)
        if isinstance(outcome, FailedEvaluation):
            self._last_error = outcome.summary
            return None
        return outputs if math.isfinite(outputs.cost) else None

    def _only_rounding_differs(self, outputs: Sequence[PointOutputs], early_cost: float) -> bool:
        """Return whether the first repeats show a function without noise, whose value the search has found."""
        first, *others = map(self._comparable, outputs)
        if len(outputs) < self._repeats_if_exact or not all(equal_up_to_rounding(first, each) for each in others):
            return False
        # A batch of another size rounds differently, which matters near zero. It does so alike every time.
        size = max(abs(early_cost), abs(outputs[0].cost)) if others else outputs[0].cost
        return equal_up_to_rounding(self._found, first, self._sized(outputs[0], size))

    def _comparable(self, outputs: PointOutputs) -> Outcome:
        """Return the error with the constraints' values. Noise on the error counts however large the optimum is."""
        error = outputs.cost - self._trace.optimal_value
        if not self._reader.has_constraints:
            return error
        return VectorOutcome(error, (outputs.inequalities, outputs.equalities))

    def _sized(self, outputs: PointOutputs, cost: float) -> Outcome:
        """Return a typical outcome of that cost. An active constraint is near zero, so its size is taken to be 1."""
        if not self._reader.has_constraints:
            return cost
        return VectorOutcome(cost, (np.ones_like(outputs.inequalities), np.ones_like(outputs.equalities)))

    def _estimate(self, outputs: Sequence[PointOutputs]) -> Estimate:
        costs = np.array([each.cost for each in outputs])
        unit = float(np.abs(costs - costs[0]).max()) or 1.0  # Squares of the differences themselves may overflow.
        differences = (costs - costs[0]) / unit
        noise = unit * float(differences.std(ddof=1)) if len(costs) > 1 else math.nan
        inequalities = np.mean([each.inequalities for each in outputs], axis=0)
        equalities = np.mean([each.equalities for each in outputs], axis=0)
        violation = float(np.concatenate((inequalities, np.abs(equalities))).max(initial=0.0))
        violation = math.inf if math.isnan(violation) else violation
        mean = outputs[0]._replace(inequalities=inequalities, equalities=equalities, violation=violation)
        return Estimate(float(costs[0] + unit * differences.mean()), noise, violation, self._reader.is_feasible(mean))
