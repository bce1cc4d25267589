"""Finished runs that their results folder would not take, kept on this machine until a later run delivers them."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from experiments.paths import user_path
from experiments.seeds import digest
from runner.storage.folder import Folder, LocalFolder
from runner.storage.parts import DamagedPartError, PartWriter, Row, part_names, read_part


class Spool:
    def __init__(self, destination: Folder) -> None:
        self._places = [LocalFolder(root / digest(destination.identity)[:20]) for root in _roots()]
        self._writers = {place: PartWriter(place, "runs") for place in self._places}
        self._found: dict[tuple[LocalFolder, str], int] = {}
        self.held: set[str] = set()
        """The ids of the runs that this driver has put here."""
        self.place: LocalFolder | None = None

    def keep(self, rows: Sequence[Row]) -> None:
        """In the first place that has room. If none has, `held` lacks them."""
        rows = [row for row in rows if row["run_id"] not in self.held]
        for place, writer in self._writers.items():
            with suppress(OSError):
                while rows:
                    place.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                    _check_is_mine(place.path.parent)
                    count, self.place = writer.append(rows), place
                    self.held.update(row["run_id"] for row in rows[:count])
                    rows = rows[count:]

    def left_by_others(self) -> Iterator[Row]:
        for place in self._places:
            with suppress(OSError):
                _check_is_mine(place.path.parent)
                for name in part_names(place, "runs"):
                    with suppress(OSError, DamagedPartError):
                        size = (place.path / name).stat().st_size
                        yield from read_part(place, name).to_pylist()
                        self._found[place, name] = size

    def clear(self) -> None:
        """Everything kept or found has been delivered. A part that has grown since belongs to a driver at work."""
        for (place, name), size in self._found.items():
            with suppress(OSError):
                if (place.path / name).stat().st_size == size:
                    place.remove(name)
        for place, writer in self._writers.items() if self.held else ():
            with suppress(OSError):
                for name in writer.names:
                    place.remove(name)
            self._writers[place] = PartWriter(place, "runs")
        self._found, self.held = {}, set()


def _roots() -> list[Path]:
    """The home folder outlasts a reboot, but batch nodes may have none, or it may be the disk that is full."""
    state = user_path(os.environ.get("XDG_STATE_HOME") or "~/.local/state")
    temporary = Path(tempfile.gettempdir(), f"ccpso-unsaved-{os.getuid() if hasattr(os, 'getuid') else 0}")
    return [state / "ccpso" / "unsaved", temporary] if state.is_absolute() else [temporary]


def _check_is_mine(path: Path) -> None:
    if hasattr(os, "getuid") and path.lstat().st_uid != os.getuid():
        raise PermissionError(f"{path} belongs to another user")
