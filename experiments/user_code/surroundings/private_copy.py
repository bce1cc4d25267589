"""The copy of the user's files in which a run works.

The copy repeats the paths of the whole disk below one folder, so that `..` leads where it does among the originals.
It starts with the snapshots and with as much of their folders as is cheap. Anything else is copied when it is asked
for. A process keeps its copy, and the next run removes only what differs from the originals.
"""

import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from algorithms.callables.ownership import COMPILED_SUFFIXES
from experiments.grid.seeds import digest
from experiments.user_code.bundle import Bundle, is_reserved
from experiments.user_code.surroundings.survey import AT_THE_START, IN_ALL, Entry, listing, survey

WAY_OUT = "Keep the code in a folder that holds only what it needs, and open large or distant data by an absolute path"
_SNAPSHOTS_MODE = 0o700
"""A file of a snapshot may be a script or a solver, and a snapshot keeps no modes."""
_NAME_LENGTH = 8


class RefusedError(RuntimeError):
    """The code asked for something that a run's private copy cannot give."""


class PrivateCopy:
    """One run's view of the user's files.

    Args:
        scratch: a folder of this process's own, in which the copy of an earlier run may lie.
        bundles: the user's code. The first one's folder is the working folder, which also shows the others' files.
        started_in: stands in for a folder that this machine lacks, and supplies names that the folders lack.
    """

    def __init__(self, scratch: Path, bundles: Sequence[Bundle], started_in: str) -> None:
        homes = {each.digest: each.home if os.path.isdir(each.home) else started_in for each in bundles}
        self.homes = list(dict.fromkeys(homes.values())) or [started_in]
        self._searched = list(dict.fromkeys([*self.homes, started_in]))
        self._scratch = scratch
        # The system loads a path only once in a process, so another build of a library needs another path.
        self._prefix = f"copy-{digest(self.homes)[:_NAME_LENGTH]}-"
        self._top = str(scratch / (self._prefix + digest(list(homes))[:_NAME_LENGTH]))
        self.working_folder = self._place_of(self.homes[0])
        self.folders = {name: self._place_of(home) for name, home in homes.items()}
        """Where each bundle's files are, by its digest."""
        self._snapshots: dict[str, bytes] = {}
        self._settled: set[str] = set()
        """The places that need no copying: they have been copied, or the run has written them."""
        self._listed: set[str] = set()
        self._bytes = self._files = 0
        self._refusal = scratch / "refusal"
        self.began = 0
        """When the run began, by the clock that stamps files, which lags behind `time.time_ns`."""

    def lay_out(self, snapshots: Sequence[Bundle], *, anew: bool) -> None:
        """Fill the copy. With `anew`, whatever an earlier run has changed is undone first."""
        shared: dict[str, bytes] = {}
        disputed = {n for b in snapshots for n, content in b.files.items() if shared.setdefault(n, content) != content}
        for bundle in snapshots:
            if disputed & bundle.files.keys():  # In the working folder, either file would be wrong for one of them.
                self.folders[bundle.digest] = os.path.join(self._top, bundle.digest)
            for name, content in bundle.files.items():
                for folder in (self.folders[bundle.digest], self.working_folder):
                    self._snapshots[os.path.normpath(os.path.join(folder, name))] = content
        for name in disputed:
            self._settled.add(os.path.normpath(os.path.join(self.working_folder, name)))
        self._snapshots = {place: content for place, content in self._snapshots.items() if self._is_wanted(place)}
        if anew:
            self._undo_earlier_run()
        os.makedirs(self.working_folder, exist_ok=True)
        for place, content in self._snapshots.items():
            self.put(place, content)
        self._copy(survey(self._places_of_homes(), self.originals_of, AT_THE_START).entries)
        if anew:
            self._refusal.unlink(missing_ok=True)
            self._refusal.touch()
        self.began = self._refusal.stat().st_mtime_ns

    def put(self, place: str, content: bytes) -> None:
        """Add a file that is no output of the run."""
        self._snapshots[place] = content
        self._settled.add(place)
        if not os.path.lexists(place):
            os.makedirs(os.path.dirname(place), exist_ok=True)
            Path(place).write_bytes(content)
            os.chmod(place, _SNAPSHOTS_MODE)

    def contains(self, path: str) -> bool:
        """Return whether an absolute path lies in the copy."""
        return path.startswith(self._top + os.sep)

    def is_of_a_snapshot(self, place: str) -> bool:
        """Return whether a file comes from a bundle."""
        return place in self._snapshots

    def original_of(self, place: str) -> str | None:
        """Return the user's file or folder that a place stands for, or None if there is none."""
        return next(filter(os.path.exists, self.originals_of(place)), None)

    def has_place_for(self, original: str) -> bool:
        """Return whether the folder of one of the user's files has been copied, so that the run has one of its own."""
        folder = os.path.dirname(original)
        return folder in self.homes or self._place_of(folder) in self._settled

    def lacks(self, place: str) -> bool:
        """Return whether the user has a file that has not been copied to this place."""
        is_missing = self.contains(place) and self._is_wanted(place) and not os.path.lexists(place)
        return is_missing and os.path.isfile(self.original_of(place) or "")

    def fetch(self, place: str, *, is_overwritten: bool = False) -> None:
        """Copy a file, or make a folder, if the user has it and the run has not met it yet."""
        if place in self._settled or not self.contains(place):
            return
        self.fetch(os.path.dirname(place))
        original = None if is_overwritten else self.original_of(place)
        if original and os.path.isdir(original):
            self._copy([Entry(place, original, None)])
        elif original and os.path.isfile(original):
            self._copy([Entry(place, original, os.path.getsize(original))])
        self._settled.add(place)

    def fetch_listing(self, place: str, *, only_modules: bool = False) -> None:
        """Copy the files that lie directly in a folder, and make its subfolders."""
        if place in self._listed or not self.contains(place):
            return
        self.fetch(place)
        entries = listing(place, self.originals_of(place), IN_ALL.files)
        if not only_modules:
            self._copy(entries)
            self._listed.add(place)
            return
        self._copy([each for each in entries if each.size is None or each.place.endswith((".py", *COMPILED_SUFFIXES))])
        for folder in (each.place for each in entries if each.size is None):
            self.fetch(os.path.join(folder, "__init__.py"))

    def fetch_trees(self, places: Sequence[str] = ()) -> str:
        """Copy all that lies below these places, or else the code's folders. Return what is too large, if anything."""
        found = survey(places or self._places_of_homes(), self.originals_of, IN_ALL)
        if not found.left_out:
            self._copy(found.entries)
        return found.left_out

    def written_files(self) -> dict[str, int]:
        """Return the size of each file that the run has made or changed, by its place."""
        sizes = {}
        for entry in _files_and_folders_below(self._top):
            if entry.is_file(follow_symlinks=False) and f"{os.sep}__pycache__{os.sep}" not in entry.path:
                status = entry.stat()
                if status.st_ctime_ns < self.began or self._is_as_given(entry):
                    continue
                # A copy keeps its original's time. If the two differ all the same, the user has edited the original.
                if status.st_mtime_ns >= self.began or not self.original_of(entry.path):
                    sizes[entry.path] = status.st_size
        return sizes

    def refuse_size(self, original: str) -> NoReturn:
        """Refuse the run because of a file or folder that does not fit."""
        self.refuse(f"with {original}, a run's private copy of your files would exceed {IN_ALL}. {WAY_OUT}")

    def refuse(self, reason: str) -> NoReturn:
        """Raise, and leave the reason for `refusal`, since the code may catch the error or be in another process."""
        self._refusal.write_bytes(os.fsencode(reason))
        raise RefusedError(reason)

    def refusal(self) -> str:
        """Return why the run was refused, if it was."""
        return os.fsdecode(self._refusal.read_bytes())

    def _place_of(self, original: str) -> str:
        return os.path.normpath(self._top + os.sep + "disk" + os.path.splitdrive(original)[1])

    def _places_of_homes(self) -> list[str]:
        return [self._place_of(home) for home in self.homes]

    def originals_of(self, place: str) -> list[str]:
        """Return the paths that a place stands for, whether they exist or not. Only the working folder has several."""
        disk = self._top + os.sep + "disk"
        if not place.startswith(disk):
            return []
        if place == self.working_folder:
            return self.homes
        if not place.startswith(self.working_folder + os.sep):
            return [os.path.splitdrive(self.homes[0])[0] + (place.removeprefix(disk) or os.sep)]
        relative = place.removeprefix(self.working_folder + os.sep)
        for folder in self._searched[:-1]:
            if os.path.lexists(folder + os.sep + relative.partition(os.sep)[0]):
                return [os.path.join(folder, relative)]
        return [os.path.join(self._searched[-1], relative)]

    def _is_wanted(self, place: str) -> bool:
        """The working folder is on `sys.path`, where a module of a reserved name would hide the real one."""
        if place in self._settled:
            return False
        if not place.endswith(".py"):
            return True
        module = place.removeprefix(self.working_folder + os.sep).removesuffix(".py").removesuffix(f"{os.sep}__init__")
        return not (module.isidentifier() and is_reserved(module))

    def _copy(self, entries: Iterable[Entry]) -> None:
        entries = [entry for entry in entries if self._is_wanted(entry.place)]
        size = self._bytes + sum(entry.size or 0 for entry in entries)
        if size > IN_ALL.bytes:
            self.refuse_size(max(entries, key=lambda entry: entry.size or 0).original)
        if self._files + len(entries) > IN_ALL.files + AT_THE_START.files:
            self.refuse_size(os.path.dirname(entries[0].original))
        self._bytes = size
        self._files += len(entries)
        for place, original, size_of_file in entries:
            self._settled.add(place)
            if os.path.lexists(place):
                continue
            try:
                if size_of_file is None:
                    os.makedirs(place, exist_ok=True)
                else:  # Under another name first, since the run's other processes may be looking for it too.
                    os.replace(shutil.copy2(original, self._scratch / f"copying-{os.getpid()}"), place)
            except (FileNotFoundError, NotADirectoryError, PermissionError):
                pass  # The code could not have read it either, or it has removed the folder.
            except OSError as error:
                self.refuse(f"cannot copy {original} for a run: {error.strerror}. Set TMPDIR to a folder with room")

    def _undo_earlier_run(self) -> None:
        for earlier in self._scratch.glob("copy-*"):
            if earlier.name.startswith(self._prefix):
                earlier.rename(self._top)
            else:
                shutil.rmtree(earlier, ignore_errors=True)
        for entry in _files_and_folders_below(self._top):
            if not entry.is_dir(follow_symlinks=False):
                if entry.is_symlink() or entry.path in self._settled or not self._is_as_given(entry):
                    os.unlink(entry.path)
            elif not any(map(os.path.isdir, self.originals_of(entry.path))):
                with suppress(OSError):  # It holds files of a snapshot.
                    os.rmdir(entry.path)

    def _is_as_given(self, file: os.DirEntry[str]) -> bool:
        status = file.stat()
        if file.path in self._snapshots:
            return status.st_mode & stat.S_IRUSR != 0 and Path(file.path).read_bytes() == self._snapshots[file.path]
        for original in self.originals_of(file.path):
            with suppress(OSError):
                return _stamp(os.stat(original)) == _stamp(status)
        return False


def _stamp(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_mode


def _files_and_folders_below(folder: str) -> Iterator[os.DirEntry[str]]:
    """Yield each folder after its content. Links are not followed."""
    try:
        entries = list(os.scandir(folder))
    except FileNotFoundError:
        return
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            os.chmod(entry.path, stat.S_IRWXU)  # The run may have made it read-only.
            yield from _files_and_folders_below(entry.path)
        yield entry
