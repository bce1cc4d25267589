"""What passes between a worker and the driver: a job's outcome, and a long run's progress."""

from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]
"""The columns that a worker fills for a finished run."""

UNCOVERED_FILES = "uncovered_files"
"""The key of a record that is no column: the user's files that the run loaded and that its id does not cover."""
FIRST_SKIPPED = "first_skipped"
"""Another key that is no column: the `Failure` of the run's first evaluation that was skipped, if any was."""
OUTPUT_FILES = "output_files"
"""A third key that is no column: the content of each file that the run wrote, by its relative path."""
REMARKS = "remarks"
"""A fourth key that is no column: sentences about the run that the user must hear."""
MACHINE_OUT_OF_MEMORY = "OutOfMemoryError: the machine's memory stayed full for an hour, and not through this job"


@dataclass(frozen=True)
class Failure:
    """Why a job gave no record."""

    error: str
    """One line: the kind of error and its message."""
    traceback: str = ""


@dataclass(frozen=True)
class ProgressUpdate:
    """How far a run has got. `log` is the part of its journal of evaluations from byte `offset` on.

    `best` is in the user's sign, and infinite until there is a feasible value.
    """

    run_id: str
    evaluations: int
    budget: int
    best: float
    seconds: float
    offset: int
    log: bytes


@dataclass(frozen=True)
class ResumeState:
    """What an interrupted run had done: its journal of evaluations, which a worker replays, and the time they took."""

    log: bytes = b""
    seconds: float = 0.0
