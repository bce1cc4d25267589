"""Wording that messages, captions and findings share."""

from collections.abc import Sequence

NO_FINITE_VALUE = "the function gave no finite value"
VARIOUS = 0
"""In place of the dimension of a table whose functions each have their own."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{int(size < 1e11)}f} GB"


def listing(words: Sequence[str]) -> str:
    """a, b and c"""
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def in_dimensions(dimension: int) -> str:
    return "on the applied problems" if dimension == VARIOUS else f"in {counted(dimension, 'dimension')}"


def duration(seconds: float) -> str:
    size, unit = (3600, "hours") if seconds >= 7200 else (60, "minutes") if seconds >= 120 else (1, "seconds")
    return f"{seconds / size:,.{1 if seconds >= 0.1 else 3}f} {unit}"
