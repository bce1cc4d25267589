"""What follows when Ray kills a worker because its node is short of memory.

A task that held more than it had reserved gets a larger reservation, so that fewer of its kind run at once. It is
blamed only if it is killed with a whole node to itself. A task that held little waits for the shortage to pass.
"""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from runner.execution.connecting.nodes import Nodes
from runner.execution.isolation.memory_use import MemoryUse

_STEP_BYTES = 256_000_000
"""Ray queues each distinct demand on its own; coarse steps keep the queues few and the order of jobs intact."""
_LARGE_SHARE = 0.25
"""A task that held more than this share of its node's memory has a part in the shortage."""
_GROWTH = 2
"""A task that is killed was still growing, so it reserves this many times what it had."""
_MAX_WAIT_SECONDS = 3600
"""How long a task waits in all for other programs to free the machine's memory."""
_MIN_PAUSE_SECONDS = 2.0
_MAX_PAUSE_SECONDS = 30.0
_BYTES_IN_RAYS_GB = 2**30


def rounded_up(size: int) -> int:
    """Return the reservation that holds this many bytes."""
    return math.ceil(size / _STEP_BYTES) * _STEP_BYTES


class MemoryKill(NamedTuple):
    """How much one killed task held, with its child processes."""

    held: int
    is_large: bool
    """Whether that was much of its node's memory."""

    @classmethod
    def of(cls, message: str, report: MemoryUse | None) -> "MemoryKill":
        """Read Ray's message, which lists every worker that it killed or spared, and none of their children.

        A worker without a report was killed as it began, and held nothing yet.
        """
        if report is None:
            return cls(0, is_large=False)
        at_the_kill = re.search(rf"pid={report.pid}, actual memory used=([\d.]+)GB", message)
        held = (_bytes(at_the_kill) if at_the_kill else report.own) + report.of_children
        of_node = re.search(r"/ ([\d.]+)GB", message)
        return cls(held, is_large=not of_node or held > _LARGE_SHARE * _bytes(of_node))

    def __str__(self) -> str:
        return f"{self.held / 1e9:.2f} GB"


class Reservations:
    """The memory that each kind of task has proved to need. A kind is named by words for the user."""

    def __init__(self, nodes: Nodes, tell: Callable[[str], None]) -> None:
        self._nodes = nodes
        self._tell = tell
        self._needed: dict[str, int] = {}

    def of(self, kind: str) -> int:
        """Return the bytes to reserve, which are 0 before a kill and at most those of the largest node."""
        needed = self._needed.get(kind, 0)
        return needed and min(needed, max(self._nodes.memories, default=needed))

    def raise_after(self, kill: MemoryKill, kind: str, reserved: int) -> bool:
        """Reserve more from now on if that may help a task which had `reserved`, and return whether it may."""
        had_a_whole_node = reserved >= max(self._nodes.memories, default=math.inf)
        if had_a_whole_node or not (kill.is_large or kill.held > reserved):
            return False
        before = self.of(kind)
        self._needed[kind] = max(before, rounded_up(_GROWTH * max(kill.held, reserved)))
        if self.of(kind) > before:
            self._tell(
                f"Memory ran short while {kind} held {kill}. Each now reserves {self.of(kind) / 1e9:.2f} GB, "
                "so that fewer run at once."
            )
        return True


@dataclass
class WaitForMemory:
    """One task's pauses while other programs fill the memory. They grow longer."""

    seconds: float = 0.0
    _until: float = 0.0

    @property
    def is_over(self) -> bool:
        """Whether the task may be submitted."""
        return self._until < time.monotonic()

    def begin_pause(self) -> bool:
        """Begin the next pause, or return False if the task has waited long enough."""
        if self.seconds > _MAX_WAIT_SECONDS:
            return False
        pause = min(max(_MIN_PAUSE_SECONDS, self.seconds / 2), _MAX_PAUSE_SECONDS)
        self.seconds += pause
        self._until = time.monotonic() + pause
        return True


def _bytes(gigabytes: re.Match[str]) -> int:
    return int(float(gigabytes[1]) * _BYTES_IN_RAYS_GB)
