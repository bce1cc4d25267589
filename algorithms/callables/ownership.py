"""Whose code a loaded module is: the user's, which travels and counts in run ids, or a library's."""

import hashlib
import importlib.machinery
import importlib.util
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path

OUR_PACKAGES = ("algorithms", "experiments", "runner")
_COMPILED = tuple(importlib.machinery.EXTENSION_SUFFIXES)


def is_library(path: Path) -> bool:
    return any(path.is_relative_to(library) for library in _libraries())


@cache
def _libraries() -> list[str]:
    return [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]


def own_place(module: str, *, find: bool = False) -> Path | None:
    """The file or folder of the module's top package, if that is the user's. With `find` it need not be loaded."""
    top = module.partition(".")[0]
    known = getattr(sys.modules.get(top), "__dict__", {})
    if top in ("__main__", "__mp_main__", "ccpso", *OUR_PACKAGES) or top in sys.builtin_module_names:
        return None
    if find and top not in sys.modules and (spec := importlib.util.find_spec(top)):
        known = {"__path__": spec.submodule_search_locations, "__file__": spec.has_location and spec.origin}
    place = next(iter(known.get("__path__") or ()), None) or known.get("__file__")
    if (
        not isinstance(place, str)
        or is_library(Path(place))
        or {"site-packages", "dist-packages"} & {*Path(place).parts}
    ):
        return None
    return Path(place)


class Owners:
    """Remembers its answers, so it serves for one look at the process."""

    def __init__(self) -> None:
        self._compiled: dict[str, str] = {}

    def travels(self, module: str | None) -> bool:
        """Whether the module's functions and classes go to a worker whole, instead of by name."""
        if module not in sys.modules or module == "__main__":
            return True
        return own_place(module) is not None and not self.compiled_revision(module)

    def compiled_revision(self, module: str) -> str:
        """A package of the user's with compiled parts cannot travel, but a change to its files must make new runs."""
        top = module.partition(".")[0]
        if top not in self._compiled:
            self._compiled[top] = ""
            loaded = (each for name, each in list(sys.modules.items()) if name.partition(".")[0] == top)
            if (place := own_place(top)) and any(
                str(vars(each).get("__file__")).endswith(_COMPILED) for each in loaded
            ):
                files = sorted(path for path in (place, *place.rglob("*")) if path.name.endswith((".py", *_COMPILED)))
                self._compiled[top] = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
        return self._compiled[top]
