"""What passes between a worker and the driver: a job's outcome, and a long run's progress."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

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
WHY_SET_ASIDE = "why_set_aside"
"""A fifth: what `ProgressUpdate.why_set_aside` would have said, if the run has ended before it sent an update."""
MACHINE_OUT_OF_MEMORY = "OutOfMemoryError: the machine's memory stayed full for an hour, and not through this job"


@dataclass(frozen=True)
class Failure:
    """Why a job gave no record."""

    error: str
    """One line: the kind of error and its message."""
    traceback: str = ""


class Progress(NamedTuple):
    """How far a run has got. `best` is in the user's sign, and infinite until there is a feasible value."""

    evaluations: int = 0
    budget: int = 0
    best: float = math.inf
    seconds: float = 0.0


@dataclass(frozen=True)
class ProgressUpdate:
    """A long run's progress, with the records that it has added to its log since its last update."""

    run_id: str
    progress: Progress
    log: bytes
    why_set_aside: str = ""
    """If the run's stored log is of no more use, the end of a sentence that begins with the run and says why."""


@dataclass(frozen=True)
class ResumeState:
    """What an interrupted run had done: the log of its evaluations, which a worker replays, and the time they took."""

    log: bytes = b""
    seconds: float = 0.0
    old_log: bytes = b""
    """In place of `log`, one that an earlier release wrote, and that must be converted first."""
    why_set_aside: str = ""
