"""What a job ends in."""

from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]


@dataclass(frozen=True)
class Failure:
    error: str
    """One line: the kind of error and its message."""
    traceback: str = ""
