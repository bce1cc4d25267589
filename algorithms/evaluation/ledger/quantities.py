"""The numbers that a method logs about itself, such as its swarm's diversity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

MOST_POINTS = 1000
"""Of one quantity in one search. Beyond that it is thinned evenly."""
MOST_QUANTITIES = 100
_NUMBER_KINDS = "biuf"


class Series:
    """One quantity's values, each at a count of evaluations. It keeps every `stride`-th of them, and the latest."""

    def __init__(self) -> None:
        self.evaluations: list[int] = []
        self.values: list[float] = []
        self._stride = 1
        self._count = 0

    def add(self, evaluations: int, value: float) -> None:
        """Note a value. It replaces one that was logged at the same count."""
        if self._count and self.evaluations[-1] == evaluations:
            self.values[-1] = value
            return
        if len(self.values) == MOST_POINTS and self._latest_is_kept():
            self._stride *= 2
            self.evaluations, self.values = self.evaluations[::2], self.values[::2]
        elif self._count and not self._latest_is_kept():
            del self.evaluations[-1], self.values[-1]
        self.evaluations.append(evaluations)
        self.values.append(value)
        self._count += 1

    def _latest_is_kept(self) -> bool:
        return (self._count - 1) % self._stride == 0


class Quantities(dict[str, Series]):
    """All that a method has logged in one search, by name."""

    def add(self, evaluations: int, values: Mapping[str, Any]) -> None:
        """Note these values at a count of evaluations, or raise if one is not a number."""
        for name, value in values.items():
            number = np.asarray(value)
            if number.size != 1 or number.dtype.kind not in _NUMBER_KINDS:
                given = f"{number.size:,} values" if number.size != 1 else repr(value)[:60]
                raise TypeError(f"search.log takes one number for each name, and got {given} for {name}")
            if name not in self:
                if len(self) == MOST_QUANTITIES:
                    raise ValueError(f"search.log takes at most {MOST_QUANTITIES} names, and {name} is one more")
                self[name] = Series()
            self[name].add(evaluations, float(number.item()))

    def columns(self) -> dict[str, Any]:
        """Return the arrays "name", "evaluations" and "value", which have an entry for each point."""
        return {
            "name": np.repeat(list(self), [len(series.values) for series in self.values()]),
            "evaluations": np.concatenate([series.evaluations for series in self.values()]),
            "value": np.concatenate([series.values for series in self.values()]),
        }
