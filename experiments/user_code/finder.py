"""Importing modules from a snapshot's bytes, never from disk or from cached bytecode."""

import importlib.abc
import importlib.machinery
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from experiments.seeds import digest
from experiments.user_code.bundle import Bundle, displacing, is_reserved


class Finder(importlib.abc.MetaPathFinder):
    def __init__(self) -> None:
        self._modules: dict[str, tuple[Path, bytes | None]] = {}
        """Each module's path and source. A package without an __init__.py has no source."""

    def add(self, bundle: Bundle, root: Path) -> None:
        """`root` is where the modules are told that they lie. Of two with one name, the first stays."""
        for name in sorted(name for name in bundle.files if name.endswith(".py")):
            parts = name.removesuffix(".py").removesuffix("/__init__").split("/")
            if not is_reserved(parts[0]):
                for depth in range(1, len(parts)):
                    self._modules.setdefault(".".join(parts[:depth]), (root.joinpath(*parts[:depth]), None))
                if self._modules.get(".".join(parts), (root, None))[1] is None:
                    self._modules[".".join(parts)] = root / name, bundle.files[name]

    def name_for(self, file: str, bundle: Bundle, root: Path) -> str:
        """A file's own module name. It gets another only if that one cannot be imported, or is taken."""
        name, entry = file.removesuffix(".py"), (root / file, bundle.files[file])
        if "." in name or self._modules.get(name, (root, None))[1] != entry[1] or not self._is_from(name, root):
            name = f"_ccpso_{digest(bundle.digest, file)[:12]}"
            self._modules[name] = entry
        return name

    def _is_from(self, name: str, root: Path) -> bool:
        return self._modules[name][0].parent == root

    @contextmanager
    def installed(self) -> Iterator[None]:
        with displacing(self._modules):
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> Any:
        if fullname not in self._modules:
            return None
        place, source = self._modules[fullname]
        if source is None:
            spec = importlib.machinery.ModuleSpec(fullname, None, is_package=True)
            spec.submodule_search_locations = [str(place)]
            return spec
        return importlib.util.spec_from_file_location(fullname, place, loader=_Loader(str(place), source))


class _Loader(importlib.abc.SourceLoader):
    def __init__(self, path: str, content: bytes) -> None:
        self._path, self._content = path, content

    def get_filename(self, name: str | None = None) -> str:
        return self._path

    def get_data(self, path: str) -> bytes:
        return self._content if path == self._path else Path(path).read_bytes()
