"""Temporary folders that do not stay for good when their process is killed."""

import platform
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_PREFIX = "ccpso-"
_LOCK = ".in-use"
"""The process that made a folder holds this file's lock, which the system releases when that process ends."""
_HOST = ".host"
"""Written once the lock is held. It names the machine, since a shared disk may not show another one's locks."""


@contextmanager
def owned_folder(parent: str | Path | None = None) -> Iterator[str]:
    """Yield a new folder that only this user can enter, after removing those that killed processes left beside it."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory("", _PREFIX, parent, ignore_cleanup_errors=True))
        with suppress(OSError, NotImplementedError):  # On a disk without locks, no other process removes the folder.
            stack.enter_context(FileLock(Path(folder, _LOCK), thread_local=False))
            Path(folder, _HOST).write_text(platform.node())
            _remove_abandoned_beside(Path(folder))
        yield folder


def _remove_abandoned_beside(own: Path) -> None:
    for folder in own.parent.glob(f"{_PREFIX}*"):
        with suppress(OSError, ValueError):  # Its lock is held, or it is another user's, or no temporary folder.
            is_ours = folder != own and folder.lstat().st_uid == own.stat().st_uid
            if is_ours and (folder / _HOST).read_text() == platform.node():
                with FileLock(folder / _LOCK, timeout=0):
                    shutil.rmtree(folder, ignore_errors=True)
