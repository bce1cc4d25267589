"""Importing modules from a snapshot, so that neither a later edit nor cached bytecode can take their place."""

import importlib.abc
import importlib.machinery
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from algorithms.callables.ownership import COMPILED_SUFFIXES, file_of
from experiments.grid.seeds import digest
from experiments.user_code.bundle import Bundle, hiding_modules, is_reserved

_loaded_extensions: dict[tuple[str, str], ModuleType] = {}
"""By name and hash. A compiled module cannot be unloaded, and many cannot be initialised twice, so runs share it."""
_opened_paths: set[Path] = set()
"""The operating system loads a path only once in a process, even if the file has since been rebuilt."""


@dataclass(frozen=True)
class _PythonModule:
    path: Path
    source: bytes | None
    """None for a package that has no __init__.py."""


@dataclass(frozen=True)
class _CompiledModule:
    path: Path
    copy: Path
    """Another path with the same content."""
    hash: str


class Finder(importlib.abc.MetaPathFinder):
    """An import hook that serves the modules of one or more bundles."""

    def __init__(self) -> None:
        self._python: dict[str, _PythonModule] = {}
        self._compiled: dict[str, _CompiledModule] = {}
        self._served_code: list[CodeType] = []

    def add(self, bundle: Bundle, root: Path) -> None:
        """Serve the bundle's modules, whose files are under `root`. Of two with one name, the first stays.

        A compiled module is loaded from the user's folder while it is unchanged there, beside the libraries it links.
        """
        for file in sorted(bundle.files):
            suffix = next((suffix for suffix in (*COMPILED_SUFFIXES, ".py") if file.endswith(suffix)), None)
            if suffix is None:
                continue
            parts = file.removesuffix(suffix).removesuffix("/__init__").split("/")
            name = ".".join(parts)
            if is_reserved(parts[0]):
                continue
            if suffix != ".py":
                # A plain .so may be a library for ctypes, with a Python wrapper or a folder of the same name.
                if f"PyInit_{parts[-1]}".encode() not in bundle.files[file]:
                    continue
                place = Path(bundle.home) if bundle.is_unchanged_at_home() else root
                self._compiled.setdefault(name, _CompiledModule(place / file, root / file, bundle.hashes[file]))
            elif name not in self._python or self._python[name].source is None:
                self._python[name] = _PythonModule(root / file, bundle.files[file])
            for depth in range(1, len(parts)):
                self._python.setdefault(".".join(parts[:depth]), _PythonModule(root.joinpath(*parts[:depth]), None))

    def name_for(self, file: str, bundle: Bundle, root: Path) -> str:
        """Return the name by which to import a file: its own, unless that is not a valid name or is taken."""
        name = file.removesuffix(".py")
        module = _PythonModule(root / file, bundle.files[file])
        if "." in name or self._python.get(name) != module:
            name = f"_ccpso_{digest(bundle.digest, file)[:12]}"
            self._python[name] = module
        return name

    def compiled_files(self) -> set[str]:
        """Return the paths of the compiled modules that come from a bundle."""
        return {str(module.path) for module in self._compiled.values()}

    def has_served(self, code: CodeType) -> bool:
        """Return whether this is the code of a module that came from a bundle."""
        return any(code is served for served in self._served_code)

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Serve imports for the length of the block, and forget the modules afterwards."""
        for name, compiled in self._compiled.items():
            if file_of(sys.modules.get(name)) == str(compiled.path) and compiled.path not in _opened_paths:
                # The user's own script has imported it.
                _loaded_extensions[name, compiled.hash] = sys.modules[name]
                _opened_paths.add(compiled.path)
        with hiding_modules(self._compiled.keys() - self._python.keys()), hiding_modules(self._python):
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> Any:
        """Called by Python for each import. As on disk, a compiled module wins over a source file of its name."""
        loader: importlib.abc.Loader
        if compiled := self._compiled.get(fullname):
            place = compiled.copy if compiled.path in _opened_paths else compiled.path
            loader = _CompiledLoader(fullname, place, compiled.hash)
            return importlib.util.spec_from_file_location(fullname, place, loader=loader)
        module = self._python.get(fullname)
        if module is None:
            return None
        if module.source is None:
            spec = importlib.machinery.ModuleSpec(fullname, None, is_package=True)
            spec.submodule_search_locations = [str(module.path)]
            return spec
        loader = _SourceLoader(str(module.path), module.source, self._served_code)
        return importlib.util.spec_from_file_location(fullname, module.path, loader=loader)


class _SourceLoader(importlib.abc.SourceLoader):
    def __init__(self, path: str, source: bytes, served_code: list[CodeType]) -> None:
        self._path = path
        self._source = source
        self._served_code = served_code

    def get_filename(self, name: str | None = None) -> str:
        return self._path

    def get_data(self, path: str) -> bytes:
        return self._source if path == self._path else Path(path).read_bytes()

    def get_code(self, fullname: str) -> CodeType | None:
        code = super().get_code(fullname)
        if code:
            self._served_code.append(code)
        return code


class _CompiledLoader(importlib.machinery.ExtensionFileLoader):
    """Loads each build of a compiled module once in a process."""

    def __init__(self, name: str, path: Path, content_hash: str) -> None:
        super().__init__(name, str(path))
        self._key = name, content_hash

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> ModuleType:
        if self._key in _loaded_extensions:
            return _loaded_extensions[self._key]
        _opened_paths.add(Path(self.path))
        return super().create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        if self._key not in _loaded_extensions:
            super().exec_module(module)
            _loaded_extensions[self._key] = module
