"""A scratch folder that looks like a user's own: the snapshot's files, and links to whatever else lies there."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from experiments.user_code.bundle import Bundle, is_reserved

_LEVELS_ABOVE = 2
_MOST_LINKS = 5000
_MOST_LINKS_ABOVE = 300


def mirror(scratch: Path, bundles: Sequence[Bundle], also: Path) -> Path:
    """Returns the folder. Names that the bundles' homes lack are looked for in `also`.

    A name that two bundles fill differently is left out, since either choice would be wrong for one of them.
    """
    homes = list(dict.fromkeys(Path(bundle.home) for bundle in bundles if bundle.home))
    above = list(homes[0].parents)[:_LEVELS_ABOVE][::-1] if homes else []
    folder = scratch / "folder"
    folder.mkdir()
    for level, below in zip(above, [*above[1:], *homes[:1]], strict=False):  # So that ../data is found.
        (folder / below.name).mkdir()
        _link(level, folder, {below.name}, _MOST_LINKS_ABOVE)
        folder /= below.name

    files: dict[str, bytes] = {}
    disputed = {
        name for each in bundles for name, content in each.files.items() if files.setdefault(name, content) != content
    }
    write_files(folder, {name: files[name] for name in files if name not in disputed and not _hides_a_library(name)})
    directories = {parent for name in files for parent in PurePosixPath(name).parents}
    for home in dict.fromkeys([*homes, also]):
        for directory in directories:
            taken = {PurePosixPath(name).name for name in disputed if PurePosixPath(name).parent == directory}
            _link(home / directory, folder / directory, taken, _MOST_LINKS, is_on_path=not directory.parts)
    return folder


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        (folder / name).chmod(0o700)  # It may be a script or a solver, and a snapshot keeps no modes.


def _hides_a_library(name: str) -> bool:
    top = name.removesuffix("/__init__.py").removesuffix(".py")
    return name.endswith(".py") and "/" not in top and "." not in top and is_reserved(top)


def _link(source: Path, target: Path, skipped: Collection[str], most: int, *, is_on_path: bool = False) -> None:
    for name in _names(source, most):
        is_package = is_reserved(name) and (source / name / "__init__.py").exists()
        if (
            name not in skipped
            and name != "__pycache__"
            and not (is_on_path and (is_package or _hides_a_library(name)))
        ):
            with suppress(OSError):  # The snapshot has it, or the system allows no links.
                (target / name).symlink_to(source / name)


def _names(folder: Path, most: int) -> Iterable[str]:
    try:
        names = os.listdir(folder)  # noqa: PTH208
    except OSError:
        return ()
    return names if len(names) <= most else ()
