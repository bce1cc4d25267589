"""Collecting the files that a run has written."""

import os
from pathlib import Path

from experiments.user_code.surroundings.private_copy import PrivateCopy
from experiments.user_code.surroundings.survey import Limit

KEPT = Limit(10_000_000, 100)
_ABOVE = "_above"
"""Stands for `..` in the name of a file that was written outside the working folder."""


def output_files(copy: PrivateCopy) -> tuple[dict[str, bytes], str]:
    """Return the smallest files that fit the limit by their relative paths, and a sentence about the rest, if any."""
    files: dict[str, bytes] = {}
    dropped = []
    room = KEPT.bytes
    for place, size in sorted(copy.written_files().items(), key=lambda file: (file[1], file[0])):
        parts = Path(os.path.relpath(place, copy.working_folder)).parts
        name = "/".join(_ABOVE if part == os.pardir else part for part in parts)
        name = name.encode(errors="backslashreplace").decode()
        if size <= room and len(files) < KEPT.files and os.access(place, os.R_OK):
            files[name] = Path(place).read_bytes()
            room -= size
        else:
            dropped.append(name)
    if not dropped:
        return files, ""
    others = f" and {len(dropped) - 1:,} more" if dropped[1:] else ""
    return files, (
        f"a run keeps up to {KEPT} of what it writes, which leaves out {dropped[-1]}{others}. To keep such files, "
        "write them to an absolute path"
    )
