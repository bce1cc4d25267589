"""A user's function as the evaluator sees it: decoded, logged, and counted one evaluation at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from types import GeneratorType

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.answering.failures import FailureWatch
from algorithms.evaluation.answering.known import Known
from algorithms.evaluation.ending.stopping import StoppingRules
from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.evaluation.journal import DivergedError, Journal
from algorithms.evaluation.objective import Objective
from algorithms.problem.function import as_list
from algorithms.problem.outputs import FailedEvaluation, Outcome, OutputsError
from algorithms.problem.tally import Tally
from algorithms.workers.source import Arrivals, Source, evaluate_once


class JournalledObjective(Objective):
    """Answers a batch from what is known or logged where it can, and otherwise from the function or the `source`.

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
        known: Known | None = None,
    ) -> None:
        self.evaluator: Evaluator | None = None
        """Set while the search runs."""
        self.interrupt_when: Callable[[], bool] | None = None
        """Is asked after each batch that gives `Outputs`, which may call for an outer loop around the method."""
        self.decode = tally.problem.decode if known is None else known.decode
        """Returns the user's variables for rows of box coordinates."""
        self.failures = FailureWatch(tally, journal)
        self._tally = tally
        self._function = tally.problem.function
        self._space = tally.problem.space
        self._rules = rules
        self._source = source
        self._journal = journal
        self._known = known
        self._points_asked = 0
        self._waiting: dict[int, Outcome | BaseException] = {}
        """Outcomes of the current batch, by row, that have not been handed to the tally yet."""
        self._known_rows: set[int] = set()
        self._uncounted = _UncountedEvaluations()
        self._is_direct = source is None and known is None and not self._function.skips_failures
        """Whether, without a journal, outcomes can come straight from the function."""

    def value(self, point: Floats) -> float:
        is_plain = self._is_direct and self._journal is None and self._tally.is_idle
        if not is_plain or self._rules.needs_every_value or self._function.vectorized or not self._space.is_identity:
            return self.values(point[None]).item()
        outcome = self._function.at(point)
        return outcome if isinstance(outcome, float) else self._tally.add(point, point, outcome)

    def undefined_at(self, point: Floats) -> float:
        return self.accept(point, point, math.nan)

    def values(self, points: Floats, computed: Floats | None = None) -> Floats:
        """Return one value per row. `computed` has the values of a built-in function, which is then not called."""
        evaluator, tally, rules = self.evaluator, self._tally, self._rules
        assert evaluator is not None
        self._uncounted.forget_if_counted(evaluator.evaluations + evaluator.free_answers)
        x = self.decode(points)
        values: list[float] = []
        outcomes: Iterable[Outcome] = ()
        may_stop_inside = rules.has_any and not self._function.vectorized and computed is None
        best_value = min(evaluator.best_value, self._uncounted.best_value)
        needs_every_value = rules.needs_every_value or tally.is_collecting or self._known is not None
        try:
            if self.failures.streak:
                self.check_for_an_outage()
            outcomes = self._outcomes(x, computed)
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
                    values.append(self._accept_row(row, points[row], x[row], outcome, position=row))
                if may_stop_inside:
                    if -math.inf < values[-1] < best_value:
                        best_value = values[-1]
                    if reason := rules.reason(evaluator.reported_value(best_value), is_replaying=self.is_replaying):
                        evaluator.stop(reason)
            if tally.returns_outputs and self.interrupt_when is not None and self.interrupt_when():
                self.interrupt_when = None
                evaluator.interrupt()
        except BaseException as error:
            is_fatal = isinstance(error, DivergedError | OutputsError) or self.failures.has_given_up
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

    def accept(self, point: Floats, x: Floats, outcome: Outcome) -> float:
        """Hand an evaluation to the tally and the stopping rules, and return the value that the method sees."""
        value = self._tally.add(point, x, outcome)
        if self._rules.needs_every_value:
            self._rules.note(*self._tally.rank(self._tally.latest))
        return value

    def check_for_an_outage(self, *, has_ended: bool = False) -> None:
        """After suspiciously many failures in a row, raise the function's error if the best point now fails too."""
        can_check = self._source is None or self._source.has_function
        if can_check and not self.is_replaying and self.failures.is_suspicious(has_ended=has_ended):
            assert self.evaluator is not None
            point = self._tally.best_point if self._tally.has_constraints else self.evaluator.best_x
            if point is not None:
                x = self.decode(point[None])[0]
                self.failures.confirm_with(lambda: evaluate_once(self._function, self._source, x))

    def _accept_row(self, row: int, point: Floats, x: Floats, outcome: Outcome, position: int) -> float:
        """`position` is the row's place among the values that this call hands to the evaluator."""
        if row not in self._known_rows:
            return self.accept(point, x, outcome)
        assert self.evaluator is not None
        self.evaluator.known_rows.append(len(self._uncounted) + position)
        return self._tally.add(point, x, outcome, is_new=False)

    def _accept_waiting(self, points: Floats, x: Floats, values: list[float]) -> list[int]:
        """Append the values of the evaluations that finished ahead of their turn, and return their rows."""
        rows = []
        for row, outcome in sorted(self._waiting.items()):
            if not isinstance(outcome, BaseException):
                values.append(self._accept_row(row, points[row], x[row], outcome, position=len(values)))
                rows.append(row)
        return rows

    def _outcomes(self, x: Floats, computed: Floats | None) -> Iterable[Outcome]:
        """Return the outcomes in the order of the rows. A point is evaluated no sooner than its outcome is needed."""
        journal = self._journal if self._journal is not None and self._journal.is_kept else None
        if journal is not None or not self._is_direct:
            return self._stored_and_new_outcomes(x, journal, computed)
        if computed is not None:
            return computed
        return self._function.at_rows(x) if self._function.vectorized else (self._function.at(row) for row in x)

    def _stored_and_new_outcomes(
        self, x: Floats, journal: Journal | None, computed: Floats | None
    ) -> Iterator[Outcome]:
        first_number = self._points_asked
        self._points_asked += len(x)
        waiting, failures = self._waiting, self.failures
        if self._known is not None:
            waiting.update(self._known.look_up(x))
            self._known_rows = set(waiting) if self._known.is_free else set()
        if journal is not None and journal.is_replaying:
            self._recall(journal, first_number, x)
        missing = [row for row in range(len(x)) if row not in waiting]
        if journal is not None and self._source is not None and not self._source.has_function:
            journal.note_handed_out((first_number + row for row in missing), x[missing])
        with closing(self._evaluate(x, missing, computed)) as arrivals:
            for turn in range(len(x)):
                while turn not in waiting:
                    row, outcome = next(arrivals)
                    waiting[row] = outcome
                    if not isinstance(outcome, BaseException):
                        if journal is not None:
                            journal.note(first_number + row, x[row], self._as_logged(outcome))
                        failures.note(first_number + row, x[row], outcome)
                outcome = waiting.pop(turn)
                if isinstance(outcome, BaseException):
                    raise outcome
                yield outcome
                if failures.streak and failures.fails_everywhere:
                    failures.give_up_at_the_start()

    def _recall(self, journal: Journal, first_number: int, x: Floats) -> None:
        recalled = journal.recall(first_number, x)
        self._waiting.update(recalled)
        # The function passed this test in the run that wrote the log. Repeating it now would split a later square
        # batch, which that run evaluated whole, and a part of a batch may round differently.
        self._function.takes_points_as_rows = True
        for row, outcome in recalled.items():
            self.failures.note(first_number + row, x[row], outcome, is_replayed=True)
        if self._source is not None:
            for row, outcome in recalled.items():
                self._source.see_logged(x[row], outcome)
            if len(self._waiting) < len(x):
                self._source.see_unlogged(np.delete(x, list(self._waiting), axis=0))

    def _evaluate(self, x: Floats, rows: list[int], computed: Floats | None) -> Arrivals:
        """Yield those rows with their new outcomes, as they finish."""
        if computed is not None:
            yield from zip(rows, computed[rows].tolist(), strict=True)
        elif self._source is not None:
            with closing(self._source.evaluate(x[rows])) as arrivals:
                for position, outcome in arrivals:
                    yield rows[position], outcome
        elif self._function.vectorized:
            is_whole = self._known is None  # For the bits of an unbroken search: a part may round differently.
            outcomes = as_list(self._function.at_rows(x if is_whole else x[rows]))
            for position, row in enumerate(rows):
                yield row, outcomes[row if is_whole else position]
        else:
            for row in rows:
                yield row, self._function.at(x[row])

    def _as_logged(self, outcome: Outcome) -> Outcome:
        """Only the first traceback is reported, so later ones are not logged."""
        if isinstance(outcome, FailedEvaluation) and self._tally.failures:
            return replace(outcome, traceback="")
        return outcome


class _UncountedEvaluations:
    """The values that the evaluator has yet to count, since one of its batches may come here in several pieces."""

    def __init__(self) -> None:
        self._counted_before = 0
        self._values: list[Floats] = []
        self.best_value = math.inf
        """The lowest of the latest values, which stays after they have been counted."""
        self._best_point: Floats | None = None

    def __len__(self) -> int:
        return sum(map(len, self._values))

    def forget_if_counted(self, answers: int) -> None:
        if answers != self._counted_before:
            self._counted_before = answers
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
