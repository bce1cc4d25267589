"""Why a search ends, and the rules that can end it before its budget is spent."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from enum import Enum

from algorithms.evaluation.ledger.ledger import Leader, Ledger

_ROUNDING = 1e-12
"""A gain of less than this share of the value is put down to rounding, and does not renew the patience."""


class StopReason(Enum):
    """Why a search ended, with the `status` and the `message` that `minimize` reports for it."""

    BUDGET_SPENT = 0, "The budget is spent."
    METHOD_RETURNED = 0, "The method stopped by itself."
    ALL_PINNED = 0, "The bounds leave only one point."
    ALL_EVALUATED = 0, "The variables are integers, and every point has been evaluated."
    CONVERGED = 0, "The best point has converged to `tol`."
    RUNS_AGREE = 0, "Independent runs agree on the minimum. Give a `budget` to search further."
    LONG_WITHOUT_GAIN = 0, "The best value has long stopped improving. Give a `budget` to search further."
    TARGET_REACHED = 2, "The target is reached."
    TIME_LIMIT = 3, "The time limit is reached."
    ERROR = 4, "Broken off by an error."
    NO_MORE_GAIN = 5, "The patience is used up: the best value has stopped improving."
    CALLBACK = 99, "`callback` raised `StopIteration`."

    def __init__(self, status: int, message: str) -> None:
        self.status = status
        self.message = message


class Rule(ABC):
    """A condition that ends a search early. Values have the sign of a minimisation.

    A new rule is a subclass with its member of `StopReason`. `RunOptions.stopping_rules` makes it from its keyword,
    and the rest of a search knows of it only through `StoppingRules`.
    """

    reason: StopReason
    follows_leaders = False
    """Whether `note` must be called."""

    def start(self) -> None:  # noqa: B027
        """Take note that the search begins."""

    def note(self, leader: Leader) -> None:  # noqa: B027
        """Take note of a new best point."""

    @abstractmethod
    def is_met(self, ledger: Ledger, is_replaying: bool) -> bool:
        """Return whether the search must end now."""


class Target(Rule):
    """Ends the search at a value that is good enough."""

    reason = StopReason.TARGET_REACHED

    def __init__(self, target: float) -> None:
        self.target = target

    def is_met(self, ledger: Ledger, is_replaying: bool) -> bool:
        return ledger.reported_value <= self.target


class Patience(Rule):
    """Ends the search after a number of evaluations in a row that gained nothing beyond rounding.

    The spare points of an asynchronous search do not count, since no gain is expected of them.
    """

    reason = StopReason.NO_MORE_GAIN
    follows_leaders = True

    def __init__(self, evaluations: float) -> None:
        self._patience = evaluations
        self._at_last_gain = (math.inf, math.inf)
        self._evaluation_of_last_gain = 0
        self._spare_before_last_gain: int | None = 0

    def note(self, leader: Leader) -> None:
        violation, cost = 0.0 if leader.is_feasible else leader.outputs.violation, leader.outputs.cost
        best_violation, best_cost = self._at_last_gain
        is_cheaper = violation == best_violation == 0 and _is_clearly_below(cost, best_cost)
        if is_cheaper or _is_clearly_below(violation, best_violation):
            self._at_last_gain = (violation, cost)
            self._evaluation_of_last_gain = leader.evaluation
            self._spare_before_last_gain = None

    def is_met(self, ledger: Ledger, is_replaying: bool) -> bool:
        if self._spare_before_last_gain is None:
            self._spare_before_last_gain = ledger.spare_evaluations
        since_last_gain = ledger.evaluations - max(self._evaluation_of_last_gain, ledger.free_evaluations)
        return since_last_gain - (ledger.spare_evaluations - self._spare_before_last_gain) >= self._patience


class TimeLimit(Rule):
    """Ends the search some seconds after its start, but never while a log is still being replayed."""

    reason = StopReason.TIME_LIMIT

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline = math.inf

    def start(self) -> None:
        self._deadline = time.monotonic() + self._seconds

    def is_met(self, ledger: Ledger, is_replaying: bool) -> bool:
        return not is_replaying and time.monotonic() > self._deadline


class StoppingRules:
    """The rules of one search. Of those that are met at once, the first gives the reason.

    They are asked after each batch, and also after each evaluation if the function goes point by point.
    """

    def __init__(self, rules: Iterable[Rule] = ()) -> None:
        self._rules = tuple(rules)
        self.target = next((rule.target for rule in self._rules if isinstance(rule, Target)), None)
        self.listeners = [rule.note for rule in self._rules if rule.follows_leaders]
        """For the ledger, which gives them each new best point."""

    def __bool__(self) -> bool:
        return bool(self._rules)

    def start(self) -> None:
        """Tell each rule that the search begins."""
        for rule in self._rules:
            rule.start()

    def reason(self, ledger: Ledger, *, is_replaying: bool) -> StopReason | None:
        """Return why the search must end now, or None."""
        for rule in self._rules:
            if rule.is_met(ledger, is_replaying):
                return rule.reason
        return None


def _is_clearly_below(value: float, reference: float) -> bool:
    return value < reference and (reference == math.inf or reference - value > _ROUNDING * abs(reference))
