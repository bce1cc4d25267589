"""Which of a head's files are copied, and to where in the bucket."""

import os
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path

from experiments.grid.seeds import digest
from runner.sites.aws.copies.bucket import Bucket
from runner.sites.aws.copies.copy import Copy, Stamp
from runner.sites.aws.settings import state_folder

OTHER_FILES = "results/_heads"
_MOST_OTHER_BYTES = 5 * 10**9
_MOST_OTHER_FILES = 10_000
"""Beyond these limits, files that are no results are probably installed software or a simulator's scratch."""


def copy_of_results(bucket: Bucket, folder: Path) -> Copy:
    """Return the copy of a results folder. Its place depends only on the folder's path, so later heads find it."""
    folder, home = folder.resolve(), Path.home().resolve()
    is_below_home = home in folder.parents
    directory = folder.relative_to(home).as_posix() if is_below_home else f"_root{folder.as_posix()}"
    return Copy(bucket, directory, folder, partial(_files_below, folder))


def copy_of_other_files(bucket: Bucket, head_name: str, launched_at: float) -> Copy:
    """Return the copy of what else was written in the home folder. Any file older than the head came from elsewhere."""
    home = Path.home().resolve()

    def scan() -> dict[str, Stamp]:
        files = _files_below(home, without=results_folders())
        written = {path: stamp for path, stamp in files.items() if stamp.modified_ns >= launched_at * 1e9}
        if len(written) > _MOST_OTHER_FILES or sum(stamp.size for stamp in written.values()) > _MOST_OTHER_BYTES:
            limits = f"{_MOST_OTHER_FILES:,} files or {_MOST_OTHER_BYTES / 1e9:g} GB"
            raise OSError(f"beside its results, the home folder has more than {limits}")
        return written

    return Copy(bucket, f"{OTHER_FILES}/{head_name}", home, scan)


def register(folder: Path) -> None:
    """Make a results folder known to the watchdog, which goes on copying it once its driver has ended."""
    folder = folder.resolve()
    with suppress(FileExistsError):
        (state_folder() / f"folder-{digest(str(folder))[:20]}").symlink_to(folder)


def results_folders() -> list[Path]:
    """Return the folders that drivers on this head have written to."""
    return sorted(link.readlink() for link in state_folder().glob("folder-*"))


def _files_below(root: Path, without: Collection[Path] = ()) -> dict[str, Stamp]:
    """Return the files to copy by their paths from `root`, less the folders `without`.

    Hidden entries at the top are left out, and so are Ray's own files there: they are locks, settings and keys.
    Directories are read in alphabetical order. So if a finished run's checkpoint is found gone, its row is found too.
    """

    def raise_unless_gone(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise error

    found = {}
    for parent, directories, names in os.walk(root, onerror=raise_unless_gone):
        directory = Path(parent)
        if directory in without or "pyvenv.cfg" in names or directory.name == "__pycache__":
            directories.clear()
            continue
        left_out = (".", "ray_bootstrap_") if directory == root else (".fetching-",)
        directories[:] = sorted(name for name in directories if not name.startswith(left_out))
        for file in (directory / name for name in names if not name.startswith(left_out)):
            with suppress(FileNotFoundError):
                if file.is_file() and not file.is_symlink():
                    found[file.relative_to(root).as_posix()] = Stamp.of(file.stat())
    return found
