"""One folder of the head, and its copy in the bucket."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from posixpath import basename
from typing import BinaryIO, NamedTuple

import filelock

from algorithms.checkpoints.disk import write_atomically
from experiments.grid.seeds import digest
from runner.sites.aws.copies.bucket import Bucket, for_each
from runner.sites.aws.copies.downloading import download_newer
from runner.sites.aws.settings import state_folder
from runner.storage.format.layout import CHECKPOINTS, MANIFEST, RUNS

_FILES_OPEN_AT_ONCE = 200


class Stamp(NamedTuple):
    """What tells one version of a file from another."""

    size: int
    modified_ns: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        return cls(status.st_size, status.st_mtime_ns)


class Copy:
    """Keeps `directory` in the bucket up to date with the files below `root` that `scan` returns.

    A record on the head's disk says which version of each file the bucket has. Drivers and the watchdog share it.
    """

    def __init__(self, bucket: Bucket, directory: str, root: Path, scan: Callable[[], dict[str, Stamp]]) -> None:
        self.address = bucket.address(directory)
        self._bucket = bucket
        self._directory = directory
        self._root = root
        self._scan = scan
        self._record_file = state_folder() / f"copy-{digest(self.address)[:20]}.json"

    def pull(self) -> int:
        """Download what the folder lacks or has in an older version, and return the number of those files.

        A single file that was deleted on this head stays deleted. If the whole folder is gone, it comes back.
        """
        with self._record() as copied:
            found = self._scan()
            if MANIFEST not in found:
                copied.clear()
            in_bucket = self._bucket.paths_under(self._directory)
            wanted = [path for path in in_bucket if path not in copied or _is_older(found.get(path), copied[path])]
            count, times = download_newer(self._bucket, self._directory, wanted, self._root)
            for path, modified_ns in times.items():
                copied[path] = Stamp((self._root / path).stat().st_size, modified_ns)
        return count

    def push(self, *, verify: bool = False) -> None:
        """Upload what has changed. With `verify`, also what has gone from the bucket since it was uploaded."""
        with self._record() as copied:
            if verify:
                for path in copied.keys() - set(self._bucket.paths_under(self._directory)):
                    del copied[path]
            found = self._scan()
            is_results_folder = MANIFEST in found
            changed = [path for path, stamp in found.items() if copied.get(path, stamp) != stamp]
            if is_results_folder:  # `ray rsync-up` may have put back a version with fewer runs.
                changed = [path for path in changed if not _is_older(found[path], copied[path])]
            if found and not copied:
                self._bucket.make()
            self._upload_new(found, copied)
            for start in range(0, len(changed), _FILES_OPEN_AT_ONCE):
                self._upload_changed(changed[start : start + _FILES_OPEN_AT_ONCE], copied)
            if is_results_folder:
                self._remove_obsolete(found, copied)

    def _upload_new(self, found: dict[str, Stamp], copied: dict[str, Stamp]) -> None:
        """Upload the files that the bucket lacks. Runs go last, so that a run there has its inputs and outputs."""

        def upload(path: str) -> None:
            with ExitStack() as stack:
                if file := self._opened(path, stack):
                    self._upload(path, file, copied)

        new = [path for path in found if path not in copied]
        for_each(upload, [path for path in new if not path.startswith(f"{RUNS}/")])
        for_each(upload, [path for path in new if path.startswith(f"{RUNS}/")])

    def _upload_changed(self, paths: list[str], copied: dict[str, Stamp]) -> None:
        """Replace files in the bucket, so that it never lacks a row that it had.

        A row leaves a file only after a new file has it. So the versions to upload are fixed first, by opening them,
        and any file that is new by then goes before them.
        """
        with ExitStack() as stack:
            files = {path: file for path in paths if (file := self._opened(path, stack))}
            self._upload_new(self._scan(), copied)
            for_each(lambda path: self._upload(path, files[path], copied), files)

    def _remove_obsolete(self, found: dict[str, Stamp], copied: dict[str, Stamp]) -> None:
        """Delete the checkpoints of finished runs, and the old names of moved files. Nothing else is ever deleted."""
        kept = defaultdict(list)
        for path, stamp in found.items():
            if copied.get(path) == stamp:
                kept[stamp].append(path)

        def has_moved(path: str) -> bool:
            """A move keeps a file's stamp, and its name as a part of the new one."""
            return any(basename(path) in basename(other) for other in kept[copied[path]])

        def remove(path: str) -> None:
            self._bucket.remove(f"{self._directory}/{path}")
            del copied[path]

        gone = copied.keys() - found.keys()
        obsolete = [path for path in gone if path.startswith(f"{CHECKPOINTS}/") or has_moved(path)]
        for_each(remove, [path for path in obsolete if not (self._root / path).exists()])

    def _opened(self, path: str, stack: ExitStack) -> BinaryIO | None:
        with suppress(FileNotFoundError):
            return stack.enter_context((self._root / path).open("rb"))
        return None

    def _upload(self, path: str, file: BinaryIO, copied: dict[str, Stamp]) -> None:
        stamp = Stamp.of(os.fstat(file.fileno()))
        self._bucket.upload(file, f"{self._directory}/{path}", stamp.modified_ns)
        copied[path] = stamp

    @contextmanager
    def _record(self) -> Iterator[dict[str, Stamp]]:
        """Lock the record and yield it. What the block has changed is saved, even if it fails."""
        file = self._record_file
        with filelock.FileLock(file.with_suffix(".lock")):
            stored = json.loads(file.read_text()) if file.exists() else {}
            before = {path: Stamp(*stamp) for path, stamp in stored.items()}
            copied = dict(before)
            try:
                yield copied
            finally:
                if copied != before:
                    write_atomically(file, json.dumps(copied).encode(), file.with_suffix(".new"))


def _is_older(here: Stamp | None, in_bucket: Stamp) -> bool:
    return here is not None and here.modified_ns < in_bucket.modified_ns
