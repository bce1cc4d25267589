"""A solver's claim to evaluations, which grows when it finds a better minimum."""

import math

_REWARD = 3.0
"""An attempt that finds a better minimum multiplies the weight by this. Any other divides it by the root."""
_LEAST_GAIN = 1e-6
"""A smaller fraction of the value only refines a minimum."""


class Claim:
    """Sums a weight over the evaluations of the search, as a solver's `guaranteed_evaluations`.

    Weights are at least 1, so such a guarantee is never met. It only sets the proportions among those that have one.
    """

    def __init__(self, least: float, most: float, evaluations: int) -> None:
        self._least, self._most = least, most
        self._weight = least
        self._earned = 1.0
        self._earned_until = evaluations

    def earned_by(self, evaluations: int) -> float:
        """Return the sum when the search has made that many evaluations."""
        return self._earned + self._weight * (evaluations - self._earned_until)

    def update(self, evaluations: int, *, has_gained: bool) -> None:
        """Raise or lower the weight after one whole attempt."""
        self._earned, self._earned_until = self.earned_by(evaluations), evaluations
        factor = _REWARD if has_gained else 1 / math.sqrt(_REWARD)
        self._weight = min(max(factor * self._weight, self._least), self._most)


def is_clearly_below(value: float, earlier: float) -> bool:
    """Return whether a value is so far below an earlier one that it earns a reward."""
    return value < earlier - _LEAST_GAIN * abs(earlier)
