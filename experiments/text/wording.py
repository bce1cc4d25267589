"""Wording that messages, captions and findings share."""

from collections.abc import Iterable, Sequence

NO_FINITE_VALUE = "the function gave no finite value"
MIXED_DIMENSIONS = 0
"""Stands for the dimension of a table whose functions each have their own."""
_MOST_NAMES = 4
_MOST_MESSAGES = 5


def counted(number: int, noun: str) -> str:
    """Return "1 run" or "2,000 runs"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def listing(words: Sequence[str]) -> str:
    """Return "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def listing_of_some(words: Iterable[str], most: int = _MOST_NAMES) -> str:
    """Return "a, b, c and 7 more", for a list that may be of any length. Repeated words count once."""
    distinct = list(dict.fromkeys(words))
    if len(distinct) <= most:
        return listing(distinct)
    return listing([*distinct[: most - 1], f"{len(distinct) - most + 1:,} more"])


def first_few(messages: Iterable[str], rest: str, most: int = _MOST_MESSAGES) -> list[str]:
    """Return the first few messages, and then `rest` with the number of the others in place of {count}."""
    listed = list(messages)
    if len(listed) <= most + 1:
        return listed
    return [*listed[:most], rest.replace("{count}", f"{len(listed) - most:,}")]


def in_dimensions(dimension: int) -> str:
    """Return the words by which a caption names a table, such as "in 30 dimensions"."""
    return "on the applied problems" if dimension == MIXED_DIMENSIONS else f"in {counted(dimension, 'dimension')}"


def duration(seconds: float) -> str:
    """Return a time in seconds, minutes or hours, whichever suits its size."""
    if seconds >= 2 * 3600:
        return f"{seconds / 3600:,.1f} hours"
    if seconds >= 2 * 60:
        return f"{seconds / 60:,.1f} minutes"
    return f"{seconds:.1f} seconds" if seconds >= 0.1 else f"{seconds:.3f} seconds"
