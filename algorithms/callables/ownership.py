"""Telling a user's modules from installed libraries.

A user's code counts in run ids by its content, and is sent to workers. A library counts by name only.
"""

import hashlib
import importlib.machinery
import importlib.util
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType

OUR_PACKAGES = ("algorithms", "experiments", "runner")
COMPILED_SUFFIXES = tuple(importlib.machinery.EXTENSION_SUFFIXES)
_NEVER_THE_USERS = ("__main__", "__mp_main__", "ccpso", *OUR_PACKAGES, *sys.builtin_module_names)
_OUR_FOLDERS = [str(Path(__file__).resolve().parents[2] / name) for name in ("ccpso", *OUR_PACKAGES)]
_SYSTEM_FOLDERS = ("/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib", "/System", f"{sys.base_prefix}/lib")


def is_library(path: Path) -> bool:
    """Return whether the path is in the standard library or among this interpreter's installed packages."""
    return any(path.is_relative_to(folder) for folder in _library_folders())


# Not on first use: that may be in an import hook, while sysconfig is importing its own data and cannot answer.
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


@cache
def _library_folders() -> list[str]:
    return [*site.getsitepackages(), site.getusersitepackages(), _STANDARD_LIBRARY]


def _is_installed(path: Path) -> bool:
    """Like `is_library`, but also true for the packages of another environment that is on the import path."""
    return is_library(path) or "site-packages" in path.parts or "dist-packages" in path.parts


@cache
def is_users_file(path: Path) -> bool:
    """Return whether a file of code is the user's: not installed, not the operating system's, and not ours."""
    if _is_installed(path) or any(path.is_relative_to(folder) for folder in (*_OUR_FOLDERS, *_SYSTEM_FOLDERS)):
        return False
    # `pip install --target` puts a package into any folder, with its metadata beside it.
    packages = [path.parent / path.name.partition(".")[0], *path.parents]
    return not any(_has_metadata(package) for package in packages if package.name.isidentifier())


@cache
def _has_metadata(package: Path) -> bool:
    return any(package.parent.glob(f"{package.name}-[0-9]*.dist-info/RECORD"))


def users_package_path(module: str, *, search: bool = False) -> Path | None:
    """Return the file or folder of the module's top-level package, or None if that is not the user's.

    With `search`, a package that has not been imported is looked for on the import path.
    """
    top = top_level(module)
    if top in _NEVER_THE_USERS:
        return None
    if search and top not in sys.modules:
        spec = importlib.util.find_spec(top)
        folders = spec.submodule_search_locations if spec else None
        file = spec.origin if spec and spec.has_location else None
    else:
        namespace = getattr(sys.modules.get(top), "__dict__", {})
        folders = namespace.get("__path__")
        file = namespace.get("__file__")
    place = next(iter(folders or ()), None) or file
    if not isinstance(place, str) or _is_installed(Path(place)):
        return None
    return Path(place)


def top_level(module: str) -> str:
    """Return "a" for "a.b.c"."""
    return module.partition(".")[0]


def file_of(module: object) -> str:
    """Return a module's file, or "". This does not trigger the `__getattr__` of a lazy module."""
    return str(getattr(module, "__dict__", {}).get("__file__") or "")


def loaded_modules(package: str) -> dict[str, ModuleType]:
    """Return a top-level package and those of its submodules that have been imported, by name."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if top_level(name) == package and issubclass(type(module), ModuleType)
    }


def code_files(package_path: Path) -> list[Path]:
    """Return the Python and compiled modules at or below a path."""
    paths = package_path, *package_path.rglob("*")
    return sorted(path for path in paths if path.name.endswith((".py", *COMPILED_SUFFIXES)))


def with_plain_line_ends(content: bytes) -> bytes:
    """Return text with LF for CRLF. As in Git, content with a zero byte is not text."""
    return content if b"\0" in content else content.replace(b"\r\n", b"\n")


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file. It is read again only if it has been touched since the last call."""
    status = path.stat()
    return _file_hash(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@cache
def _file_hash(path: Path, version: tuple[int, ...]) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


class Ownership:
    """Decides how each loaded module gets to a worker. It caches its answers, so make a new one for each callable.

    A user's Python modules are sent by value. A library is sent by name, and the worker imports it. So is a user's
    package with a compiled part, which cannot be pickled; see `package_state` for its variables.
    """

    def __init__(self) -> None:
        self._revisions: dict[str, str] = {}

    def is_sent_by_value(self, module: str | None) -> bool:
        """Return whether the module's functions and classes are pickled whole."""
        if module not in sys.modules or module == "__main__":
            return True
        return users_package_path(module) is not None and not self.compiled_revision(module)

    def compiled_revision(self, module: str) -> str:
        """Return a hash of the files of the module's package if it is the user's and partly compiled, or else ""."""
        package = top_level(module)
        if package not in self._revisions:
            self._revisions[package] = _compiled_revision(package)
        return self._revisions[package]

    def is_outdated(self) -> bool:
        """Return whether a package that was taken for pure Python has since imported a compiled part."""
        return any(_compiled_revision(package) for package, revision in self._revisions.items() if not revision)


def _compiled_revision(package: str) -> str:
    path = users_package_path(package)
    if path is None or not any(file_of(each).endswith(COMPILED_SUFFIXES) for each in loaded_modules(package).values()):
        return ""
    return hashlib.sha256(b"".join(file.read_bytes() for file in code_files(path))).hexdigest()
