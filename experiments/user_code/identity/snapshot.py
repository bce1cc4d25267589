"""Choosing and reading the files of a user's folder that go into a bundle."""

import ast
from collections.abc import Iterable, Iterator
from pathlib import Path

from algorithms.callables.ownership import OUR_PACKAGES
from experiments.user_code.bundle import Bundle, is_reserved

MAX_BUNDLE_BYTES = 100_000_000
_OUR_FACADE = Path(__file__).resolve().parents[3] / "ccpso"


class FilesError(ValueError):
    """The key `files` names nothing that can travel with the code."""


def take_snapshot(root: Path, names: Iterable[str]) -> Bundle:
    """Return a bundle of the named files, and of every Python module under `root` that their imports lead to."""
    files: dict[str, bytes] = {}
    waiting = list(names)
    size = 0
    while waiting:
        name = waiting.pop()
        if name in files:
            continue
        try:
            size += (root / name).stat().st_size
            if size > MAX_BUNDLE_BYTES:
                raise ValueError(f"the code and its files exceed {MAX_BUNDLE_BYTES // 10**6} MB at {name}")
            files[name] = (root / name).read_bytes()
        except OSError as error:
            raise ValueError(f"cannot read {root / name}: {error.strerror}") from None
        if name.endswith(".py"):
            for parts in _imports(name, files[name]):
                if parts[0] not in OUR_PACKAGES and is_reserved(parts[0]) and module_file(parts[:1], root):
                    raise ValueError(f"{name} imports {parts[0]}, which may mean yours or the library's; rename yours")
                waiting.extend(files_run_by(parts, root))
    return Bundle(dict(sorted(files.items())), str(root))


def module_file(parts: list[str], root: Path) -> str | None:
    """Return the path, relative to `root`, of the Python module with this dotted name, or None if it is not there."""
    if parts[0] == "ccpso" and (root / "ccpso").resolve() == _OUR_FACADE:  # The user works in our checkout.
        return None
    stem = "/".join(parts)
    return next((name for name in (f"{stem}/__init__.py", f"{stem}.py") if (root / name).is_file()), None)


def files_run_by(parts: list[str], root: Path) -> Iterator[str]:
    """Yield the files under `root` that importing this module runs: those of its packages, and its own."""
    if not parts or is_reserved(parts[0]):
        return
    for depth in range(1, len(parts) + 1):
        if file := module_file(parts[:depth], root):
            yield file


def files_matching(root: Path, patterns: list[str]) -> Iterator[str]:
    """Yield the files that the patterns of an experiment's `files` key name. A folder stands for all that it holds."""
    for pattern in patterns:
        pattern = pattern.replace("\\", "/")
        if not Path(pattern).parts or Path(pattern).is_absolute() or ".." in Path(pattern).parts:
            raise FilesError(f'files: "{pattern}" must name files in or below {root}')
        paths = [path for match in root.glob(pattern) for path in (match, *match.rglob("*")) if path.is_file()]
        if not paths:
            raise FilesError(f'files: nothing in {root} matches "{pattern}"')
        yield from (path.relative_to(root).as_posix() for path in paths if not _is_output(path, root))


def _is_output(path: Path, root: Path) -> bool:
    """Return whether a file is bytecode or in a results folder. Those change with each run, and would change its id."""
    below_root = (folder for folder in path.parents if root in folder.parents)
    in_results = any((folder / "experiment.json").is_file() and (folder / "runs").is_dir() for folder in below_root)
    return "__pycache__" in path.parts or in_results


def _imports(name: str, content: bytes) -> Iterator[list[str]]:
    """Yield the parts of each dotted name that the file imports. `from a import b` gives ["a", "b"]."""
    try:
        tree = ast.parse(content, name)
    except SyntaxError as error:
        raise ValueError(f"{name}, line {error.lineno}: SyntaxError: {error.msg}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = name.split("/")[: -node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*package, *module, alias.name] for alias in node.names)
