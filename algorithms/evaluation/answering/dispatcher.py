"""The way from a method's points to a user's function, and from its outcomes to the ledger."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from types import GeneratorType

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.answering.counted import CountedObjective
from algorithms.evaluation.answering.failures import FailureWatch
from algorithms.evaluation.answering.known import Known
from algorithms.evaluation.ending.budget import Budget, BudgetSpent
from algorithms.evaluation.ending.stopping import StoppingRules, StopReason
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.problem.function import as_list
from algorithms.problem.outputs import BatchOutputs, Outcome, OutputsError, PointOutputs
from algorithms.workers.source import Arrivals, DivergedError, Source


class Dispatcher(CountedObjective):
    """Decodes a batch, sends it to the source, and enters the outcomes in the ledger in the order of the rows.

    Outcomes may arrive in any order, and those that are early wait for their turn. So a search is the same with any
    number of workers. If a batch is broken off, the evaluations that had finished still count.

    Args:
        rules: are asked after each evaluation, and may end the search inside a batch.
        known: earlier evaluations. A point among them is not sent to the source.
    """

    def __init__(
        self,
        source: Source,
        ledger: Ledger,
        budget: Budget,
        rules: StoppingRules | None = None,
        known: Known | None = None,
    ) -> None:
        self._source = source
        self._ledger = ledger
        self._budget = budget
        self._rules = rules
        self._known = known
        self._function = ledger.problem.function
        self._decode = (known or ledger.problem).decode
        self._failures = FailureWatch(ledger, source)
        self._points_sent = 0
        self._batch = np.empty((0, 0)), np.empty((0, 0))
        """The points of the batch under way, in the box and in the user's variables."""
        self._waiting: dict[int, Outcome | BaseException] = {}
        """Its outcomes that have arrived ahead of their turn, by row."""
        self._free_rows: set[int] = set()
        """Its rows that were known, and so cost nothing."""
        self._may_call_directly = known is None and not self._function.skips_failures
        """Whether a direct source can be passed by, since no outcome needs looking up and no failure watching."""
        is_undecoded = ledger.problem.space.is_identity and not self._function.vectorized
        self._may_call_with_a_point = self._may_call_directly and is_undecoded

    def values(self, points: Floats) -> Floats:
        if (
            self._ledger.takes_bare_values
            and self._source.is_direct
            and self._may_call_directly
            and self._rules is None
        ):
            return self._bare_values(points)
        return np.array(self._evaluate(points))

    def value(self, point: Floats) -> float:
        ledger = self._ledger
        if not (ledger.takes_bare_values and self._source.is_direct and self._may_call_with_a_point):
            return self.values(point[None]).item()
        outcome = self._function.at(point)
        if not (type(outcome) is float and ledger.add_if_ordinary(outcome)):
            outcome = ledger.value_of(ledger.add(point, point, outcome))
        if self._rules is not None and (reason := self._rules.reason(ledger, is_replaying=False)):
            self._budget.stop(reason)
        return outcome

    def outputs(self, points: Floats) -> BatchOutputs:
        if self._ledger.takes_bare_values:
            return super().outputs(points)
        rows: list[PointOutputs] = []
        self._evaluate(points, rows)
        return self._ledger.reader.as_batch(points, rows)

    def early_outcomes(self) -> list[tuple[Floats, Floats, Outcome]]:
        """Return the evaluations that have finished ahead of their turn, as arguments of `Ledger.add`."""
        points, x = self._batch
        return [
            (points[row], x[row], outcome)
            for row, outcome in sorted(self._waiting.items())
            if row not in self._free_rows and not isinstance(outcome, BaseException)
        ]

    def check_the_end(self) -> None:
        """Raise the function's error if it has failed at every point, or has lately gone out of order."""
        if self._ledger.failures and self._ledger.failed_evaluations == self._ledger.evaluations:
            self._failures.give_up_at_the_start()
        self._check_for_an_outage(has_ended=True)

    def close(self) -> None:
        """Take note that the search has ended. No evaluation of a batch outlasts its batch."""

    def _evaluate(self, points: Floats, whole_outputs: list[PointOutputs] | None = None) -> list[float]:
        """Return the value of each row, and append its outputs to `whole_outputs` if that is given."""
        ledger, rules = self._ledger, self._rules
        x = self._decode(points)
        self._batch = points, x
        is_bare = ledger.takes_bare_values and whole_outputs is None and self._known is None
        values: list[float] = []
        outcomes: Iterable[Outcome] = ()
        try:
            if self._failures.streak:
                self._check_for_an_outage()
            outcomes = self._in_order(x)
            for row, outcome in enumerate(outcomes):
                if is_bare and type(outcome) is float and ledger.add_if_ordinary(outcome):
                    values.append(outcome)
                else:
                    is_free = row in self._free_rows
                    outputs = (
                        ledger.reader.read(x[row], outcome) if is_free else ledger.add(points[row], x[row], outcome)
                    )
                    values.append(ledger.value_of(outputs))
                    if whole_outputs is not None:
                        whole_outputs.append(outputs)
                if rules is not None and (reason := rules.reason(ledger, is_replaying=self._source.is_replaying)):
                    self._budget.stop(reason)
        except BaseException as error:
            self._break_off(error)
            raise
        finally:
            self._waiting = {}
            if isinstance(outcomes, GeneratorType):
                outcomes.close()
        return values

    def _bare_values(self, points: Floats) -> Floats:
        """Do what `_evaluate` does in less time, for a function in this process that has returned only numbers."""
        function, ledger = self._function, self._ledger
        x = self._decode(points)
        outcomes: Floats | list[Outcome] = []
        try:
            try:
                if function.vectorized:
                    outcomes = function.at_rows(x)
                else:
                    outcomes = finished = []
                    for row in x:
                        finished.append(function.at(row))
            finally:  # Those that finished before an exception count too.
                if isinstance(outcomes, np.ndarray) or set(map(type, outcomes)) == {float}:
                    values = ledger.add_values(np.asarray(outcomes), lambda row: points[row].copy())
                else:
                    values = np.array([*map(ledger.value_of, map(ledger.add, points, x, outcomes))])
        except OutputsError as error:
            self._budget.abort(error)
            raise
        return values

    def _in_order(self, x: Floats) -> Iterable[Outcome]:
        """Return the outcomes in the order of the rows. In this process a point is evaluated only when it is needed."""
        function = self._function
        if self._source.is_direct and self._may_call_directly:
            return as_list(function.at_rows(x)) if function.vectorized else map(function.at, x)
        return self._from_the_source(x)

    def _from_the_source(self, x: Floats) -> Iterator[Outcome]:
        waiting, failures, source = self._waiting, self._failures, self._source
        if self._known is not None:
            waiting.update(self._known.look_up(x))
            self._free_rows = set(waiting) if self._known.is_free else set()
        rows = [row for row in range(len(x)) if row not in waiting]
        first_number = self._points_sent
        self._points_sent += len(rows)
        sent = x[rows] if waiting else x
        with closing(source.evaluate(sent) if rows else _no_arrivals()) as arrivals:
            for turn in range(len(x)):
                while turn not in waiting:
                    is_replayed = source.is_replaying
                    position, outcome = next(arrivals)
                    waiting[rows[position]] = outcome
                    if not isinstance(outcome, BaseException):
                        failures.note(first_number + position, sent, position, outcome, is_replayed)
                outcome = waiting.pop(turn)
                if isinstance(outcome, BaseException):
                    raise outcome
                yield outcome
                if failures.streak and failures.fails_everywhere:
                    failures.give_up_at_the_start()

    def _break_off(self, error: BaseException) -> None:
        """End the search for an error that no method may swallow. After any other, count what has finished."""
        if isinstance(error, DivergedError | OutputsError) or self._failures.has_given_up:
            self._budget.abort(error)
        elif not isinstance(error, BudgetSpent) or self._budget.stop_reason is StopReason.TIME_LIMIT:
            for evaluation in self.early_outcomes():  # Any other rule ends a search at the same row every time.
                self._ledger.add(*evaluation)

    def _check_for_an_outage(self, *, has_ended: bool = False) -> None:
        """After suspiciously many failures in a row, raise the function's error if the best point now fails too."""
        source = self._source
        if source.has_function and not source.is_replaying and self._failures.is_suspicious(has_ended=has_ended):
            x = self._decode(self._ledger.best_point[None])[0]
            self._failures.confirm_with(lambda: source.outcome_at(x))


def _no_arrivals() -> Arrivals:
    yield from ()
