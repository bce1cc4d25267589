"""What `ccpso run` does on the head of a cluster on AWS. Anywhere else it does nothing, and needs no boto3."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from experiments.errors import InputError
from experiments.text.wording import counted
from runner.errors import RunError
from runner.sites.aws.copies.repeating import copying
from runner.sites.aws.head import mailbox
from runner.sites.aws.settings import Cluster, headed_cluster
from runner.storage.folders.base import Folder, reason
from runner.storage.folders.local import LocalFolder

if TYPE_CHECKING:
    from runner.sites.aws.copies.bucket import Bucket
    from runner.sites.aws.copies.copy import Copy

_COPY_SECONDS = 10
"""Between two copies. It is the most that `ray down` loses in the middle of a run."""
_PATIENCE_SECONDS = 60
"""How long to keep trying to copy after the last run."""
_RETRY_SECONDS = 5
_NO_WATCHDOG = "its watchdog is not running; `ray up` with the current cluster.yaml starts it"


def bring_back(folder: Folder, tell: Callable[[str], None]) -> bool:
    """Add to the folder what only its copy has, such as an earlier head's runs. Return whether there was any."""
    cluster = headed_cluster()
    if not (cluster and cluster.keeps_copies and isinstance(folder, LocalFolder)):
        return False
    with _needing_the_bucket(folder):
        copy = _bucket_and_copy(cluster, folder)[1]
        if count := copy.pull():
            tell(f"Brought {counted(count, 'file')} of {folder} back from {copy.address}.")
    return count > 0


@contextmanager
def keeping_a_copy(folder: Folder, tell: Callable[[str], None]) -> Iterator[None]:
    """Copy the folder to the bucket during the block and at its end. `bring_back` must have been called."""
    cluster = headed_cluster()
    if cluster:
        tell(_when_the_head_ends(cluster))
    if not (cluster and isinstance(folder, LocalFolder)):
        yield
        return
    if not cluster.keeps_copies:
        tell(f"{folder} is on the head's disk alone, which `ray down` deletes; fetch it with `ray rsync-down` first.")
        yield
        return
    with _needing_the_bucket(folder):
        bucket, copy = _bucket_and_copy(cluster, folder)
        from runner.sites.aws.copies.head_files import register

        bucket.make()
        register(folder.path)
        copy.push(verify=True)
    tell(f"{folder} is also kept in {copy.address}. `ccpso fetch cluster.yaml` gets it, even after `ray down`.")
    try:
        with copying(copy.push, _COPY_SECONDS, tell):
            yield
    except BaseException:
        if failure := _last_copy(copy, folder, patience_seconds=0):
            tell(failure)
        raise
    if failure := _last_copy(copy, folder, _PATIENCE_SECONDS):
        raise RunError(failure)


@contextmanager
def ending_cluster(tell: Callable[[str], None]) -> Iterator[None]:
    """Have the watchdog end the cluster after the block. Bad input or an interrupt shows that the user is not done."""
    if headed_cluster() is None:
        raise InputError("--end-cluster works only on the head of a cluster that `ray up` launched on AWS")
    if not mailbox.watchdog_is_running():
        raise InputError(f"--end-cluster: the head cannot end, since {_NO_WATCHDOG}")

    def request_end() -> None:
        mailbox.request_end()
        tell("The cluster ends as soon as no other program runs on the head, and its files are safe.")

    try:
        yield
    except InputError:
        raise
    except Exception:
        request_end()
        raise
    request_end()


def _when_the_head_ends(cluster: Cluster) -> str:
    if not mailbox.watchdog_is_running():
        return f"The head is billed until `ray down`, since {_NO_WATCHDOG}."
    if cluster.idle_minutes is None:
        return "The head is billed until `ray down` or `--end-cluster`, since idle_minutes is false."
    return f"The head ends by itself when it has been idle for {cluster.idle_minutes:g} min."


def _bucket_and_copy(cluster: Cluster, folder: LocalFolder) -> tuple["Bucket", "Copy"]:
    from runner.sites.aws.copies.bucket import Bucket
    from runner.sites.aws.copies.head_files import copy_of_results

    bucket = Bucket(cluster)
    return bucket, copy_of_results(bucket, folder.path)


@contextmanager
def _needing_the_bucket(folder: Folder) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot keep a copy of {folder} in S3: {reason(error)}. In cluster.yaml, provider.ccpso.bucket can name "
            "another bucket, or be false for no copy"
        ) from None


def _last_copy(copy: "Copy", folder: Folder, patience_seconds: float) -> str:
    """Bring the copy up to date. Return a message if that fails, or else ""."""
    deadline = time.monotonic() + patience_seconds
    while True:
        try:
            copy.push(verify=True)
        except OSError as error:
            if time.monotonic() >= deadline:
                return (
                    f"The latest runs are in {folder}, but not in {copy.address}: {reason(error)}. "
                    "Fetch them with `ray rsync-down` before `ray down`."
                )
            time.sleep(_RETRY_SECONDS)
        else:
            return ""
