"""Ending the cluster from its head. The head's disk is deleted only if the bucket has all that was written on it."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import psutil

from algorithms.checkpoints.disk import write_atomically
from runner.execution.connecting import launched
from runner.sites.aws.copies import head_files
from runner.sites.aws.copies.bucket import Bucket
from runner.sites.aws.instances import Instances
from runner.sites.aws.settings import Cluster, state_folder
from runner.storage import spool
from runner.storage.folders.base import reason

_LAUNCH_SECONDS = 5
"""A launch that was under way shows in EC2's lists within this time. A worker that is missed powers itself off."""
_FILE_SYSTEM = Path("/")
_SYSTEM_FOLDERS = ("dev", "proc", "run", "sys", "tmp")
_log = logging.getLogger(__name__)


class Head:
    """This machine. Making the object raises RunError unless EC2 lists it as the cluster's head."""

    def __init__(self, cluster: Cluster) -> None:
        self._instance = Instances(cluster).this_head()
        file = state_folder() / f"launch-{self._instance['InstanceId']}.json"
        if not file.exists():  # EC2 gives a later time once the head has been stopped and started.
            first_launch = json.dumps(self._instance["LaunchTime"].timestamp())
            write_atomically(file, first_launch.encode(), file.with_suffix(".new"))
        self._launched_at: float = json.loads(file.read_text())
        self._name = f"{datetime.fromtimestamp(self._launched_at, UTC):%Y-%m-%d-%H%M}-{self._instance['InstanceId']}"

    def copy_files(self, cluster: Cluster, *, verify: bool = False) -> None:
        """Bring the copies of the results folders and of the home folder up to date, or raise OSError."""
        bucket = Bucket(cluster)
        copies = [head_files.copy_of_results(bucket, folder) for folder in head_files.results_folders()]
        errors = []
        for each in (*copies, head_files.copy_of_other_files(bucket, self._name, self._launched_at)):
            try:
                each.push(verify=verify)
            except OSError as error:  # The other folders may have no such trouble.
                errors.append(error)
        if errors:
            raise errors[0]

    def end_cluster(self, cluster: Cluster, why: str, is_still_due: Callable[[], bool]) -> bool:
        """End the workers and then this machine. Return False, with the head as it was, if new work has come."""
        instances = Instances(cluster)
        with ExitStack() as unless_ending:
            for autoscaler in _autoscalers():  # It would replace the workers.
                autoscaler.suspend()
                unless_ending.callback(_resume, autoscaler)
            _end_workers(instances)
            note = Path.home() / "why-it-ended.txt"
            with suppress(OSError):  # The disk may be full.
                note.write_text(f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC: the cluster is ending, because {why}.\n")
            reason_to_keep = self._reason_to_keep_disk(cluster)
            if not is_still_due():
                note.unlink(missing_ok=True)
                return False
            if reason_to_keep:
                _log.info("Stopping the head, because %s. Its disk is kept: %s.", why, reason_to_keep)
                instances.stop(self._instance, reason_to_keep)
            else:
                _log.info("Deleting the head, because %s.", why)
                instances.terminate([self._instance])
            unless_ending.pop_all()
        return True

    def _reason_to_keep_disk(self, cluster: Cluster) -> str:
        """Copy the head's files, and return why its disk must not be deleted, or else ""."""
        if not cluster.keeps_copies:
            return "provider.ccpso.bucket is false"
        try:
            self.copy_files(cluster, verify=True)
        except Exception as error:  # Whatever it is, the head must not go on running because of it.
            return f"not all of its files could be copied: {reason(error) if isinstance(error, OSError) else error!s}"
        if any(file for root in spool.roots() for file in root.rglob("*.parquet")):
            return "it has finished runs that their results folder lacks"
        if outside := next(_folders_outside_home(), None):
            return f"{outside} is outside the home folder, and not in the bucket"
        return "cache_stopped_nodes is true" if cluster.keeps_stopped_head else ""


def _end_workers(instances: Instances) -> None:
    """Terminate the workers, until a pause has brought no other to light."""
    while True:
        time.sleep(_LAUNCH_SECONDS)
        if not (workers := instances.find("worker", "pending", "running")):
            return
        instances.terminate(workers)


def _autoscalers() -> Iterator[psutil.Process]:
    """Yield the process of this cluster's autoscaler, if it has one."""
    for process in psutil.process_iter(["cmdline"]):
        options = dict(word.partition("=")[::2] for word in process.info["cmdline"] or ())
        if "--autoscaling-config" in options and launched.ray_folder() in Path(options.get("--logs-dir", "")).parents:
            yield process


def _resume(process: psutil.Process) -> None:
    with suppress(psutil.Error):
        process.resume()


def _folders_outside_home() -> Iterator[Path]:
    """Yield the folders such as /data or /mnt/disk that have been given to this user."""
    tops = [top for top in _FILE_SYSTEM.iterdir() if top.name not in _SYSTEM_FOLDERS]
    for folder in chain(tops, *(top.glob("*") for top in tops)):
        with suppress(OSError):
            if folder.is_dir() and folder.stat().st_uid == os.getuid() and not folder.samefile(Path.home()):
                yield folder
