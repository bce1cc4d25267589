"""The files that runs wrote, kept in `outputs/RUN_ID/`."""

import errno
from collections.abc import Collection, Mapping
from contextlib import suppress

from runner.storage.folders.base import Folder
from runner.storage.format.layout import OUTPUTS

_FAULTS_OF_A_NAME = (errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ENOTDIR, errno.EISDIR, errno.EEXIST)


def write_outputs(folder: Folder, run_id: str, files: Mapping[str, bytes]) -> list[str]:
    """Store a run's files, and return those whose names the folder cannot take. They must not cost the run its row."""
    refused = []
    for path, content in files.items():
        if not path.isprintable() or {"", ".", ".."} & set(path.replace("\\", "/").split("/")):
            refused.append(path)
            continue
        try:
            folder.write(f"{OUTPUTS}/{run_id}/{path}", content)
        except OSError as error:
            if error.errno not in _FAULTS_OF_A_NAME:
                raise
            refused.append(path)
        folder.keep_lock()
    return refused


def read_outputs(folder: Folder, run_id: str) -> dict[str, bytes]:
    """Return the content of a run's files, by their relative paths."""
    directory = f"{OUTPUTS}/{run_id}"
    return {path: folder.read(f"{directory}/{path}") for path in folder.paths_under(directory)}


def set_outputs_aside(folder: Folder, run_ids: Collection[str], directory: str) -> None:
    """Move these runs' files to `outputs/DIRECTORY/`, so that they neither yield to new ones nor mix with them."""
    target = f"{OUTPUTS}/{directory}"
    for path in folder.paths_under(OUTPUTS):
        if path.partition("/")[0] in run_ids:
            with suppress(FileNotFoundError):
                folder.move(f"{OUTPUTS}/{path}", f"{target}/{path}")
            folder.keep_lock()
