"""Wording that messages, captions and findings share."""

NO_FINITE_VALUE = "the function gave no finite value"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
