"""Which libraries a run imports, and how long that takes."""

import builtins
import importlib.metadata
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self

from algorithms.callables.ownership import OUR_PACKAGES, file_of, is_library, top_level

_NOT_REPORTED = {"numpy", "ccpso", "cloudpickle", "loky", "psutil", *OUR_PACKAGES, *sys.stdlib_module_names}
"""Their versions have columns of their own, or have no bearing on a result."""


class Imports:
    """A context manager that watches every `import` statement.

    Only a worker's first run pays for an import, so `seconds` is subtracted from the run's time.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._packages: set[str] = set()
        self._is_importing = False
        self._thread = threading.get_ident()

    def __enter__(self) -> Self:
        _is_third_party(None, None)  # Its first call imports, which must not lead back into it.
        self._original_import = builtins.__import__
        builtins.__import__ = self._import
        return self

    def __exit__(self, *_: object) -> None:
        builtins.__import__ = self._original_import

    def versions(self) -> dict[str, str]:
        """Return the version of each package that the user's code or ours imported.

        What those import in turn is left out, since it is seen only in a worker's first run.
        """
        versions = {name: _version(name) for name in sorted(self._packages - _NOT_REPORTED) if name in sys.modules}
        return {name: version for name, version in versions.items() if version}

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        if level == 0 and not self._is_asked_by_a_library(globals or {}):
            self._packages.add(top_level(name))
        if self._is_importing or threading.get_ident() != self._thread:
            return self._original_import(name, globals, locals, fromlist, level)
        self._is_importing = True
        started = time.perf_counter()
        try:
            return self._original_import(name, globals, locals, fromlist, level)
        finally:
            self._is_importing = False
            self.seconds += time.perf_counter() - started

    def _is_asked_by_a_library(self, importer: dict[str, Any]) -> bool:
        module = importer.get("__name__")
        file = importer.get("__file__")
        # Within an import, a library's `exec` has no file, and its compiled code seems to call from this module.
        if self._is_importing and (not file or module == __name__):
            return True
        return _is_third_party(module, file)


@cache
def _is_third_party(module: str | None, file: str | None) -> bool:
    return top_level(module or "") not in OUR_PACKAGES and is_library(Path(file or "-"))


def _version(name: str) -> str | None:
    version = vars(sys.modules[name]).get("__version__")
    return version if isinstance(version, str) else _installed_version(name)


@cache
def _installed_version(name: str) -> str | None:
    with suppress(importlib.metadata.PackageNotFoundError, ValueError):
        return importlib.metadata.version(name)
    module = sys.modules[name]
    places = [file_of(module), *vars(module).get("__path__", ())]
    if not any(is_library(Path(place)) for place in places):
        return None
    # The distribution has another name than the module. This search can take seconds, within the run's timeout.
    distributions = importlib.metadata.packages_distributions().get(name)
    return importlib.metadata.version(distributions[0]) if distributions else None
