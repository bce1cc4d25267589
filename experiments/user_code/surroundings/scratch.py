"""The temporary folder that a process keeps from run to run, so that it copies the user's files only once."""

import atexit
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from experiments.user_code.surroundings.temporary import owned_folder


class _Scratch(NamedTuple):
    path: Path
    parent: str
    process: int
    removal: ExitStack


_unused: list[_Scratch] = []


@contextmanager
def kept_scratch(parent: str) -> Iterator[Path]:
    """Yield a folder in `parent`, or else in the system's temporary folder, that nothing else uses meanwhile."""
    scratch = _unused.pop() if _unused and _unused[-1].process == os.getpid() else None
    if scratch is not None and (scratch.parent != parent or not scratch.path.is_dir()):
        scratch.removal.close()
        scratch = None
    if scratch is None:
        removal = ExitStack()
        path = Path(removal.enter_context(owned_folder(parent or None))).resolve()
        scratch = _Scratch(path, parent, os.getpid(), removal)
        atexit.register(removal.close)
    try:
        yield scratch.path
    finally:
        _unused.append(scratch)
