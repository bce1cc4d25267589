"""What a job ends in, and what a long one sends on the way."""

from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]

MACHINE_OUT_OF_MEMORY = "OutOfMemoryError: the machine's memory stayed full for an hour, and not through this job"


@dataclass(frozen=True)
class Failure:
    error: str
    """One line: the kind of error and its message."""
    traceback: str = ""


@dataclass(frozen=True)
class ProgressUpdate:
    """How far a run has got, with the part of its journal from byte `offset` on."""

    run_id: str
    evaluations: int
    budget: int
    best: float
    seconds: float
    offset: int
    log: bytes


@dataclass(frozen=True)
class ResumeState:
    """The journal of a run's beginning, and the seconds that this took."""

    log: bytes = b""
    seconds: float = 0.0
