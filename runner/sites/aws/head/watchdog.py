"""The watchdog's loop. `python -m runner.sites.aws.head.watchdog` starts it, in place of any that is running."""

import logging
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from experiments.errors import InputError
from runner.errors import RunError
from runner.execution.connecting.launch_failures import LaunchFailures
from runner.execution.interrupts import exiting_on_sigterm
from runner.sites.aws.copies.repeating import copying
from runner.sites.aws.head import mailbox
from runner.sites.aws.head.activity import Activity, seconds_since_input, users_programs
from runner.sites.aws.head.demand import ask_ray
from runner.sites.aws.head.ending import Head
from runner.sites.aws.head.worker_types import WorkerTypes
from runner.sites.aws.settings import Cluster, headed_cluster, state_folder

_ROUND_SECONDS = 2
_COPY_SECONDS = 60
_MOST_SECONDS_BETWEEN_LOOKS = 60
_LOOKS_PER_IDLE_TIME = 3
"""At least this many looks find the cluster idle before it ends."""
_QUIET_SECONDS = 20
"""After `--end-cluster`, for how long no program must have run. A script's next command begins within this time."""
_SECONDS_AFTER_AN_ERROR = 30
_log = logging.getLogger("runner.watchdog")


class Watchdog:
    """Copies the head's files, has refused types of worker replaced, and ends the cluster when that is due."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._head = Head(cluster)
        self._launch_failures = LaunchFailures()
        self._worker_types = WorkerTypes()
        self._last_look = time.monotonic()
        self._activity = Activity(self._last_look)

    def run(self) -> None:
        """Return when the head is ending, or when another watchdog has been appointed."""
        with copying(self.copy_files, _COPY_SECONDS, _log.warning):
            while mailbox.watchdog_pid() in (os.getpid(), None):
                try:
                    if self._round():
                        return
                except Exception:  # Whatever it is, a head without its watchdog would be billed for ever.
                    _log.exception("Trying again.")
                    time.sleep(_SECONDS_AFTER_AN_ERROR)
                time.sleep(_ROUND_SECONDS)

    def copy_files(self) -> None:
        """Bring the head's copies in the bucket up to date, if it keeps any."""
        if self._cluster.keeps_copies:
            self._head.copy_files(self._cluster)

    def _round(self) -> bool:
        """Do what is due, and return whether the head is ending."""
        with suppress(InputError):  # The last sound settings hold.
            self._cluster = headed_cluster() or self._cluster  # `ray up --no-restart` may have changed them.
        refused = [failure.refused_type for failure in self._launch_failures.new() if failure.refused_type]
        if time.monotonic() - self._last_look >= self._seconds_between_looks() and (why := self._why_to_end()):
            return self._head.end_cluster(self._cluster, why, lambda: bool(self._why_to_end()))
        self._worker_types.update(time.monotonic(), refused)
        return False

    def _seconds_between_looks(self) -> float:
        seconds: list[float] = [_MOST_SECONDS_BETWEEN_LOOKS]
        if self._cluster.idle_minutes is not None:
            seconds.append(60 * self._cluster.idle_minutes / _LOOKS_PER_IDLE_TIME)
        if mailbox.end_is_requested():
            seconds.append(_QUIET_SECONDS / _LOOKS_PER_IDLE_TIME)
        return min(seconds)

    def _why_to_end(self) -> str:
        """Look at the cluster, and return the words that follow "because" if it should end, or else ""."""
        activity, idle_minutes = self._activity, self._cluster.idle_minutes
        demand = ask_ray()
        now = self._last_look = time.monotonic()
        activity.look(now, demand, list(users_programs()), seconds_since_input())
        if mailbox.end_is_requested() and now - activity.last_program >= _QUIET_SECONDS:
            return "`ccpso run --end-cluster` has finished"
        if idle_minutes is not None and now - activity.last_work >= 60 * idle_minutes:
            what = "its work has waited for a worker" if activity.last_program == now else "it has been idle"
            return f"{what} for {idle_minutes:g} min"
        return ""


def main() -> None:
    """Check the settings and that this machine is the head, and leave the watchdog running in the background."""
    try:
        cluster = headed_cluster()
        if cluster is None:
            raise InputError("this machine is not the head of a cluster that `ray up` launched on AWS")
        watchdog = Watchdog(cluster)
    except (InputError, RunError) as error:
        sys.exit(f"error: the watchdog cannot start: {error}")
    is_detached, detached = os.pipe()
    if os.fork():
        os.close(detached)
        os.read(is_detached, 1)  # Until then, the end of the ssh session would end the child too.
        return
    os.setsid()
    with Path(os.devnull).open() as nothing, (state_folder() / "watchdog.log").open("a") as log:
        for file, standard in ((nothing, sys.stdin), (log, sys.stdout), (log, sys.stderr)):
            os.dup2(file.fileno(), standard.fileno())
    mailbox.appoint_watchdog(os.getpid())
    os.close(detached)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("runner").setLevel(logging.INFO)
    _log.info("Watching %s.", cluster)
    try:
        with exiting_on_sigterm():
            watchdog.run()
    except SystemExit:  # The machine is shutting down, as after `ray down`. There may be time for a last copy.
        watchdog.copy_files()
        raise


if __name__ == "__main__":
    main()
