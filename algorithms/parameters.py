"""Algorithm parameters: their defaults, and which values they take."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from algorithms.names import choose

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Parameter:
    """One parameter of a built-in method."""

    check: Callable[[Any], Any]
    """Returns the value in its plain form, or raises a ValueError."""
    default: Any
    """A value, or a mapping from the smallest dimension at which it applies to a value."""
    is_list: bool = False
    at_most_dimension: bool = False
    """Whether a value above the dimension acts like the dimension, as a group size does."""
    check_at: Callable[[Any, int], object] | None = None
    """Raises a ValueError if a checked value does not suit a dimension."""
    is_omitted_at_default: bool = False
    """Whether it is left out of the method's parameters, and so of run ids, unless it differs from its default.

    That is for a parameter which came later than stored runs. The method's function then has the same default.
    """

    def default_at(self, dimension: int) -> Any:
        """Return the default for a problem of this dimension."""
        if isinstance(self.default, Mapping):
            return self.default[max(start for start in self.default if start <= dimension)]
        return self.default

    def fitted(self, value: Any, dimension: int) -> Any:
        """Return the value as it acts at this dimension, so that settings which act alike are the same setting."""
        if self.check_at is not None:
            self.check_at(value, dimension)
        if not self.at_most_dimension:
            return value
        return sorted({min(size, dimension) for size in value}) if self.is_list else min(value, dimension)

    def describe(self) -> str:
        """Return the default as `ccpso list` prints it."""
        if not isinstance(self.default, Mapping):
            return str(self.default).lower()
        return "; ".join(
            f"{value}" if start == 1 else f"{value} from {start}-D" for start, value in self.default.items()
        )


def checked(name: str, check: Callable[[Any], _Value], value: Any) -> _Value:
    """Return `check(value)`, or raise its complaint as a ValueError that begins with the keyword's `name`."""
    try:
        return check(value)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def whole(lowest: int, highest: int = 1_000_000) -> Callable[[Any], int]:
    """Return a check for a whole number in a range."""

    def check(value: Any) -> int:
        if not (_is_number(value) and lowest <= value <= highest and value == int(value)):
            raise ValueError(f"expected a whole number from {lowest:,} to {highest:,}, got {value!r}")
        return int(value)

    return check


def real(lowest: float, highest: float) -> Callable[[Any], float]:
    """Return a check for a number in a range."""

    def check(value: Any) -> float:
        if not (_is_number(value) and lowest <= value <= highest):
            raise ValueError(f"expected a number from {lowest:g} to {highest:g}, got {value!r}")
        return float(value)

    return check


def positive(value: Any) -> float:
    """Check for a number above zero."""
    if not (_is_number(value) and value > 0):
        raise ValueError(f"expected a number above 0, got {value!r}")
    return float(value)


def flag(value: Any) -> bool:
    """Check for True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"expected true or false, got {value!r}")
    return bool(value)


def one_of(kind: str, words: Iterable[str]) -> Callable[[Any], str]:
    """Return a check for one of these words. `kind` is what a message calls them."""
    return lambda value: choose(str(value), words, kind)


def sizes(value: Any) -> list[int]:
    """Check for one or more group sizes, and return them sorted."""
    listed = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not listed:
        raise ValueError("expected at least one size")
    return sorted({whole(1)(size) for size in listed})


check_budget = whole(1, 10**15)
