"""Noticing which files a run's code asks for, so that its private copy has them in time."""

import glob
import os
import re
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import Enum, auto
from functools import cache, wraps
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import FrameType
from typing import Any

from algorithms.callables import ownership
from algorithms.callables.ownership import is_library, is_users_file, top_level
from experiments.user_code.surroundings.private_copy import WAY_OUT, PrivateCopy

_LOOKING = frozenset(
    {"stat", "lstat", "access", "os.chdir", "os.mkdir", "os.utime", "ctypes.dlopen", "sqlite3.connect"}
)
_CHANGING = frozenset({"os.remove", "os.rename", "os.truncate"})
_LISTING = frozenset({"os.listdir", "os.scandir"})
_STARTING = frozenset({"subprocess.Popen", "os.system", "os.posix_spawn", "start"})
_EVENTS = _LOOKING | _CHANGING | _LISTING | _STARTING | {"open"}
_SEARCHING_FOR_MODULES = ("importlib._bootstrap", "importlib.metadata", "importlib_metadata")
_WORD = re.compile(r"""[^\s"'`=<>|;&(),]+""")

_listeners: list["Requests"] = []


class _Asker(Enum):
    """Who makes a request, directly or through a library."""

    USER = auto()
    IMPORTS = auto()
    BOOKKEEPING = auto()
    """Our check of whether a file is installed, which lists every folder above it."""
    OTHER = auto()
    """The rest of our code, or compiled code that it has called."""


