"""Choosing which of the user's files fit into a run's private copy."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

_NO_DATA = frozenset({".git", ".hg", ".svn", "__pycache__", ".ipynb_checkpoints"})
_MARKS_OF_NO_DATA = ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG", ".in-use")
"""A folder that holds one of these is an environment, a cache, or one of our temporary folders."""
_SYSTEMS_OWN = frozenset({"/proc", "/sys", "/dev"})


class Limit(NamedTuple):
    """How much may be copied."""

    bytes: int
    files: int

    def __str__(self) -> str:
        return f"{self.bytes // 10**6:,} MB and {self.files:,} files"


AT_THE_START = Limit(250_000_000, 2_000)
"""What is copied before the code asks for it. Only the files in subfolders count towards this number of files."""
IN_ALL = Limit(2_000_000_000, 50_000)


class Entry(NamedTuple):
    """A file or a folder of the user's, with its place in the copy."""

    place: str
    original: str
    size: int | None
    """None for a folder."""


@dataclass
class Survey:
    """The entries that fit a limit, parents first, and the first original that did not."""

    entries: list[Entry] = field(default_factory=list)
    left_out: str = ""


def listing(place: str, originals: Iterable[str], most: int) -> list[Entry]:
    """Return the files and folders in the `originals`, as entries of the folder `place`. Of one name, the first counts.

    Links are followed. Folders that hold no data are left out. No original is read beyond `most` + 1 names.
    """
    entries: dict[str, Entry] = {}
    for original in originals:
        with suppress(OSError), os.scandir(original) as found:
            for each in islice(found, most + 1):
                with suppress(OSError):
                    is_file = each.is_file()
                    if each.name not in entries and (is_file or (each.is_dir() and _may_hold_data(each))):
                        size = each.stat().st_size if is_file else None
                        entries[each.name] = Entry(place + os.sep + each.name, each.path, size)
    return list(entries.values())


def survey(places: Sequence[str], originals_of: Callable[[str], list[str]], limit: Limit) -> Survey:
    """Return what lies below the places, level by level and the smallest files first, as far as the limit allows.

    Hidden folders are entered only under the limit `IN_ALL`.
    """
    found = Survey()
    bytes_left, files_left = limit
    waiting = deque(places)
    while waiting:
        place = waiting.popleft()
        is_counted = limit == IN_ALL or place not in places
        most = files_left if is_counted else IN_ALL.files
        entries = listing(place, originals_of(place), most)
        if len(entries) > most:
            found.left_out = found.left_out or os.path.dirname(entries[0].original)
            continue
        files_left -= len(entries) if is_counted else 0
        for entry in sorted(entries, key=lambda entry: (entry.size or 0, entry.place)):
            if (entry.size or 0) > bytes_left:
                found.left_out = found.left_out or entry.original
                break
            bytes_left -= entry.size or 0
            found.entries.append(entry)
            if entry.size is None and (limit == IN_ALL or not os.path.basename(entry.place).startswith(".")):
                waiting.append(entry.place)
    return found


def _may_hold_data(folder: os.DirEntry[str]) -> bool:
    def holds(name: str) -> bool:
        return os.path.lexists(folder.path + os.sep + name)

    if folder.name in _NO_DATA or folder.path in _SYSTEMS_OWN or any(map(holds, _MARKS_OF_NO_DATA)):
        return False
    if holds("experiment.json") and holds("runs"):
        return False
    if folder.is_symlink():  # A link to a folder above itself would never end.
        target, parent = os.path.realpath(folder.path), os.path.realpath(os.path.dirname(folder.path))
        return not (parent + os.sep).startswith(target.rstrip(os.sep) + os.sep)
    return True
