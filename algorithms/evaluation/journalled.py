"""A user's function as the evaluator sees it: decoded, logged, and counted one evaluation at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from types import GeneratorType
from typing import Protocol

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.evaluation.journal import DivergedError, Journal
from algorithms.evaluation.objective import Objective
from algorithms.evaluation.source import Arrivals, Source
from algorithms.evaluation.stopping import StoppingRules
from algorithms.problem.function import as_list, describe_point
from algorithms.problem.outputs import FailedEvaluation, Outcome, OutputsError
from algorithms.problem.tally import Tally

_MOST_FAILURES_AT_THE_START = 50
"""If this many evaluations fail before any succeeds, the function is taken to fail everywhere."""
_WEIGHT_OF_A_LOST_PROCESS = 5
"""A crash or a timeout counts as this many of those failures, since it takes so much longer."""


class ReplayCheck(Protocol):
    """Makes sure that a log is of the function that is now being searched."""

    def see(self, x: Floats, outcome: Outcome) -> None:
        """Take note of a replayed evaluation."""

    def see_unlogged(self, x: Floats) -> None:
        """Take note of the points of a replayed batch that the log lacks."""

    def confirm(self) -> None:
        """Raise a DivergedError unless the function agrees with what was replayed. Only the first call does work."""


class JournalledObjective(Objective):
    """Answers a batch from the journal where it can, and otherwise from the function or the `source`.

    A new outcome is logged as soon as it arrives, and is handed to the tally in the order of the rows. So the search
    is the same with any number of workers, and after a resume. If a batch is broken off, by an exception or by a
    stopping rule, the evaluations that had finished are still counted.
    """

    def __init__(
        self,
        tally: Tally,
        rules: StoppingRules,
        source: Source | None = None,
        journal: Journal | None = None,
        replay_check: ReplayCheck | None = None,
    ) -> None:
        self.evaluator: Evaluator | None = None
        """Set while the search runs."""
        self.interrupt_when: Callable[[], bool] | None = None
        """Is asked after each evaluation that gives `Outputs`, which may call for another method."""
        self._tally = tally
        self._function = tally.problem.function
        self._space = tally.problem.space
        self._rules = rules
        self._source = source
        self._journal = journal
        self._replay_check = replay_check
        self._points_asked = 0
        self._waiting: dict[int, Outcome | BaseException] = {}
        """Outcomes of the current batch, by row, that have not been handed to the tally yet."""
        self._uncounted = _UncountedEvaluations()
        self._early_failures = 0
        self._first_failure: tuple[Floats, FailedEvaluation] | None = None
        self._is_direct = source is None and journal is None

    def value(self, point: Floats) -> float:
        is_plain = self._is_direct and self._tally.is_idle and not self._rules.needs_every_value
        if not is_plain or self._function.vectorized or not self._space.is_identity:
            return self.values(point[None]).item()
        outcome = self._function.at(point)
        return outcome if isinstance(outcome, float) else self._tally.add(point, point, outcome)

    def undefined_at(self, point: Floats) -> float:
        return self._accept(point, point, math.nan)

    def values(self, points: Floats) -> Floats:
        evaluator, tally, rules = self.evaluator, self._tally, self._rules
        assert evaluator is not None
        self._uncounted.forget_if_counted(evaluator.evaluations)
        x = tally.problem.decode(points)
        values: list[float] = []
        outcomes: Iterable[Outcome] = ()
        may_stop_inside = rules.has_any and not self._function.vectorized
        best_value = min(evaluator.best_value, self._uncounted.best_value)
        needs_every_value = rules.needs_every_value or tally.is_collecting
        try:
            outcomes = self._outcomes(points, x)
            if isinstance(outcomes, np.ndarray):
                if tally.is_idle and not needs_every_value:
                    self._uncounted.add(points, outcomes)
                    return outcomes
                outcomes = outcomes.tolist()
            for outcome in outcomes:
                if type(outcome) is float and tally.is_idle and not needs_every_value:
                    values.append(outcome)
                else:
                    row = len(values)
                    values.append(self._accept(points[row], x[row], outcome))
                    if not self._function.vectorized:
                        self._interrupt_if_asked(evaluator)
                if may_stop_inside:
                    if -math.inf < values[-1] < best_value:
                        best_value = values[-1]
                    if reason := rules.reason(best_value, is_replaying=self.is_replaying):
                        evaluator.stop(reason)
            self._interrupt_if_asked(evaluator)
        except BaseException as error:
            is_fatal = isinstance(error, DivergedError | OutputsError) or self.fails_everywhere
            rows = list(range(len(values)))
            if not is_fatal and not isinstance(error, BudgetSpent):  # A rule ends a search at the same row every time.
                rows += self._accept_waiting(points, x, values)
            self._uncounted.add(points[rows], np.array(values))
            self._uncounted.count_in(evaluator)
            if is_fatal:
                evaluator.abort(error)
            raise
        finally:
            self._waiting = {}
            if isinstance(outcomes, GeneratorType):
                outcomes.close()
        batch = np.array(values)
        self._uncounted.add(points, batch)
        return batch

    @property
    def is_replaying(self) -> bool:
        """Whether logged outcomes are still to be handed to the tally."""
        return self._journal is not None and (self._journal.is_replaying or bool(self._waiting))

    @property
    def fails_everywhere(self) -> bool:
        """Whether so many evaluations have failed, and none succeeded, that the search is given up."""
        return self._early_failures >= _MOST_FAILURES_AT_THE_START and not self._tally.has_seen_a_value

    def first_error(self) -> BaseException:
        """Return the error with which to end a search in which every evaluation failed."""
        listed = self._tally.failures[0]
        x, failure = self._first_failure or (listed["x"], FailedEvaluation(listed["error"], listed["traceback"]))
        error = failure.error or RuntimeError(f"{failure.summary}\n\n{failure.traceback}")
        error.add_note(f"Every evaluation has failed, this one at x = {describe_point(x)}, so the search is given up.")
        return error

    def _interrupt_if_asked(self, evaluator: Evaluator) -> None:
        if self._tally.returns_outputs and self.interrupt_when is not None and self.interrupt_when():
            self.interrupt_when = None
            evaluator.interrupt()

    def _accept(self, point: Floats, x: Floats, outcome: Outcome) -> float:
        value = self._tally.add(point, x, outcome)
        if self._rules.needs_every_value:
            self._rules.note(*self._tally.rank(self._tally.latest))
        return value

    def _accept_waiting(self, points: Floats, x: Floats, values: list[float]) -> list[int]:
        """Append the values of the evaluations that finished ahead of their turn, and return their rows."""
        rows = []
        for row, outcome in sorted(self._waiting.items()):
            if not isinstance(outcome, BaseException):
                values.append(self._accept(points[row], x[row], outcome))
                rows.append(row)
        return rows

    def _outcomes(self, points: Floats, x: Floats) -> Iterable[Outcome]:
        """Return the outcomes in the order of the rows. A point is evaluated no sooner than its outcome is needed."""
        journal = self._journal if self._journal is not None and self._journal.is_kept else None
        watches_failures = self._function.skips_failures and not self._tally.has_seen_a_value
        if self._source is not None or journal is not None or watches_failures:
            return self._logged_and_new_outcomes(points, x, journal)
        return self._function.at_rows(x) if self._function.vectorized else (self._function.at(row) for row in x)

    def _logged_and_new_outcomes(self, points: Floats, x: Floats, journal: Journal | None) -> Iterator[Outcome]:
        first_number = self._points_asked
        self._points_asked += len(points)
        if journal is not None and journal.is_replaying:
            self._recall(journal, first_number, points, x)
        waiting = self._waiting
        missing = [row for row in range(len(points)) if row not in waiting]
        with closing(self._evaluate(x, missing)) as arrivals:
            for turn in range(len(points)):
                while turn not in waiting:
                    row, outcome = next(arrivals)
                    waiting[row] = outcome
                    if journal is not None and not isinstance(outcome, BaseException):
                        journal.note(first_number + row, points[row], self._as_logged(outcome))
                    if isinstance(outcome, FailedEvaluation) and not self._tally.has_seen_a_value:
                        self._note_early_failure(x[row], outcome)
                outcome = waiting.pop(turn)
                if isinstance(outcome, BaseException):
                    raise outcome
                yield outcome
                if self.fails_everywhere and all(isinstance(each, FailedEvaluation) for each in waiting.values()):
                    raise self.first_error()

    def _recall(self, journal: Journal, first_number: int, points: Floats, x: Floats) -> None:
        recalled = journal.recall(first_number, points)
        self._waiting.update(recalled)
        # The function passed this test in the run that wrote the log. Repeating it now would split a later square
        # batch, which that run evaluated whole, and a part of a batch may round differently.
        self._function.takes_points_as_rows = True
        if self._replay_check is not None:
            for row, outcome in recalled.items():
                self._replay_check.see(x[row], outcome)
            if len(recalled) < len(x):
                self._replay_check.see_unlogged(np.delete(x, list(recalled), axis=0))

    def _evaluate(self, x: Floats, rows: list[int]) -> Arrivals:
        """Yield those rows with their new outcomes, as they finish."""
        if self._replay_check is not None:
            self._replay_check.confirm()
        if self._source is not None:
            with closing(self._source.evaluate(x[rows])) as arrivals:
                for position, outcome in arrivals:
                    yield rows[position], outcome
        elif self._function.vectorized:
            outcomes = as_list(self._function.at_rows(x))  # A part of a batch may round differently from the whole.
            for row in rows:
                yield row, outcomes[row]
        else:
            for row in rows:
                yield row, self._function.at(x[row])

    def _as_logged(self, outcome: Outcome) -> Outcome:
        """Only the first traceback is reported, so later ones are not logged."""
        if isinstance(outcome, FailedEvaluation) and self._tally.failures:
            return replace(outcome, traceback="")
        return outcome

    def _note_early_failure(self, x: Floats, failure: FailedEvaluation) -> None:
        """Replayed failures do not come here, so that a search goes on once its function has been mended."""
        self._first_failure = self._first_failure or (x.copy(), failure)
        self._early_failures += _WEIGHT_OF_A_LOST_PROCESS if failure.ended_its_process else 1


class _UncountedEvaluations:
    """The values that the evaluator has yet to count, since one of its batches may come here in several pieces."""

    def __init__(self) -> None:
        self._counted_before = 0
        self._values: list[Floats] = []
        self.best_value = math.inf
        """The lowest of the latest values, which stays after they have been counted."""
        self._best_point: Floats | None = None

    def forget_if_counted(self, evaluations: int) -> None:
        if evaluations != self._counted_before:
            self._counted_before = evaluations
            self._values = []
            self._best_point = None

    def add(self, points: Floats, values: Floats) -> None:
        if not len(values):
            return
        self._values.append(values)
        row = int(values.argmin())
        if not values.item(row) > -math.inf:  # argmin stops at a NaN.
            values = np.where(np.isfinite(values), values, math.inf)
            row = int(values.argmin())
        if self._best_point is None or values.item(row) < self.best_value:
            self.best_value = values.item(row)
            self._best_point = points[row].copy()

    def count_in(self, evaluator: Evaluator) -> None:
        if self._best_point is not None:
            evaluator.count_unfinished(np.concatenate(self._values), self._best_point)
        self._values = []
        self._best_point = None
