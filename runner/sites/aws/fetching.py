"""`ccpso fetch`: from a cluster's bucket to this machine."""

import posixpath
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from experiments.errors import InputError, at
from experiments.text.paths import read_text, user_path
from experiments.text.wording import counted
from runner.sites.aws.settings import Cluster, cluster_of
from runner.storage.folders.base import reason
from runner.storage.format.layout import MANIFEST

_MOST_FOLDERS_NAMED = 10


def fetch_results(cluster_file: str, folder: str | None, out: str, tell: Callable[[str], None]) -> list[Path]:
    """Download what the cluster's heads have kept, or only `folder`, and return the results folders among it.

    `out` stands for the head's home folder. No file is deleted, and none is replaced by an older one.
    """
    cluster = _read_cluster(cluster_file)
    try:
        from runner.sites.aws.copies.bucket import Bucket
        from runner.sites.aws.copies.downloading import download_newer
    except ImportError:
        raise InputError("`ccpso fetch` needs boto3; install it, or ccpso[aws]") from None

    directory = _directory_in_bucket(folder or "")
    target = user_path(out) / directory
    try:
        bucket = Bucket(cluster)
        _name_stopped_heads(cluster, tell)
        paths = bucket.paths_under(directory)
        if not paths:
            others = _results_folders(bucket.paths_under(""))[:_MOST_FOLDERS_NAMED]
            advice = f"it has {', '.join(others)}" if others else "check the account, `cluster_name` and `region`"
            if not cluster.keeps_copies:
                advice = "provider.ccpso.bucket is false, so no copies are kept"
            raise InputError(f"{bucket.address(directory)} holds nothing; {advice}")
        count, _ = download_newer(bucket, directory, paths, target)
    except OSError as error:
        raise InputError(f"cannot fetch into {target}: {reason(error)}") from None
    tell(f"Fetched {counted(count, 'file')} from {bucket.address(directory)}; {len(paths) - count:,} were up to date.")
    return [target / each for each in _results_folders(paths)]


def _read_cluster(cluster_file: str) -> Cluster:
    import yaml  # type: ignore[import-untyped]

    with at(cluster_file):
        try:
            return cluster_of(
                yaml.safe_load(read_text(user_path(cluster_file), "the cluster file, such as cluster.yaml"))
            )
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"it is not YAML: {' '.join(str(error).split())}") from None


def _directory_in_bucket(folder: str) -> str:
    """Return the place of a folder that is named from the head's home folder, as `ray rsync-down` takes it too."""
    directory = posixpath.normpath(re.sub(r"^~(/|$)", "", folder))
    if directory.startswith(("/", "..")):
        raise InputError(f"{folder}: expected a path from the head's home folder, such as results/paper")
    return "" if directory == "." else directory


def _results_folders(paths: list[str]) -> list[str]:
    return [posixpath.dirname(path) for path in paths if posixpath.basename(path) == MANIFEST]


def _name_stopped_heads(cluster: Cluster, tell: Callable[[str], None]) -> None:
    """Point out heads that may hold more than the bucket does. Ray's own commands do not see them."""
    from botocore.exceptions import BotoCoreError, ClientError

    from runner.sites.aws.instances import WHY_STOPPED, Instances

    with suppress(BotoCoreError, ClientError):  # Fetching needs no right to EC2.
        for head in Instances(cluster).find("head", "stopping", "stopped"):
            why = {tag["Key"]: tag["Value"] for tag in head["Tags"]}.get(WHY_STOPPED, "it was powered off")
            tell(
                f"The head {head['InstanceId']} is stopped, and its disk is kept and billed: {why}. "
                "docs/reference/clusters.md says how to fetch from it and delete it."
            )