class Requests:
    """Answers the requests for files that a process makes while `served` lasts.

    Args:
        installed: the installed packages that hold the run's algorithm or function, and so count as the user's code.
        guards_originals: whether to refuse overwriting the user's files by an absolute path. Code from a script or a
            notebook needs that, since a path that it built from its own folder was made before there was a copy.
    """

    def __init__(self, copy: PrivateCopy, installed: Collection[str], *, guards_originals: bool) -> None:
        self._installed = installed
        self._copy = copy
        self._guarded = tuple(os.path.join(home, "") for home in copy.homes) if guards_originals else ()
        self._created: set[str] = set()
        """The files among the originals that this run has made."""
        self._too_large: str | None = None
        """What keeps the code's folders from being copied whole; None until that has been tried."""
        self._lock = threading.RLock()
        self._is_answering = False

    @contextmanager
    def served(self) -> Iterator[None]:
        """Answer requests for the length of the block."""
        _install_hook()
        with ExitStack() as stack:
            # Python raises no audit event for these.
            for owner, name in ((os, "stat"), (os, "lstat"), (os, "access"), (BaseProcess, "start")):
                stack.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, _announced(getattr(owner, name), name))
            sys.path_hooks.insert(0, _announce_import_path)
            stack.callback(sys.path_hooks.remove, _announce_import_path)
            _listeners.append(self)
            stack.callback(_listeners.remove, self)
            yield

    def answer(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Copy what an event is about to need."""
        with self._lock:
            if self._is_answering:
                return
            self._is_answering = True
            try:
                self._answer(event, arguments)
            finally:
                self._is_answering = False

    def _answer(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _STARTING:
            self._prepare_for_process(event, arguments)
        elif event in _LISTING:
            # The import system lists each folder on `sys.path`, and wants none of its data.
            place = self._reached(arguments[0] or ".")
            if self._copy.contains(place) and (asker := self._asker()) != _Asker.BOOKKEEPING:
                self._copy.fetch_listing(place, only_modules=asker == _Asker.IMPORTS)
        elif event == "open":
            path, flags = self._reached(arguments[0]), arguments[2]
            self._copy.fetch(path, is_overwritten=bool(flags & os.O_TRUNC))
            if flags & (os.O_WRONLY | os.O_RDWR) and not flags & (os.O_APPEND | os.O_EXCL):
                self._guard(path)
            elif flags & os.O_EXCL and not os.path.lexists(path):
                self._created.add(path)
        else:
            for path in map(self._reached, arguments[: 2 if event == "os.rename" else 1]):
                self._copy.fetch(path)
                if event in _CHANGING:
                    self._guard(path)
                    if os.path.isdir(path) and self._copy.contains(path):
                        self._fetch_tree(path)

    def _asker(self) -> _Asker:
        for frame in _callers():
            module, file = str(frame.f_globals.get("__name__")), frame.f_code.co_filename
            if module == ownership.__name__:
                return _Asker.BOOKKEEPING
            if module.startswith(_SEARCHING_FOR_MODULES):
                return _Asker.IMPORTS
            if top_level(module) in self._installed:
                return _Asker.USER
            if not file.startswith("<frozen") and not is_library(Path(file)):
                return _Asker.USER if is_users_file(Path(file)) else _Asker.OTHER
        return _Asker.USER  # A library's thread, to which the code has handed work.

    def _reached(self, path: object, folder: str = "") -> str:
        """Return the absolute path, or "" for a file descriptor. A folder that `..` leads out of is made on the way."""
        if not isinstance(path, str | bytes | os.PathLike):
            return ""
        name = os.path.join(folder, os.fsdecode(path))
        try:
            before, is_left, _ = name.partition(os.sep + os.pardir)
            if is_left:
                self._copy.fetch(os.path.abspath(before))
            return os.path.abspath(name)
        except FileNotFoundError:  # The code has removed its working folder.
            return ""

    def _guard(self, path: str) -> None:
        if not path.startswith(self._guarded) or path in self._created or self._copy.contains(path):
            return
        if os.path.isfile(path) and self._asker() == _Asker.USER and self._copy.has_place_for(path):
            self._copy.refuse(
                f"the code would overwrite {path}, which is yours or another run's. Use a relative path, which each "
                "run has to itself"
            )
        self._created.add(path)

    def _prepare_for_process(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Another process makes no requests, so it gets the code's folders whole, and whatever its command names."""
        if self._asker() != _Asker.USER:
            return
        if self._too_large is None:
            self._too_large = self._copy.fetch_trees()
        if event == "start":
            return  # A pool of Python processes mostly reads no files, so it is not refused.
        command = [arguments[0]] if event == "os.system" else arguments[1]
        folder = self._reached(arguments[2]) if event == "subprocess.Popen" else ""
        if self._too_large and self._copy.contains(folder or self._reached(os.curdir)):
            self._copy.refuse_size(self._too_large)
        parts = list(map(os.fsdecode, [command] if isinstance(command, str | bytes | os.PathLike) else command))
        for word in {*parts, *_WORD.findall(" ".join(parts)), *([folder] if folder else [])}:
            self._fetch_named(self._reached(word, folder))

    def _fetch_named(self, pattern: str) -> None:
        if not self._copy.contains(pattern):
            return
        self._is_answering = False  # So that the files which the pattern is compared with are requested.
        places = glob.glob(pattern)
        self._is_answering = True
        for place in filter(os.path.isdir, places):
            if not (place + os.sep).startswith(self._copy.working_folder + os.sep):
                self._fetch_tree(place)

    def _fetch_tree(self, place: str) -> None:
        if too_large := self._copy.fetch_trees([place]):
            self._copy.refuse_size(too_large)


def explanation(error: BaseException, copy: PrivateCopy) -> str:
    """Return the cause and the way out if the error names a file that the user has and the copy lacks, or else ""."""
    text = f"{error} {getattr(error, 'stderr', None) or ''}"
    for word in _WORD.findall(text):
        with suppress(ValueError):
            place = os.path.abspath(os.path.join(copy.working_folder, word.rstrip(".:")))
            if copy.lacks(place):
                return (
                    f"{word.rstrip('.:')} is not in the run's private copy of your files. It is too large or lies "
                    f"outside the code's folder, and was opened by compiled code or another program. {WAY_OUT}"
                )
    return ""


def _callers() -> Iterator[FrameType]:
    """Yield the calling frames outside this module, innermost first."""
    frame: FrameType | None = sys._getframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_filename != __file__:
            yield frame


def _announce(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and _listeners:
        _listeners[-1].answer(event, arguments)


def _announce_import_path(entry: str) -> Any:
    _announce("stat", (entry,))
    raise ImportError  # Python then asks the next hook.


@cache
def _announced(function: Callable[..., Any], event: str) -> Callable[..., Any]:
    @wraps(function)
    def announce_and_call(*arguments: Any, **keywords: Any) -> Any:
        if keywords.get("dir_fd") is None:
            _announce(event, arguments)
        return function(*arguments, **keywords)

    for supporting in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks, os.supports_effective_ids):
        if function in supporting:
            supporting.add(announce_and_call)
    return announce_and_call


@cache
def _install_hook() -> None:
    """An audit hook cannot be removed, so one serves the whole process."""
    sys.addaudithook(_announce)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_unlock)


def _unlock() -> None:
    """A fork may happen while another thread is answering."""
    for listener in _listeners:
        listener._lock, listener._is_answering = threading.RLock(), False
