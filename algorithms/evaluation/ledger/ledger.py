"""The one record of a search: its count, its best point, its failures, its trace and its history."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box
from algorithms.evaluation.ledger.history import History
from algorithms.evaluation.ledger.quantities import Quantities
from algorithms.evaluation.ledger.trace import Trace
from algorithms.problem.outputs import FailedEvaluation, Outcome, PointOutputs
from algorithms.problem.reading.reader import OutputsReader
from algorithms.problem.reading.tolerances import Tolerances
from algorithms.problem.statement import PosedProblem

MOST_FAILURES_LISTED = 100
_NEGLIGIBLE_COST, _NEGLIGIBLE_MOVE = 1e-6, 1e-5
"""To meet its inequalities exactly, the answer may cost the first fraction more, or move by the second of the box."""
_MOST_LUCK = 6.0
"""By how many standard deviations of the noise a single value may be better than a recommendation through luck."""
_RECENT_POINTS = 1000
"""A recommended point must be among this many latest evaluations, or be the best, for its constraints to be known."""

PointAt = Callable[[int], Floats]
"""Returns the point of one row of a batch, so that a batch need not be written out to be counted."""


class Recommendation(NamedTuple):
    """The point that a method holds to be the best under noise, in place of the one with the luckiest value."""

    x: Floats
    """In the coordinates of the box."""
    value: float
    """The mean of `repeats` evaluations that played no part in choosing the point."""
    repeats: int
    residuals: Floats | None = None
    """Those of the last of these evaluations, if the function has residuals."""
    means: PointOutputs | None = None
    """If given, these mean outputs say whether it is feasible, and it stands whatever single evaluations have shown."""


class Leader(NamedTuple):
    """A point that has just become the best."""

    evaluation: int
    """The count at which it did."""
    point: Floats
    outputs: PointOutputs
    is_feasible: bool


class Answer(NamedTuple):
    """What the search would report if it ended now: the recommendation if one stands, or else the best point."""

    point: Floats
    cost: float
    violation: float
    is_feasible: bool
    residuals: Floats | None


class Ledger:
    """Takes the outcome of each evaluation, in the order in which the method asked for them.

    Points are in the coordinates of the box, and values have the sign of a minimisation. `add` takes any outcome.
    `add_values` and `add_if_ordinary` do the same faster, for a function that returns bare values.

    Args:
        free_evaluations: how many of the first evaluations are ones that the user already had.
        optimal_value: is subtracted from the values in the trace.
        on_new_leader: each is given every point that becomes the best.
        on_evaluation: is given every evaluation, with its point in the user's variables.
    """

    def __init__(
        self,
        problem: PosedProblem,
        budget: int,
        *,
        free_evaluations: int = 0,
        optimal_value: float = 0.0,
        keeps_history: bool = False,
        on_new_leader: Sequence[Callable[[Leader], None]] = (),
        on_evaluation: Callable[[Floats, PointOutputs], None] | None = None,
    ) -> None:
        self.problem = problem
        self.box = Box(problem.space.box_lower, problem.space.box_upper)
        self.budget = budget
        self.reader = OutputsReader(problem)
        self.free_evaluations = free_evaluations
        self.evaluations = 0
        self.spare_evaluations = 0
        """How many were of random points, which an asynchronous search gave out only to keep its workers busy."""
        self.failed_evaluations = 0
        """How many gave NaN, which stands for any kind of failure."""
        self.failures: list[dict[str, Any]] = []
        """The first skipped evaluations, each with its "x", its "error" and, for the very first, its "traceback"."""
        self.best_point = self.box.centre
        """Where `best` was found. Until then it is the first point, or the centre. It is replaced and never changed."""
        self.best_value = math.inf
        """The cost of the best point if that is feasible, and otherwise infinity."""
        self.trace = Trace(budget, optimal_value)
        self.history = History(budget, problem.space.dimension) if keeps_history else None
        self.quantities = Quantities()
        """What the method has passed to `search.log`."""
        self.findings: dict[str, Any] = {}
        """What the method has learned, for the result of `minimize`."""
        self.takes_bare_values = False
        """Whether the function has proved to return only a number, and nothing here needs more than that number."""
        self._best: PointOutputs | None = None
        """None also if the best point was entered as a bare value."""
        self._doubtful: tuple[PointOutputs, Floats] | None = None
        """The cheapest point that is infeasible only because its constraints have shown a small range so far."""
        self._inside: tuple[PointOutputs, Floats] | None = None
        """The cheapest feasible point at which no inequality is above zero."""
        self._recent: deque[tuple[int, float, bool]] = deque(maxlen=_RECENT_POINTS)
        """Under constraints: each point's hash, its violation, and whether it was feasible."""
        self._recommendation: Recommendation | None = None
        self._recommended_violation: float | None = None
        """None unless the recommended point is known to be feasible."""
        self._on_new_leader = on_new_leader
        self._on_evaluation = on_evaluation

    # What is known.

    @property
    def best(self) -> PointOutputs | None:
        """The outputs of the best feasible point, or else of the least infeasible. None before any finite cost."""
        if self._best is None and self.best_value < math.inf:
            return PointOutputs.of_plain_value(self.best_value)
        return self._best

    @property
    def has_seen_a_value(self) -> bool:
        """Whether any evaluation has had a finite cost, which shows what kinds of output the function has."""
        return self._best is not None or self.best_value < math.inf

    @property
    def has_constraints(self) -> bool:
        """Whether the problem states any, or the function has been seen to return some."""
        return self.reader.has_constraints

    @property
    def has_residuals(self) -> bool:
        """Whether the function has been seen to return residuals."""
        return self.reader.has_residuals

    @property
    def tolerances(self) -> Tolerances | None:
        """Those of the constraints, once their number is known."""
        return self.reader.tolerances

    def is_feasible(self, outputs: PointOutputs) -> bool:
        """Return whether no constraint is violated by more than its tolerance."""
        return self.reader.is_feasible(outputs)

    def value_of(self, outputs: PointOutputs) -> float:
        """Return the one number that a method sees: the cost, or infinity if the point has failed or is infeasible."""
        is_usable = math.isfinite(outputs.cost) and (not self.reader.has_constraints or self.is_feasible(outputs))
        return outputs.cost if is_usable else math.inf

    @property
    def recommendation(self) -> Recommendation | None:
        """What the method has set. It is the result for as long as it is the `standing_recommendation`."""
        return self._recommendation

    @recommendation.setter
    def recommendation(self, recommendation: Recommendation | None) -> None:
        self._recommendation = recommendation
        self._recommended_violation = None if recommendation is None else self._violation_if_feasible(recommendation.x)

    @property
    def standing_recommendation(self) -> Recommendation | None:
        """The recommendation, unless it is not known to be feasible or a single value is better beyond all luck."""
        recommendation = self._recommendation
        if recommendation is not None and recommendation.means is not None:
            return recommendation
        if recommendation is None or self._recommended_violation is None:
            return None
        is_beaten = self.best_value < recommendation.value - _MOST_LUCK * self.findings.get("noise", 0.0)
        return None if is_beaten else recommendation

    @property
    def reported_value(self) -> float:
        """The cost of the `answer` if that is feasible, and otherwise infinity."""
        recommendation = self._recommendation and self.standing_recommendation
        if recommendation is not None:
            return recommendation.value if recommendation.means is None else self.value_of(recommendation.means)
        inside = self._inside and self._inside_if_as_good()
        return self.best_value if inside is None else inside[0].cost

    @property
    def reported_outputs(self) -> PointOutputs | None:
        """The outputs that say whether the `answer` is feasible: the recommendation's means, or else the best."""
        return (self._recommendation and self._recommendation.means) or self.best

    def answer(self) -> Answer:
        """Return what the search would report if it ended now."""
        best = self.best
        residuals = best.residuals if best is not None and self.has_residuals else None
        if (chosen := self.standing_recommendation) is not None:
            residuals = residuals if chosen.residuals is None else chosen.residuals
            if chosen.means is not None:
                return Answer(chosen.x, chosen.value, chosen.means.violation, self.is_feasible(chosen.means), residuals)
            return Answer(chosen.x, chosen.value, self._recommended_violation or 0.0, True, residuals)
        if best is None:
            violation = math.inf if self.has_constraints else 0.0
            return Answer(self.best_point, math.inf, violation, not self.has_constraints, None)
        best, point = self._inside_if_as_good() or (best, self.best_point)
        residuals = best.residuals if self.has_residuals else None
        return Answer(point, best.cost, best.violation, self.is_feasible(best), residuals)

    def _inside_if_as_good(self) -> tuple[PointOutputs, Floats] | None:
        """Return the best point that needs no tolerance on its inequalities, if the best of all is hardly better."""
        if self._inside is None or self._best is None or not self.is_feasible(self._inside[0]):
            return None
        outputs, point = self._inside
        is_as_cheap = outputs.cost - self._best.cost <= _NEGLIGIBLE_COST * abs(self._best.cost)
        is_next_to_it = (np.abs(point - self.best_point) <= _NEGLIGIBLE_MOVE * self.box.width).all()
        return self._inside if (self._best.inequalities > 0).any() and (is_as_cheap or is_next_to_it) else None

    # Entering evaluations.

    def add(self, point: Floats, x: Floats, outcome: Outcome) -> PointOutputs:
        """Count the outcome at `point`, which is `x` in the user's variables, and return it as outputs."""
        reader = self.reader
        outputs = reader.read(x, outcome)
        self.evaluations += 1
        is_new = self.evaluations > self.free_evaluations
        self.failed_evaluations += is_new and math.isnan(outputs.cost)
        if is_new and isinstance(outcome, FailedEvaluation) and len(self.failures) < MOST_FAILURES_LISTED:
            traceback = "" if self.failures else outcome.traceback
            self.failures.append({"x": x.copy(), "error": outcome.summary, "traceback": traceback})
        if self.history is not None:
            self.history.add(
                x, self.problem.sign * outputs.cost, outputs.violation if reader.has_constraints else 0.0, outcome
            )
        if self._on_evaluation is not None:
            self._on_evaluation(x, outputs)

        if not math.isfinite(outputs.cost):
            if self.evaluations == 1 and not np.isnan(point).any():
                self.best_point = point.copy()
        elif reader.has_constraints:
            self._keep_if_best_under_constraints(point, outputs)
        else:
            is_bare = not reader.has_residuals and self.problem.sign > 0
            self.takes_bare_values = is_bare and self.history is None and self._on_evaluation is None
            if outputs.cost < self.best_value:
                self._keep_as_best(point, outputs)
        if self.evaluations == self.trace.due:
            self.trace.note(self.best_value)
        return outputs

    def add_if_ordinary(self, value: float) -> bool:
        """Count a bare value if it changes nothing but the count, as most do, and return whether that was so."""
        if value >= self.best_value and self.evaluations + 1 < self.trace.due:
            self.evaluations += 1
            return True
        return False

    def add_values(self, values: Floats, point_at: PointAt) -> Floats:
        """Count a batch of bare values, and return it, with NaN and -inf turned into infinity in place."""
        row = int(values.argmin())
        lowest = values.item(row)
        if not lowest > -math.inf:  # argmin stops at a NaN, so batches without one cost no extra pass.
            self.failed_evaluations += int(np.isnan(values).sum())
            values[~np.isfinite(values)] = math.inf
            return self.add_values(values, point_at)
        before, trace = self.evaluations, self.trace
        self.evaluations += len(values)
        if self.evaluations >= trace.due:
            trace.record(before, self.best_value, values)
        if lowest < self.best_value or not before:
            if lowest - trace.optimal_value <= trace.level:
                trace.record_hits(before, values)
            if self._on_new_leader:
                self._announce_leaders(before, values, point_at)
            self.best_value, self.best_point, self._best = lowest, point_at(row), None
        return values

    def with_also(self, evaluations: Iterable[tuple[Floats, Floats, Outcome]]) -> "Ledger":
        """Return a copy, without a history or listeners, to which these arguments of `add` have been added."""
        own: dict[str, Any] = vars(self) | {
            "history": None,
            "quantities": Quantities(),
            "_on_new_leader": (),
            "_on_evaluation": None,
            "findings": {},
        }
        other = copy.copy(self)
        vars(other).update(copy.deepcopy(own, {id(self.problem): self.problem}), findings=self.findings)
        for evaluation in evaluations:
            other.add(*evaluation)
        return other

    def close(self) -> None:
        """End the trace where the search has ended, with the reported value, and add the log to the findings."""
        if self.quantities:
            log = self.quantities.columns()
            self.findings["log"] = log | {"evaluations": log["evaluations"] - self.free_evaluations}
        self.trace.close(self.evaluations, self.best_value)
        if self.standing_recommendation is not None or self._inside_if_as_good() is not None:
            self.trace.end_with(self.reported_value)

    def _keep_if_best_under_constraints(self, point: Floats, outputs: PointOutputs) -> None:
        """The tolerances follow the constraints' ranges, so a new point can change which earlier ones are feasible."""
        reader = self.reader
        if self._doubtful is not None and reader.is_feasible(self._doubtful[0]):
            (earlier, earlier_point), self._doubtful = self._doubtful, None
            if self._best is None or reader.rank(earlier) < reader.rank(self._best):
                self._keep_as_best(earlier_point, earlier)
        is_feasible = reader.is_feasible(outputs)
        self._recent.append((hash(point.tobytes()), outputs.violation, is_feasible))
        is_inside = is_feasible and not (outputs.inequalities > 0).any()
        if is_inside and (self._inside is None or outputs.cost < self._inside[0].cost):
            self._inside = outputs, point.copy()
        is_doubtful = not is_feasible and outputs.violation <= self.problem.constraint_tolerance
        if is_doubtful and (self._doubtful is None or outputs.cost < self._doubtful[0].cost):
            self._doubtful = outputs, point.copy()
        if self._best is None or reader.rank(outputs) < reader.rank(self._best):
            self._keep_as_best(point, outputs)
        elif self.value_of(self._best) != self.best_value:
            self._keep_as_best(self.best_point, self._best)

    def _keep_as_best(self, point: Floats, outputs: PointOutputs) -> None:
        self._best, self.best_point, self.best_value = outputs, point.copy(), self.value_of(outputs)
        self.trace.record_hit(self.evaluations, self.best_value)
        for listener in self._on_new_leader:
            listener(Leader(self.evaluations, self.best_point, outputs, self.best_value < math.inf))

    def _announce_leaders(self, before: int, values: Floats, point_at: PointAt) -> None:
        lowest = np.minimum.accumulate(np.concatenate(([self.best_value], values)))
        for row in np.flatnonzero(lowest[1:] < lowest[:-1]).tolist():
            leader = Leader(before + row + 1, point_at(row), PointOutputs.of_plain_value(values.item(row)), True)
            for listener in self._on_new_leader:
                listener(leader)

    def _violation_if_feasible(self, point: Floats) -> float | None:
        """Return the violation at the latest evaluation of a point, or None if that was infeasible or is not known."""
        if not self.has_constraints:
            return 0.0
        key = hash(point.tobytes())
        for recent_key, violation, is_feasible in reversed(self._recent):
            if recent_key == key:
                return violation if is_feasible else None
        if self._best is not None and self.best_value < math.inf and np.array_equal(point, self.best_point):
            return self._best.violation
        return None
