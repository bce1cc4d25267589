"""Finding the code that an experiment file names, and checking it before any run starts."""

import ast
import contextlib
import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from algorithms.callables.ownership import OUR_PACKAGES, is_library
from algorithms.names import choose
from experiments.grid import Source
from experiments.paths import user_path
from experiments.seeds import digest
from experiments.user_code.bundle import OUR_FACADE, Bundle, installed_revision, is_reserved
from experiments.user_code.workspace import Workspace

MAX_BUNDLE_BYTES = 100_000_000


def locate(use: str, folder: Path, extra_files: list[str]) -> tuple[Source, Bundle | None, inspect.Signature | None]:
    """Resolve `file.py:name` or `package.module:name`, import it, and take a snapshot unless it is installed."""
    place, _, attribute = (part.strip() for part in use.replace("\\", "/").rpartition(":"))
    if not place or not attribute:
        raise ValueError(f'expected "file.py:name" or "package.module:name", got "{use}"')
    if place.endswith(".py"):
        path = (folder / user_path(place)).absolute()
        if not path.is_file():
            raise ValueError(f"there is no file {path}; the path is relative to the experiment file")
        root, place, entries = path.parent.resolve(), path.name, [path.name]
    elif (found := _root_of(place, folder)) is not None:
        root, entries = found.resolve(), list(_files_of(place.split("."), found))
    else:
        if extra_files:
            raise ValueError(f"{place} is installed, so no files travel with it; remove `files`")
        with _reporting(place):
            source = Source(f"{place}:{attribute}", installed_revision(importlib.import_module(place)))
        return source, None, _signature(source, None, [])

    entries += _matching(root, extra_files)
    reached: list[Path] = []
    signature = _signature(Source(f"{place}:{attribute}", ""), _snapshot(root, entries), reached)
    bundle = _snapshot(root, entries + [file.relative_to(root).as_posix() for file in reached if root in file.parents])
    # Modules above the folder cannot travel, but an edit to them must still make new runs.
    outside = [hashlib.sha256(file.read_bytes()).hexdigest() for file in reached if root not in file.parents]
    revision = digest(bundle.digest, outside)[:20] if outside else bundle.digest
    return Source(f"{place}:{attribute}", revision, bundle.digest), bundle, signature


def _signature(source: Source, bundle: Bundle | None, reached: list[Path]) -> inspect.Signature | None:
    place, _, attribute = source.use.rpartition(":")
    whole = Source(f"{place}:__dict__", source.revision, bundle.digest if bundle else None)
    with _reporting(place), Workspace([whole], {bundle.digest: bundle} if bundle else {}) as workspace:
        module = workspace.load(whole)
        names = [name for name in module if not name.startswith("__")]
        found = module.get(attribute.partition(".")[0])
        for part in attribute.split(".")[1:]:
            found = getattr(found, part, None)
    reached += workspace.reached
    if found is None:
        raise ValueError(f'{place} has no "{attribute}"; did you mean "{choose(attribute, names, "name")}"?')
    if not callable(found):
        raise ValueError(f"{source.use} is a {type(found).__name__}; expected a function")
    return signature_of(found)


def signature_of(function: Callable[..., object]) -> inspect.Signature | None:
    """Compiled callables may have none."""
    try:
        return inspect.signature(function)
    except (ValueError, TypeError):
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
    for root in (Path(place).absolute().parent for place in places):
        if _file_of(parts, root) and not is_library(root):
            return root
    return None


def _file_of(parts: list[str], root: Path) -> str | None:
    stem = "/".join(parts)
    if parts[0] == "ccpso" and (root / "ccpso").resolve() == OUR_FACADE:  # The user works in our checkout.
        return None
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
        yield from (path.relative_to(root).as_posix() for path in paths if not _is_output(path, root))


def _is_output(path: Path, root: Path) -> bool:
    """Bytecode and results change with every run, so counting them would make every run new."""
    below = (folder for folder in path.parents if root in folder.parents)
    in_results = any((folder / "experiment.json").is_file() and (folder / "runs").is_dir() for folder in below)
    return "__pycache__" in path.parts or in_results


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
                if module[0] not in OUR_PACKAGES and is_reserved(module[0]) and _file_of(module[:1], root):
                    raise ValueError(f"{name} imports {module[0]}, which may mean yours or the library's; rename yours")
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
