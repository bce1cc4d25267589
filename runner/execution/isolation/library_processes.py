"""Recognising the processes that belong to a library, such as the interpreter behind a bridge to Octave.

A library stays imported from one run to the next and expects its process to be there, so that must not be ended
with the run that happened to start it.
"""

import gc
import importlib
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import psutil

from algorithms.callables.ownership import file_of, is_users_file, top_level

WillForget = Callable[[str, str], bool]
"""Given a module's name and file, it returns whether the next run will import that module again."""

_MAX_REFERENCE_DEPTH = 6
"""How many references may lie between a library's globals and a process that it holds."""


@contextmanager
def started_on_import(
    children: Callable[[], list[psutil.Process]], will_forget: WillForget
) -> Iterator[set[psutil.Process]]:
    """Yield a set that grows by the child processes which are started while a lasting module is being imported."""
    found: set[psutil.Process] = set()
    # Every kind of import goes through this private function, and nothing public tells when an import ends.
    # Tested with Python 3.11.
    machinery: Any = importlib.import_module("importlib._bootstrap")
    load = getattr(machinery, "_load_unlocked", None)
    if load is None:
        yield found
        return
    thread = threading.get_ident()
    is_inside_library = False

    def load_and_watch(spec: Any) -> Any:
        nonlocal is_inside_library
        file = str(spec.origin or "")
        if is_inside_library or threading.get_ident() != thread or will_forget(spec.name, file):
            return load(spec)
        before = set(children())
        # All that a library imports lasts too, so those modules need not be watched one by one.
        is_inside_library = not is_users_file(Path(file))
        try:
            module = load(spec)
        finally:
            is_inside_library = False
        found.update(set(children()) - before)
        return module

    machinery._load_unlocked = load_and_watch
    try:
        yield found
    finally:
        machinery._load_unlocked = load


def held_by_libraries(pids: Collection[int], will_forget: WillForget) -> set[int]:
    """Return those of these processes whose `Popen` a lasting module keeps, as one does that starts it on first use."""
    handles = [each for each in gc.get_objects() if issubclass(type(each), subprocess.Popen)]
    handles = [handle for handle in handles if getattr(handle, "pid", None) in pids]
    if not handles:
        return set()
    lasting = set()
    for name, module in list(sys.modules.items()):
        if not issubclass(type(module), ModuleType) or name == "__main__" or top_level(name) in sys.stdlib_module_names:
            continue
        was_imported = vars(module).get("__spec__") is not None  # Otherwise it was unpickled for this run.
        if was_imported and not will_forget(name, file_of(module)):
            lasting.add(id(vars(module)))
    return {handle.pid for handle in handles if _is_reachable_from(lasting, handle)}


def _is_reachable_from(namespaces: set[int], target: object) -> bool:
    """Return whether the globals of some module, given by their ids, lead to `target` in a few steps."""
    level: tuple[object, ...] = (target,)
    seen = {id(target)}
    for _ in range(_MAX_REFERENCE_DEPTH):
        referrers = [each for each in gc.get_referrers(*level) if id(each) not in seen]
        if any(id(each) in namespaces for each in referrers):
            return True
        seen |= set(map(id, referrers))
        level = tuple(filter(_may_be_on_the_way, referrers))
        if not level:
            break
    return False


def _may_be_on_the_way(holder: object) -> bool:
    """Running code and the globals of any other module are owners in their own right, so the search stops there."""
    is_namespace = type(holder) is dict and "__builtins__" in holder
    return not is_namespace and type(holder) is not FrameType
