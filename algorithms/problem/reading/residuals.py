"""Residuals that are masked, or that are never finite."""

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.bounds import Mask
from algorithms.problem.outputs import MASKED, OutputsError

_MOST_POINTS_WITHOUT_A_COST = 50
"""A residual that is not finite at this many points, before any has a cost, is taken to be so everywhere."""


class ResidualCheck:
    """Sees the residuals of each evaluation of one search.

    The first point's mask says which readings are left out. NumPy also masks a result that is undefined, and leaving
    that out would reward a point for breaking the model. So a residual that is masked only later counts as NaN.
    """

    def __init__(self) -> None:
        self._left_out: Mask | None = None
        self._never_finite: Mask | None = None
        self._points_without_a_cost = 0
        self._has_seen_a_cost = False

    def read(self, residuals: Floats) -> Floats:
        """Return the residuals with zero for those that are left out. Raise an OutputsError if no fit can come."""
        is_masked = residuals == MASKED
        if self._left_out is None and not is_masked.all():
            self._left_out = is_masked
        if self._left_out is None:
            return np.full(len(residuals), np.nan)
        if (is_masked != self._left_out).any():
            if (unmasked := self._left_out & ~is_masked).any():
                raise OutputsError(
                    f"residuals[{unmasked.argmax()}] was masked at first, and is not now. Mask the same readings at "
                    "every point; where the model cannot be computed, return NaN"
                )
            residuals = np.where(is_masked & ~self._left_out, np.nan, residuals)
        if not self._has_seen_a_cost:
            self._watch(~np.isfinite(residuals))
        return np.where(self._left_out, 0.0, residuals) if is_masked.any() else residuals

    @property
    def readings(self) -> int:
        """How many residuals are not left out."""
        return 0 if self._left_out is None else int(np.count_nonzero(~self._left_out))

    @property
    def advice(self) -> str:
        """A sentence that names a residual which has never been finite although others have, or else nothing."""
        if self._has_seen_a_cost or self._never_finite is None or not self._never_finite.any():
            return ""
        first, *others = np.flatnonzero(self._never_finite)
        more = f", like {len(others):,} more" if others else ""
        return (
            f"residuals[{first}] has been NaN or infinite at every point{more}. If a reading is missing, mask it, as "
            "in np.ma.masked_invalid(readings), or leave it out; otherwise give an `x0` where the model is defined"
        )

    def _watch(self, is_not_finite: Mask) -> None:
        assert self._left_out is not None
        self._has_seen_a_cost = not is_not_finite.any()
        if (is_not_finite | self._left_out).all():  # The model has failed here, which says nothing about a reading.
            return
        self._never_finite = is_not_finite if self._never_finite is None else self._never_finite & is_not_finite
        self._points_without_a_cost += 1
        if self._points_without_a_cost >= _MOST_POINTS_WITHOUT_A_COST and self.advice:
            raise OutputsError(self.advice)
