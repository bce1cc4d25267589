"""Which libraries a run imports, and how long that takes: only a worker's first run pays for an import."""

import builtins
import importlib.metadata
import sys
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any, Self

from algorithms.callables.ownership import OUR_PACKAGES, is_library


class Imports:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._names: set[str] = set()
        self._timing, self._thread = False, threading.get_ident()

    def __enter__(self) -> Self:
        _is_foreign(None, None)  # Its first call imports, which must not lead back into it.
        self._real, builtins.__import__ = builtins.__import__, self._import
        return self

    def __exit__(self, *_: object) -> None:
        builtins.__import__ = self._real

    def versions(self) -> dict[str, str]:
        """Of what the user's code or ours asked for by name. A library's own needs depend on what ran before."""
        names = sorted(
            self._names - {"numpy", "ccpso", "cloudpickle", "psutil", *OUR_PACKAGES} - sys.stdlib_module_names
        )
        return {name: version for name in names if name in sys.modules and (version := _version(name))}

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        module, file = ((globals or {}).get(key) for key in ("__name__", "__file__"))
        # Within an import, a library's `exec` has no file, and its compiled code seems to call from this module.
        is_hidden = self._timing and (not file or module == __name__)
        if not (level or is_hidden or _is_foreign(module, file)):
            self._names.add(name.partition(".")[0])
        if self._timing or threading.get_ident() != self._thread:
            return self._real(name, globals, locals, fromlist, level)
        self._timing, started = True, time.perf_counter()
        try:
            return self._real(name, globals, locals, fromlist, level)
        finally:
            self._timing = False
            self.seconds += time.perf_counter() - started


@cache
def _is_foreign(module: str | None, file: str | None) -> bool:
    return (module or "").partition(".")[0] not in OUR_PACKAGES and is_library(Path(file or "-"))


def _version(name: str) -> str | None:
    version = vars(sys.modules[name]).get("__version__")
    return version if isinstance(version, str) else _installed_version(name)


@cache
def _installed_version(name: str) -> str | None:
    distributions = importlib.metadata.packages_distributions().get(name)
    return importlib.metadata.version(distributions[0]) if distributions else None
