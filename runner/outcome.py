"""What a job ends in."""

from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]

MACHINE_OUT_OF_MEMORY = "OutOfMemoryError: the machine's memory stayed full for an hour, and not through this job"


@dataclass(frozen=True)
class Failure:
    error: str
    """One line: the kind of error and its message."""
    traceback: str = ""
