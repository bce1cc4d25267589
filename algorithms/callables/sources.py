"""Following the imports of a user's source files without running them."""

import ast
import importlib.util
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from algorithms.callables import environment
from algorithms.callables.bytecode import IMPORTING_FUNCTIONS
from algorithms.callables.ownership import COMPILED_SUFFIXES, OUR_PACKAGES, is_users_file, top_level

_SHARED_LIBRARY = re.compile(r"\S.*\.(so(\.\d+)*|dylib|dll)")
_SKIPPED_CONDITIONS = ("__name__ == '__main__'", "TYPE_CHECKING", "typing.TYPE_CHECKING")
"""The body of an `if` with one of these conditions does not run on import."""


class SourceScan:
    """Collects the user's files that some code can import, also from inside a function, and the strings in them.

    Args:
        search_path: the folders in which top-level modules are looked for, as in `sys.path`.
    """

    def __init__(self, search_path: Iterable[str | Path]) -> None:
        self._search_path = [Path(entry).absolute() for entry in search_path]
        self.modules: dict[Path, str] = {}
        """The name of each Python or compiled module that was found, by its resolved path."""
        self.shared_libraries: set[Path] = set()
        """The files that the code names in a string, as it does for `ctypes`."""
        self.strings: set[str] = set()
        self.reads_environment = False

    def add_file(self, path: Path, module: str) -> None:
        """Add the file of a module, and all that it imports."""
        waiting = [(path, module)]
        while waiting:  # Not by recursion: a large package's chain of imports can be deeper than Python's stack.
            path, module = waiting.pop()
            if path.resolve() not in self.modules:
                self.modules[path.resolve()] = module
                if path.suffix == ".py":
                    waiting.extend(self._read(path, module))

    def add_import(self, module: str, other_folders: Sequence[Path] = ()) -> None:
        """Add the user's files that `import module` runs. `other_folders` are tried after the search path."""
        for path, name in self._files_run_by(module, other_folders):
            self.add_file(path, name)

    def _read(self, path: Path, module: str) -> Iterator[tuple[Path, str]]:
        """Note the file's strings, and yield the path and name of each of the user's modules that it imports."""
        try:
            with warnings.catch_warnings(action="ignore"):
                nodes = list(_nodes_run_on_import(ast.parse(path.read_bytes())))
        except (OSError, SyntaxError, ValueError):  # If the file is ever imported, Python reports this.
            return
        names = {name for node in nodes for name in _identifiers(node)}
        strings = _strings(nodes)
        self.strings |= strings
        self.reads_environment |= not names.isdisjoint(environment.ACCESSORS)
        self.shared_libraries |= shared_libraries_among(strings, path.parent)

        # A function may extend sys.path just before it imports, with a folder that the file names.
        other_folders = folders_among(strings, path.parent) if {"sys", "path"} <= names else []
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        for node in nodes:
            for imported in _imported_names(node, package):
                yield from self._files_run_by(imported, other_folders)

    def _files_run_by(self, module: str, other_folders: Sequence[Path]) -> Iterator[tuple[Path, str]]:
        top = top_level(module)
        if not top.isidentifier() or top in sys.stdlib_module_names or top in ("__main__", "ccpso", *OUR_PACKAGES):
            return
        file, folders = _find(top, self._search_path)
        if file is None and not folders:
            file, folders = _ask_importers(top)
        if file is None and not folders:
            file, folders = _find(top, other_folders)
            if file is not None:  # That folder will be on the path when the module runs its own imports.
                self._search_path.append(file.parents[1] if folders else file.parent)
        name = top
        for part in [*module.split(".")[1:], None]:
            if file is not None:
                if not is_users_file(file):
                    return
                yield file, name
            if part is not None:
                name = f"{name}.{part}"
                file, folders = _find(part, folders)


def shared_libraries_among(strings: Iterable[str], folder: Path) -> set[Path]:
    """Return the user's shared libraries that these strings name, by an absolute path or relative to `folder`."""
    found = set()
    for text in filter(_SHARED_LIBRARY.fullmatch, strings):
        with suppress(OSError, ValueError):
            path = (folder / text).resolve()
            if path.is_file() and is_users_file(path):
                found.add(path)
    return found


def folders_among(strings: Iterable[str], folder: Path) -> list[Path]:
    """Return the folders that these strings name, by an absolute path or relative to `folder` or its parent."""
    found = []
    for text in sorted(strings):
        for base in (folder, folder.parent):
            with suppress(OSError, ValueError):
                if text and (base / text).is_dir():
                    found.append(base / text)
    return found


def _find(name: str, folders: Sequence[Path]) -> tuple[Path | None, list[Path]]:
    """Look for a module as Python does. Return its file, if it has one, and the folders of its submodules."""
    namespace_folders = []
    for folder in folders:
        with suppress(OSError):
            for stem, subfolders in ((f"{name}/__init__", [folder / name]), (name, [])):
                for suffix in (*COMPILED_SUFFIXES, ".py"):
                    if (folder / f"{stem}{suffix}").is_file():
                        return folder / f"{stem}{suffix}", subfolders
            if (folder / name).is_dir():
                namespace_folders.append(folder / name)
    return None, namespace_folders


def _ask_importers(top: str) -> tuple[Path | None, list[Path]]:
    """Like `_find`, for a module that is already imported or is an editable install."""
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return None, []
    file = Path(spec.origin) if spec.origin and Path(spec.origin).is_file() else None
    return file, [Path(folder) for folder in spec.submodule_search_locations or ()]


def _nodes_run_on_import(tree: ast.AST) -> Iterator[ast.AST]:
    """Yield all nodes, those inside functions included, except the parts that run only in a script."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.If) and ast.unparse(node.test) in _SKIPPED_CONDITIONS:
            waiting.extend(node.orelse)
        else:
            yield node
            waiting.extend(ast.iter_child_nodes(node))


def _identifiers(node: ast.AST) -> list[str]:
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.alias(name=name):
            return [name]
    return []


def _strings(nodes: Sequence[ast.AST]) -> set[str]:
    """Return the string constants, leaving out those that are only assigned to, as in `table["key"] = 1`."""
    targets = [target for node in nodes if isinstance(node, ast.Assign) for target in node.targets]
    assigned = {target.slice for target in targets if isinstance(target, ast.Subscript)}
    constants = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in assigned]
    return {value for value in constants if isinstance(value, str)}


def _imported_names(node: ast.AST, package: str) -> list[str]:
    """Return the absolute names that a node imports. In `from a import b`, "a.b" may turn out not to be a module."""
    match node:
        case ast.Import(names=aliases):
            return [alias.name for alias in aliases]
        case ast.ImportFrom(module=module, names=aliases, level=level):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * level + (module or ""), package)
                return [f"{base}.{alias.name}" for alias in aliases]
        case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
            if set(_identifiers(function)) & set(IMPORTING_FUNCTIONS):
                return [package + name if name.startswith(".") else name]
    return []
