"""A scratch folder that looks like the user's own: the snapshot's files, and links to whatever else lies there."""

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from experiments.user_code.bundle import Bundle, is_reserved

_LEVELS_ABOVE = 2
"""This many parent folders are mirrored too, so that a path such as ../data is found."""
_MAX_LINKS = 5000
_MAX_LINKS_ABOVE = 300
"""A folder with more entries than these gets no links, since every run would have to make them again."""


def make_mirror(scratch: Path, bundles: Sequence[Bundle], fallback: Path) -> Path:
    """Make the mirror below `scratch` and return it. Names that the bundles' folders lack are linked to `fallback`.

    A name that two bundles fill differently is left out, since either choice would be wrong for one of them.
    """
    homes = list(dict.fromkeys(Path(bundle.home) for bundle in bundles if bundle.home))
    folder = scratch / "folder"
    folder.mkdir()
    if homes:
        folder = _mirror_parents(homes[0], folder)

    files: dict[str, bytes] = {}
    disputed = set()
    for bundle in bundles:
        for name, content in bundle.files.items():
            if files.setdefault(name, content) != content:
                disputed.add(name)
    write_files(folder, {name: files[name] for name in files if name not in disputed and not _hides_a_library(name)})

    directories = {parent for name in files for parent in PurePosixPath(name).parents}
    for home in dict.fromkeys([*homes, fallback]):
        for directory in directories:
            skipped = {PurePosixPath(name).name for name in disputed if PurePosixPath(name).parent == directory}
            _link(home / directory, folder / directory, skipped, _MAX_LINKS, is_on_path=not directory.parts)
    return folder


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write each file below `folder`, making its directories."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        (folder / name).chmod(0o700)  # It may be a script or a solver, and a snapshot keeps no modes.


def _mirror_parents(home: Path, folder: Path) -> Path:
    """Make `folder` stand for the highest mirrored parent of `home`, and return the folder that stands for `home`."""
    children = [home, *home.parents][: min(_LEVELS_ABOVE, len(home.parents))]
    for child in reversed(children):
        (folder / child.name).mkdir()
        _link(child.parent, folder, {child.name}, _MAX_LINKS_ABOVE)
        folder /= child.name
    return folder


def _hides_a_library(file: str) -> bool:
    """Return whether this file, in a folder on `sys.path`, would be imported in place of a reserved module."""
    module = file.removesuffix("/__init__.py").removesuffix(".py")
    return file.endswith(".py") and "/" not in module and "." not in module and is_reserved(module)


def _link(source: Path, target: Path, skipped: Collection[str], limit: int, *, is_on_path: bool = False) -> None:
    """Link the entries of `source` into `target`. `is_on_path` says that Python will import from `target`."""
    try:
        names = os.listdir(source)  # noqa: PTH208
    except OSError:
        return
    if len(names) > limit:
        return
    for name in names:
        if name in skipped or name == "__pycache__":
            continue
        is_reserved_package = is_reserved(name) and (source / name / "__init__.py").exists()
        if is_on_path and (is_reserved_package or _hides_a_library(name)):
            continue
        with suppress(OSError):  # The snapshot has this name, or the system allows no links.
            (target / name).symlink_to(source / name)
