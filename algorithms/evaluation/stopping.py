"""Why a search ends, and the rules that can end it before its budget is spent."""

import math
import time
from enum import Enum

_ROUNDING = 1e-12
"""A gain of less than this share of the value is put down to rounding, and does not renew the patience."""


class StopReason(Enum):
    """Why a search ended, with the `status` and the `message` that `minimize` reports for it."""

    BUDGET_SPENT = 0, "The budget is spent."
    METHOD_RETURNED = 0, "The method stopped by itself."
    ALL_PINNED = 0, "The bounds leave only one point."
    TARGET_REACHED = 2, "The target is reached."
    TIME_LIMIT = 3, "The time limit is reached."
    ERROR = 4, "Broken off by an error."
    NO_MORE_GAIN = 5, "The patience is used up: the best value has stopped improving."
    CALLBACK = 99, "`callback` raised `StopIteration`."

    def __init__(self, status: int, message: str) -> None:
        self.status = status
        self.message = message


class StoppingRules:
    """The user's rules for ending a search early. A new rule is a line in `reason`, and a member of `StopReason`.

    They are asked after each batch, and also after each evaluation if the function goes point by point. Values have
    the sign of a minimisation. The time limit counts from when the rules are made.
    """

    def __init__(self, target: float = -math.inf, time_limit: float = math.inf, patience: float = math.inf) -> None:
        self._target = target
        self._deadline = time.monotonic() + time_limit
        self._patience = patience
        self._at_last_gain = (math.inf, math.inf)
        self._evaluations_since_gain = 0
        self.needs_every_value = patience < math.inf
        self.has_any = target > -math.inf or time_limit < math.inf or self.needs_every_value

    def note(self, violation: float, cost: float) -> None:
        """Count an evaluation against the patience, unless it is a gain. A feasible point has no `violation`."""
        best_violation, best_cost = self._at_last_gain
        is_gain = _is_clearly_below(violation, best_violation) or (
            violation == best_violation == 0 and _is_clearly_below(cost, best_cost)
        )
        if is_gain and math.isfinite(cost):
            self._at_last_gain = (violation, cost)
            self._evaluations_since_gain = 0
        else:
            self._evaluations_since_gain += 1

    def reason(self, value: float, *, is_replaying: bool) -> StopReason | None:
        """Return why the search must end now that it has seen `value`, or None. Replaying a log is not timed."""
        if -math.inf < value <= self._target:
            return StopReason.TARGET_REACHED
        if self._evaluations_since_gain >= self._patience:
            return StopReason.NO_MORE_GAIN
        if self._deadline < math.inf and not is_replaying and time.monotonic() > self._deadline:
            return StopReason.TIME_LIMIT
        return None


def _is_clearly_below(value: float, reference: float) -> bool:
    return value < reference and (reference == math.inf or reference - value > _ROUNDING * abs(reference))
