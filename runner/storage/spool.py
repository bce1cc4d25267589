"""Finished runs that could not be written to their results folder, kept on this machine until they can."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from algorithms.checkpoints.disk import make_directory
from experiments.grid.seeds import digest
from experiments.text.paths import user_path
from runner.outcome import OUTPUT_FILES
from runner.storage.folders.base import Folder
from runner.storage.folders.local import LocalFolder
from runner.storage.format.layout import OUTPUTS
from runner.storage.outputs import read_outputs, write_outputs
from runner.storage.rows.data_files import DamagedFileError, DatasetWriter, Row, file_names, read_file
from runner.storage.shards.shard import Shard


class Spool:
    """The runs that wait for one results folder, `destination`. They outlast the driver, for the next to deliver."""

    def __init__(self, destination: Folder, shard: Shard | None = None) -> None:
        self._shard = shard
        self._folders = [LocalFolder(root / digest(destination.identity)[:20]) for root in roots()]
        self._writers = {folder: DatasetWriter(folder, "runs", self._shard) for folder in self._folders}
        self._sizes_when_read: dict[tuple[LocalFolder, str], int] = {}
        """The other drivers' files that `left_by_others` has read."""
        self.run_ids: set[str] = set()
        """The runs that this driver has put here."""
        self.folder: LocalFolder | None = None
        """Where it last put one."""

    def keep(self, rows: Sequence[Row]) -> None:
        """Write the rows to the first folder that takes them. If none does, they stay out of `run_ids`."""
        rows = [row for row in rows if row["run_id"] not in self.run_ids]
        for folder, writer in self._writers.items():
            with suppress(OSError):
                while rows:
                    make_directory(folder.path.parent, mode=0o700)
                    _check_is_mine(folder.path.parent)
                    for row in rows:
                        write_outputs(folder, row["run_id"], row.get(OUTPUT_FILES, {}))
                    count = writer.append(rows)
                    self.folder = folder
                    self.run_ids.update(row["run_id"] for row in rows[:count])
                    rows = rows[count:]

    def left_by_others(self) -> Iterator[Row]:
        """Yield the runs that earlier drivers have spooled for the same results folder."""
        for folder in self._folders:
            with suppress(OSError):
                _check_is_mine(folder.path.parent)
                for name in file_names(folder, "runs"):
                    if self._shard and Shard.named_in(name) != self._shard:  # It waits for its shard, or a whole run.
                        continue
                    with suppress(OSError, DamagedFileError):
                        size = (folder.path / name).stat().st_size
                        for row in read_file(folder, name).to_pylist():
                            yield row | {OUTPUT_FILES: read_outputs(folder, row["run_id"])}
                        self._sizes_when_read[folder, name] = size

    def clear(self) -> None:
        """Delete all that was kept or read. To be called once it is in the results folder."""
        for (folder, name), size in self._sizes_when_read.items():
            with suppress(OSError):
                if (folder.path / name).stat().st_size == size:  # One that has grown belongs to a live driver.
                    _remove(folder, name)
        self._sizes_when_read = {}
        if self.run_ids:
            for folder in self._folders:
                with suppress(OSError):
                    for name in self._writers[folder].names:
                        _remove(folder, name)
                self._writers[folder] = DatasetWriter(folder, "runs", self._shard)
            self.run_ids = set()


def _remove(folder: LocalFolder, name: str) -> None:
    """Delete a data file, which need not exist, and the files that its runs wrote."""
    with suppress(FileNotFoundError, DamagedFileError):
        run_ids = read_file(folder, name, ["run_id"])["run_id"].to_pylist()
        folder.remove(name)
        for run_id in run_ids:
            shutil.rmtree(folder.path / OUTPUTS / run_id, ignore_errors=True)


def roots() -> list[Path]:
    """Return where to spool, best first. The home folder outlasts a reboot, but may be missing, or be what is full."""
    state = user_path(os.environ.get("XDG_STATE_HOME") or "~/.local/state")
    user = os.getuid() if hasattr(os, "getuid") else 0
    temporary = Path(tempfile.gettempdir(), f"ccpso-unsaved-{user}")
    if not state.is_absolute():  # There is no home folder.
        return [temporary]
    return [state / "ccpso" / "unsaved", temporary]


def _check_is_mine(path: Path) -> None:
    if hasattr(os, "getuid") and path.lstat().st_uid != os.getuid():
        raise PermissionError(f"{path} belongs to another user")
