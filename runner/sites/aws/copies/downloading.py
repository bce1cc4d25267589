"""Downloading a folder's copy as `rsync -u` would: no file is deleted, and none is replaced by an older one."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from posixpath import join

from runner.sites.aws.copies.bucket import Bucket, for_each


def download_newer(bucket: Bucket, directory: str, paths: Collection[str], root: Path) -> tuple[int, dict[str, int]]:
    """Bring these paths below `directory` to `root`, where the files there are missing or older.

    Returns:
        How many were downloaded, and by path the modification time of the bucket's file.
    """
    downloaded: list[str] = []
    times: dict[str, int] = {}

    def download(path: str) -> None:
        source, target = join(directory, path), root / path
        with suppress(FileNotFoundError):  # A running head has deleted a finished run's checkpoint.
            if target.exists():
                times[path] = bucket.modified_ns(source)
                if times[path] <= target.stat().st_mtime_ns:
                    return
            bucket.download(source, target)
            times[path] = target.stat().st_mtime_ns
            downloaded.append(path)

    present = {path for path in paths if (root / path).exists()}
    for_each(download, [path for path in paths if path not in present])  # First, since rows may have moved to these.
    for_each(download, present)
    return len(downloaded), times
