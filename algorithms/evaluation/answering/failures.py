"""Telling a function that is out of order from one that fails at some points.

A licence expires, a disk fills up or a server goes down, and from then on every evaluation fails. Such failures say
nothing about their points. So the search ends with the error, and they are withdrawn from its log.
"""

import math
from collections.abc import Callable
from typing import NoReturn

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.problem.agreement import has_failed
from algorithms.problem.function import describe_point
from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.workers.source import Source

_MOST_FAILURES_AT_THE_START = 50
"""If this many evaluations fail before any succeeds, the function is taken to fail everywhere."""
_FAILURES_BEFORE_A_CHECK = 20
"""After this many in a row the best point is evaluated again. The number doubles each time that that succeeds."""
_FAILURES_BEFORE_A_LAST_CHECK = 3
_WEIGHT_OF_A_LOST_PROCESS = 5
"""A crash or a timeout counts as this many failures, since it takes so much longer."""
_CHANCE_OF_A_STREAK = 1e-4
"""Failures in a row are suspicious only if they are this unlikely at the rate at which evaluations failed before."""
_CHANCE_OF_A_FALSE_ALARM = 1e-6
"""The best point is tried until so many failures are this unlikely at that rate."""


class FailureWatch:
    """Follows the evaluations of a search as they finish. An exception that was skipped and a NaN both count."""

    def __init__(self, ledger: Ledger, source: Source) -> None:
        self.streak: list[int] = []
        """The numbers of the evaluations that have failed since the latest success began."""
        self.has_given_up = False
        self._ledger = ledger
        self._source = source
        self._successes = 0
        self._earlier_failures = 0
        self._weights: dict[int, int] = {}
        """How much each failure in the streak counts. Replayed ones do not, so a mended function gets its chance."""
        self._weight_of_errors = 0
        self._weight_before_a_check = _FAILURES_BEFORE_A_CHECK
        self._first_error: tuple[Floats, FailedEvaluation] | None = None

    def note(self, number: int, x: Floats, row: int, outcome: Outcome, is_replayed: bool) -> None:
        """Take note of the evaluation of one row of `x`."""
        if not (math.isnan(outcome) if isinstance(outcome, float) else has_failed(outcome)):
            self._successes += 1
            if self.streak:  # A slow success that began before an outage does not clear the failures in it.
                self._end_streak(up_to=number)
            return
        self.streak.append(number)
        if is_replayed:
            return
        is_lost = isinstance(outcome, FailedEvaluation) and outcome.ended_its_process
        weight = _WEIGHT_OF_A_LOST_PROCESS if is_lost else 1
        self._weights[number] = weight
        if isinstance(outcome, FailedEvaluation):
            self._weight_of_errors += weight
            self._first_error = self._first_error or (x[row].copy(), outcome)

    @property
    def fails_everywhere(self) -> bool:
        """Whether so many evaluations have raised, and none has succeeded, that the search should be given up."""
        has_succeeded = self._successes > 0 or self._ledger.has_seen_a_value
        return self._weight_of_errors >= _MOST_FAILURES_AT_THE_START and not has_succeeded

    def give_up_at_the_start(self) -> NoReturn:
        """Raise the first error of a search in which every evaluation has failed."""
        listed = self._ledger.failures[0]
        x, failure = self._first_error or (listed["x"], FailedEvaluation(listed["error"], listed["traceback"]))
        self._give_up(failure, f"Every evaluation has failed, this one at x = {describe_point(x)}")

    def is_suspicious(self, *, has_ended: bool) -> bool:
        """Return whether the latest failures are too many in a row for chance, after the function had worked."""
        least = _FAILURES_BEFORE_A_LAST_CHECK if has_ended else self._weight_before_a_check
        is_unlikely = self._failure_rate() ** len(self.streak) < _CHANCE_OF_A_STREAK
        return is_unlikely and self._ledger.has_seen_a_value and sum(self._weights.values()) >= least

    def confirm_with(self, evaluate_best_point: Callable[[], Outcome]) -> None:
        """Raise the function's error if it fails again and again at the best point, where it has worked before."""
        for _ in range(math.ceil(math.log(_CHANCE_OF_A_FALSE_ALARM, self._failure_rate()))):
            outcome = evaluate_best_point()
            if not has_failed(outcome):
                self._weight_before_a_check *= 2
                self._end_streak()
                return
        failure = outcome if isinstance(outcome, FailedEvaluation) else FailedEvaluation("the function returns NaN")
        self._give_up(
            failure, f"The last {len(self.streak):,} evaluations have failed, and now the best point does too"
        )

    def _failure_rate(self) -> float:
        """Return Laplace's estimate of the chance of a failure, from the evaluations before the streak."""
        return (self._earlier_failures + 1) / (self._earlier_failures + self._successes + 2)

    def _end_streak(self, up_to: float = math.inf) -> None:
        """Take the failures up to that number to be the function's own."""
        later = [number for number in self.streak if number > up_to]
        self._earlier_failures += len(self.streak) - len(later)
        self.streak = later
        self._weights = {number: weight for number, weight in self._weights.items() if number > up_to}

    def _give_up(self, failure: FailedEvaluation, cause: str) -> NoReturn:
        self.has_given_up = True
        error = failure.error or RuntimeError(f"{failure.summary}\n\n{failure.traceback}".strip())
        error.add_note(f"{cause}, so the search is given up.")
        if self._source.withdraw(self.streak):
            error.add_note("Resuming it will repeat those evaluations.")
        raise error
