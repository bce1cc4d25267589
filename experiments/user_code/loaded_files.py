"""Which of the user's files this process has loaded as code, and what they held at that moment.

An audit hook sees what a look at `sys.modules` would miss: `runpy`, a module loaded by its path, and `ctypes`.
"""

import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

from algorithms.callables.ownership import file_hash, file_of, is_users_file
from experiments.user_code.surroundings.private_copy import PrivateCopy

_EVENTS = frozenset({"exec", "import", "ctypes.dlopen"})


@dataclass(frozen=True)
class LoadedFile:
    """A file of the user's that was run or linked."""

    path: Path
    hash: str
    is_shared_library: bool
    """Whether `ctypes` opened it."""
    is_generated: bool
    """Whether it was written during the recording, as the output of a just-in-time compiler is."""


_first_loads: dict[Path, LoadedFile] = {}
"""Everything that was recorded in this process, and may still be in its memory."""
_last_environment: dict[str, str] = {}
_listeners: list[Callable[[str, tuple[Any, ...]], None]] = []


@contextmanager
def recording(is_exempt: Callable[[CodeType], bool], copy: PrivateCopy) -> Iterator[list[LoadedFile]]:
    """Yield a list that grows by each user's file that is loaded in the block. A copy counts as its original."""
    loaded: list[LoadedFile] = []

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        name = _file_named_by(event, arguments)
        if not name or not is_users_file(Path(name).absolute()):
            return
        if event == "exec" and is_exempt(arguments[0]):
            return
        opened = path = Path(name).resolve()
        if copy.contains(str(opened)):
            original = copy.original_of(str(opened))
            if original is None or copy.is_of_a_snapshot(str(opened)):
                return
            path = Path(original).resolve()
        if opened.is_file() and is_users_file(path):
            is_generated = copy.began < opened.stat().st_mtime_ns <= time.time_ns()
            file = LoadedFile(path, file_hash(opened), event == "ctypes.dlopen", is_generated)
            loaded.append(file)
            _first_loads.setdefault(path, file)

    _install_hook()
    _listeners.append(note)
    try:
        yield loaded
    finally:
        _listeners.remove(note)


def forget_outdated_modules(environment: Mapping[str, str]) -> None:
    """Let the user's modules be imported afresh if one of their files, or one of these variables, has changed.

    All of them go, since one that is unchanged may hold a function of one that has changed.
    """
    is_other_environment = any(_last_environment.get(name, value) != value for name, value in environment.items())
    _last_environment.update(environment)
    python_files = {path for path in _first_loads if path.suffix == ".py"}
    if not is_other_environment and not any(has_changed(_first_loads[path]) for path in python_files):
        return
    for name, path in module_paths().items():
        if path in python_files:
            del sys.modules[name]
    for path in python_files:
        del _first_loads[path]


def rebuilt_since_loading(paths: Collection[str]) -> list[Path]:
    """Return those of these compiled files whose earlier build is still in this process's memory."""
    compiled = [file for path, file in _first_loads.items() if path.suffix != ".py" and str(path) in paths]
    return [file.path for file in compiled if has_changed(file)]


def module_paths() -> dict[str, Path]:
    """Return the resolved file of each of the user's modules in `sys.modules`, by name."""
    files = {name: file_of(module) for name, module in list(sys.modules.items()) if name != "__main__"}
    return {name: Path(file).resolve() for name, file in files.items() if file and _is_users(file)}


@cache
def _is_users(file: str) -> bool:
    """Cached by its text, since making a `Path` for each of thousands of modules takes a tenth of a second."""
    return is_users_file(Path(file))


def has_changed(file: LoadedFile) -> bool:
    """Return whether the file now differs from what was loaded."""
    try:
        return file_hash(file.path) != file.hash
    except OSError:  # A file that has gone, such as a temporary one, cannot be loaded again.
        return False


def _file_named_by(event: str, arguments: tuple[Any, ...]) -> str:
    if event == "exec":
        name = getattr(arguments[0], "co_filename", "")
        return name if name.endswith(".py") else ""
    if event == "import":  # Only the event of a compiled module has a file.
        return str(arguments[1] or "")
    name = str(arguments[0] or "")
    return name if Path(name).name != name else ""  # The system looks for a bare name among its own libraries.


@cache
def _install_hook() -> None:
    """An audit hook cannot be removed, so one serves the whole process."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and _listeners:
            with suppress(OSError, ValueError):  # An error here would abort the user's import.
                _listeners[-1](event, arguments)

    sys.addaudithook(hook)
