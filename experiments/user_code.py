"""Finding the code that an experiment file names, and checking it before any run starts."""

import ast
import contextlib
import importlib.util
import inspect
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path

from algorithms.names import choose
from experiments.bundle import Bundle, imported, installed_revision, is_reserved
from experiments.grid import Source

MAX_BUNDLE_BYTES = 100_000_000


def locate(use: str, folder: Path, extra_files: list[str]) -> tuple[Source, Bundle | None]:
    """Resolve `file.py:name` or `package.module:name`, and take a snapshot unless the module is an installed one."""
    place, _, attribute = (part.strip() for part in use.replace("\\", "/").rpartition(":"))
    if not place or not attribute:
        raise ValueError(f'expected "file.py:name" or "package.module:name", got "{use}"')
    if place.endswith(".py"):
        path = (folder / Path(place).expanduser()).absolute()
        if not path.is_file():
            raise ValueError(f"there is no file {path}; the path is relative to the experiment file")
        root, place, entries = path.parent, path.name, [path.name]
    elif (found := _root_of(place, folder)) is not None:
        root, entries = found, list(_files_of(place.split("."), found))
    else:
        if extra_files:
            raise ValueError(f"{place} is installed, so no files travel with it; remove `files`")
        with _reporting(place):
            return Source(f"{place}:{attribute}", installed_revision(importlib.import_module(place))), None
    bundle = _snapshot(root, [*entries, *_matching(root, extra_files)])
    return Source(f"{place}:{attribute}", bundle.digest, bundle.digest), bundle


def signature_of(source: Source, bundle: Bundle | None) -> inspect.Signature | None:
    """Import the code, and so run it. Compiled callables may have no signature."""
    place, _, attribute = source.use.rpartition(":")
    with _reporting(place), contextlib.ExitStack() as stack:
        module = stack.enter_context(imported(Source(f"{place}:__dict__", source.revision), bundle))
        names = [name for name in module if not name.startswith("__")]
        found = module.get(attribute.partition(".")[0])
        for part in attribute.split(".")[1:]:
            found = getattr(found, part, None)
    if found is None:
        raise ValueError(f'{place} has no "{attribute}"; did you mean "{choose(attribute, names, "name")}"?')
    if not callable(found):
        raise ValueError(f"{source.use} is a {type(found).__name__}; expected a function")
    try:
        return inspect.signature(found)
    except ValueError:
        return None


@contextlib.contextmanager
def _reporting(place: str) -> Iterator[None]:
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        raise ValueError(f"importing {place} raised {type(error).__name__}: {error}{where}") from None


def _root_of(module: str, folder: Path) -> Path | None:
    """The folder from which a module of the user's own is imported; None for an installed one."""
    parts = module.split(".")
    if is_reserved(module) or not all(part.isidentifier() for part in parts):
        return None
    if _file_of(parts, folder):
        return folder.absolute()
    spec = importlib.util.find_spec(parts[0])
    places = [] if spec is None else list(spec.submodule_search_locations or [spec.origin or ""])
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    for root in (Path(place).absolute().parent for place in places):
        if _file_of(parts, root) and not any(root.is_relative_to(library) for library in libraries):
            return root
    return None


def _file_of(parts: list[str], root: Path) -> str | None:
    stem = "/".join(parts)
    return next((name for name in (f"{stem}/__init__.py", f"{stem}.py") if (root / name).is_file()), None)


def _files_of(parts: list[str], root: Path) -> Iterator[str]:
    """The files under `root` that importing this module runs."""
    if parts and not is_reserved(parts[0]):
        yield from filter(None, (_file_of(parts[:depth], root) for depth in range(1, len(parts) + 1)))


def _matching(root: Path, patterns: list[str]) -> Iterator[str]:
    for pattern in (pattern.replace("\\", "/") for pattern in patterns):
        if not Path(pattern).parts or Path(pattern).is_absolute() or ".." in Path(pattern).parts:
            raise ValueError(f'files: "{pattern}" must name files in or below {root}')
        paths = [path for match in root.glob(pattern) for path in (match, *match.rglob("*")) if path.is_file()]
        if not paths:
            raise ValueError(f'files: nothing in {root} matches "{pattern}"')
        yield from (path.relative_to(root).as_posix() for path in paths if "__pycache__" not in path.parts)


def _snapshot(root: Path, names: Iterable[str]) -> Bundle:
    """The named files, and every module under `root` that their import statements lead to."""
    files: dict[str, bytes] = {}
    waiting, size = list(names), 0
    while waiting:
        if (name := waiting.pop()) in files:
            continue
        try:
            if (size := size + (root / name).stat().st_size) > MAX_BUNDLE_BYTES:
                raise ValueError(f"the code and its files exceed {MAX_BUNDLE_BYTES // 10**6} MB at {name}")
            files[name] = (root / name).read_bytes()
        except OSError as error:
            raise ValueError(f"cannot read {root / name}: {error.strerror}") from None
        if name.endswith(".py"):
            for module in _imports(name, files[name]):
                waiting.extend(_files_of(module, root))
    return Bundle(dict(sorted(files.items())), str(root))


def _imports(name: str, content: bytes) -> Iterator[list[str]]:
    try:
        tree = ast.parse(content, name)
    except SyntaxError as error:
        raise ValueError(f"{name}, line {error.lineno}: SyntaxError: {error.msg}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = (name.split("/")[: -node.level] if node.level else []) + (node.module or "").split(".")
            yield from ([*filter(None, base), alias.name] for alias in node.names)
