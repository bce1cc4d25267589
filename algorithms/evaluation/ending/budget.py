"""How many evaluations a method may still make, and how it is made to stop."""

import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from algorithms.evaluation.ending.goal import Goal
from algorithms.evaluation.ending.stopping import StopReason
from algorithms.evaluation.ending.unwinding import outcome_of, raise_in_a_caller
from algorithms.evaluation.ledger.ledger import Ledger

_MOST_REFUSALS = 1000
"""Requests after the end that a method may make before it is taken to swallow every exception."""


class BudgetSpent(BaseException):
    """Ends a method once the search is over. `except Exception` does not swallow it.

    The budget is only the usual cause. A stopping rule or a callback ends a search by taking away what is left of it,
    so a method need know of no other. `Search.stop_reason` says which it was.
    """


class Budget:
    """Grants evaluations until the ledger's budget is spent, or until what is left is taken away.

    Args:
        earlier_limits: smaller budgets, in rising order. The method is shown each until it is spent, and then the true
            one. A method that plans by its budget so repeats the search that it made under them.
    """

    def __init__(self, ledger: Ledger, earlier_limits: Sequence[int] = (), goal: Goal | None = None) -> None:
        self.goal = goal or Goal()
        self.stop_reason: StopReason | None = None
        """Why the search was stopped before its budget was spent, if it was."""
        self.is_interrupted = False
        self._ledger = ledger
        self._limit, *self._later_limits = *earlier_limits, ledger.budget
        self._is_taken_away = False
        self._error: BaseException | None = None
        self._refusals = 0

    @property
    def limit(self) -> int:
        """The budget that the method is shown."""
        if self._later_limits and self._ledger.evaluations == self._limit:
            self._limit = self._later_limits.pop(0)
        return self._limit

    @property
    def remaining(self) -> int:
        """How many evaluations the method may still make."""
        if self._is_taken_away:
            return 0
        return (self.limit if self._later_limits else self._limit) - self._ledger.evaluations

    def grant(self, count: int) -> int:
        """Return how many of `count` evaluations may be made. If none may, end the method."""
        if self._ledger.evaluations + count <= self._limit and not self._is_taken_away:
            return count
        if not self.remaining:
            self._refuse()
        if count > self.remaining and self._later_limits:
            self._limit = self._later_limits.pop(0)
            return self.grant(count)
        return min(count, self.remaining)

    def run(self, method: Callable[[], object]) -> None:
        """Call a method until it returns or the search is over."""
        tracer = sys.gettrace()
        error = outcome_of(method)
        if self._refusals > _MOST_REFUSALS:
            sys.settrace(tracer)
        error = self._error or error  # A library may wrap whatever passes through it in an error of its own.
        self._error = None
        try:
            if error and not _stems_from_budget(error):
                raise error
        finally:
            del error  # Its traceback leads here, and the cycle would keep the function's memory.

    def stop(self, reason: StopReason) -> NoReturn:
        """End the search now. The method may catch the exception, but gets no further."""
        self.stop_reason = reason
        self._is_taken_away = True
        raise BudgetSpent

    def abort(self, error: BaseException) -> None:
        """Refuse all further requests, and make `run` end with this error, whatever the method makes of it."""
        if self._error is None or _stems_from_budget(self._error):
            self._error = error
        self._is_taken_away = True

    def interrupt(self) -> NoReturn:
        """End the method but not the search, so that another method can take over after `reopen`."""
        self.is_interrupted = self._is_taken_away = True
        raise BudgetSpent

    def reopen(self) -> None:
        """Give back what was left at `interrupt`."""
        self.is_interrupted = self._is_taken_away = False
        self._refusals = 0

    def _refuse(self) -> NoReturn:
        self._refusals += 1
        if self._refusals > _MOST_REFUSALS:
            raise_in_a_caller(BudgetSpent, self._refusals)
        raise BudgetSpent


def _stems_from_budget(error: BaseException | None) -> bool:
    return isinstance(error, BudgetSpent) or (isinstance(error, Exception) and _stems_from_budget(error.__cause__))
