"""Why a launched cluster gets no worker. Only the autoscaler's log has the cloud's own error, so it is read there."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass

from runner.execution.connecting import launched

_REFUSED = re.compile(r"Failed to launch \d+ nodes of type (\S+): (?:Node Launch Exception \((.+?)\): )?(.+)")
_LAUNCHED = re.compile(r"Launched \d+ nodes of type")
_SETUP_FAILED = "Ray installation failed on instance"
"""These are the words of Ray 2.61."""
_QUOTA = (
    'Ask for more vCPUs in Service Quotas, under EC2 and "{}" ({}), or choose smaller workers in cluster.yaml. '
    "A new account has 5."
)
_ADVICE = {
    "MaxSpotInstanceCountExceeded": _QUOTA.format(
        "All Standard (A, C, D, H, I, M, R, T, Z) Spot Instance Requests", "L-34B43A08"
    ),
    "VcpuLimitExceeded": _QUOTA.format(
        "Running On-Demand Standard (A, C, D, H, I, M, R, T, Z) instances", "L-1216C47A"
    ),
    "InsufficientInstanceCapacity": "The other types in cluster.yaml are tried in turn. Another region may have more.",
    "AuthFailure.ServiceLinkedRoleCreationNotPermitted": (
        "Make the role once, with `aws iam create-service-linked-role --aws-service-name spot.amazonaws.com`."
    ),
}
"""By EC2's error code."""


@dataclass(frozen=True)
class LaunchFailure:
    """A worker that the autoscaler asked for in vain."""

    cause: str
    """A few words that follow "waiting for workers"."""
    message: str
    """Sentences with the whole error and the way out."""
    refused_type: str | None = None
    """The node type, if the cloud refused to launch it."""


class LaunchFailures:
    """Follows the autoscaler's log on the head, from the moment at which this object is made."""

    def __init__(self) -> None:
        self._log = launched.ray_folder() / "session_latest" / "logs" / "monitor.log"
        self.standing: LaunchFailure | None = None
        """The latest failure, unless it was a refusal and a worker has been launched since."""
        self._inode = self._position = 0
        with suppress(OSError):
            status = self._log.stat()
            self._inode, self._position = status.st_ino, status.st_size

    def new(self) -> list[LaunchFailure]:
        """Return the failures since the last call, oldest first."""
        failures = []
        for line in self._new_lines():
            if failure := _failure_in(line):
                failures.append(failure)
                self.standing = failure
            elif self.standing and self.standing.refused_type and _LAUNCHED.search(line):
                self.standing = None
        return failures

    def _new_lines(self) -> list[str]:
        try:
            with self._log.open("rb") as file:
                inode = os.fstat(file.fileno()).st_ino
                if inode != self._inode:  # Ray was restarted, or has begun another file.
                    self._inode, self._position = inode, 0
                file.seek(self._position)
                whole_lines, newline, _ = file.read().rpartition(b"\n")
        except OSError:
            return []
        self._position += len(whole_lines + newline)
        return whole_lines.decode(errors="replace").splitlines()


def _failure_in(line: str) -> LaunchFailure | None:
    if _SETUP_FAILED in line:
        return LaunchFailure(
            "whose setup fails",
            "A worker was launched, but its setup commands failed. It is replaced, and billed, again and again. "
            "`ray monitor cluster.yaml` shows their output.",
        )
    if not (match := _REFUSED.search(line)):
        return None
    node_type, code, description = match.groups()
    described = launched.configuration().get("available_node_types", {}).get(node_type, {})
    name = described.get("node_config", {}).get("InstanceType", node_type)
    error = f"{code}: {description}" if code else description
    message = f"The launch of a worker ({name}) was refused: {error.rstrip('. ')}. {_ADVICE.get(code, '')}"
    return LaunchFailure("whose launch is refused" + (f" with {code}" if code else ""), message.rstrip(), node_type)
