"""Files that travel with a job, and importing a user's code from them."""

import hashlib
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import os
import site
import sys
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from experiments.grid import Source
from experiments.seeds import digest

OUR_PACKAGES = ("algorithms", "experiments", "runner")


@dataclass(frozen=True)
class Bundle:
    """A snapshot taken when the experiment is read, so that a later edit cannot reach a run under way."""

    files: Mapping[str, bytes]
    home: str = ""
    """The folder that the files came from."""

    @cached_property
    def digest(self) -> str:
        return digest({name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()})[:20]


def is_reserved(module: str) -> bool:
    """Whether a user's file of this name must not stand in for the real module."""
    top = module.partition(".")[0]
    return top in OUR_PACKAGES or top in sys.stdlib_module_names or top == "numpy"


def installed_revision(module: ModuleType) -> str:
    """A hash of an installed module's file and of its package's version."""
    file = getattr(module, "__file__", None)
    content = Path(file).read_bytes() if file and file.endswith(".py") else b""
    version = getattr(sys.modules[module.__name__.partition(".")[0]], "__version__", None)
    return digest(hashlib.sha256(content).hexdigest(), str(version))[:20]


@contextmanager
def imported(source: Source, bundle: Bundle | None, found: list[Path] | None = None) -> Iterator[Any]:
    """The object that `source` names. Bundled modules are run afresh, so no state passes from run to run.

    On leaving, `found` gets the files that the code imported by extending `sys.path`.
    """
    place, _, attribute = source.use.rpartition(":")
    with ExitStack() as stack:
        stack.enter_context(undoing_path_changes(found))
        if bundle is None:
            module = importlib.import_module(place)
            if installed_revision(module) != source.revision:
                raise ImportError(f"{place} is installed here in another version than where the experiment was read")
        else:
            finder = stack.enter_context(_importable(bundle))
            module = importlib.import_module(finder.alias(place) if place.endswith(".py") else place)
        yield reduce(getattr, attribute.split("."), module)


@contextmanager
def undoing_path_changes(found: list[Path] | None = None) -> Iterator[None]:
    """Scripts often call `os.chdir` or extend `sys.path`. Undo both, and forget the modules reached that way."""
    folder, entries, modules = Path.cwd(), set(sys.path), set(sys.modules)
    try:
        yield
    finally:
        added = [entry for entry in sys.path if entry not in entries and not is_library(Path(entry).absolute())]
        places = [Path(entry).resolve() for entry in added]
        sys.path[:] = [entry for entry in sys.path if entry not in added]
        for name in sorted(sys.modules.keys() - modules) if added else ():
            file = Path(getattr(sys.modules[name], "__file__", None) or "-").resolve()
            if any(file.with_suffix("").is_relative_to(place / name.partition(".")[0]) for place in places):
                if file.suffix == ".py":
                    del sys.modules[name]
                if found is not None:
                    found.append(file)
        os.chdir(folder)


def is_library(path: Path) -> bool:
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return any(path.is_relative_to(library) for library in libraries)


@contextmanager
def _importable(bundle: Bundle) -> Iterator["_Finder"]:
    with ExitStack() as stack:
        root = Path(bundle.home)
        if not _is_unchanged_at(root, bundle):
            root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ccpso-")))
            for name, content in bundle.files.items():
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(content)
        finder = _Finder(bundle, root)
        displaced = {name: sys.modules.pop(name) for name in list(sys.modules) if finder.provides(name)}
        sys.meta_path.insert(0, finder)
        try:
            yield finder
        finally:
            sys.meta_path.remove(finder)
            for name in finder.served:
                sys.modules.pop(name, None)
            sys.modules.update(displaced)


def _is_unchanged_at(root: Path, bundle: Bundle) -> bool:
    try:
        return bool(bundle.home) and all((root / name).read_bytes() == kept for name, kept in bundle.files.items())
    except OSError:
        return False


class _Finder(importlib.abc.MetaPathFinder):
    """Serves modules from a bundle's bytes, never from disk or from cached bytecode."""

    def __init__(self, bundle: Bundle, root: Path) -> None:
        self._bundle, self._root = bundle, root
        self.served: list[str] = []
        self._files: dict[str, str | None] = {}
        for name in sorted(name for name in bundle.files if name.endswith(".py")):
            parts = name.removesuffix(".py").removesuffix("/__init__").split("/")
            if not is_reserved(parts[0]):
                for depth in range(1, len(parts)):
                    self._files.setdefault(".".join(parts[:depth]), None)
                self._files[".".join(parts)] = name

    def alias(self, file: str) -> str:
        """A module name for a file that cannot collide with anything, whatever the file is called."""
        name = f"_ccpso_{digest(self._bundle.digest, file)[:12]}"
        self._files[name] = file
        return name

    def provides(self, name: str) -> bool:
        return name in self._files

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> Any:
        if fullname not in self._files:
            return None
        self.served.append(fullname)
        if (file := self._files[fullname]) is None:
            spec = importlib.machinery.ModuleSpec(fullname, None, is_package=True)
            spec.submodule_search_locations = [str(self._root / fullname.replace(".", "/"))]
            return spec
        loader = _Loader(str(self._root / file), self._bundle.files[file])
        return importlib.util.spec_from_file_location(fullname, self._root / file, loader=loader)


class _Loader(importlib.abc.SourceLoader):
    def __init__(self, path: str, content: bytes) -> None:
        self._path, self._content = path, content

    def get_filename(self, name: str | None = None) -> str:
        return self._path

    def get_data(self, path: str) -> bytes:
        return self._content if path == self._path else Path(path).read_bytes()
