"""Finding the code that an experiment file names, checking it, and computing the revision that goes into run ids."""

import contextlib
import glob
import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from algorithms.callables import environment
from algorithms.callables.ownership import file_hash, is_library, with_plain_line_ends
from algorithms.callables.sources import SourceScan
from algorithms.names import choose
from experiments.grid import CodeSource
from experiments.text.paths import user_path
from experiments.user_code.bundle import Bundle, installed_revision, is_reserved
from experiments.user_code.generators import global_states, held_generators, names_a_global_generator
from experiments.user_code.identity.revisions import revision_of, snapshot_hash
from experiments.user_code.identity.snapshot import (
    MAX_BUNDLE_BYTES,
    FilesError,
    files_matching,
    files_run_by,
    module_file,
    take_snapshot,
)
from experiments.user_code.workspace import Workspace

_MAX_COMPILED_BYTES = MAX_BUNDLE_BYTES // 2
"""Compiled modules beyond this size count in run ids, but are not sent."""

_seen_loading: dict[tuple[str, str, str], dict[Path, str]] = {}
"""What each piece of code has loaded in this process. A second trial import finds its helpers already in memory."""


class _TrialImport(NamedTuple):
    signature: inspect.Signature | None
    search_path: list[Path]
    loaded_modules: dict[Path, str]
    reseeds: bool


def locate(
    use: str, folder: Path, extra_files: list[str]
) -> tuple[CodeSource, Bundle | None, inspect.Signature | None]:
    """Resolve `file.py:name` or `package.module:name`, and import it once to check it.

    Returns its source, a snapshot of its files unless it is installed, and its signature.
    """
    place, attribute = _split(use)
    if place.endswith(".py"):
        path = _existing_file(place, folder)
        root = path.parent.resolve()
        return _locate_own(f"{path.name}:{attribute}", root, [path.name, *files_matching(root, extra_files)])
    if found := _root_of(place, folder):
        root = found.resolve()
        names = [*files_run_by(place.split("."), root), *files_matching(root, extra_files)]
        return _locate_own(f"{place}:{attribute}", root, names)
    if extra_files:
        raise FilesError(f"{place} is installed, so no files travel with it; remove `files`")
    with _reporting_import_errors(place):
        source = CodeSource(f"{place}:{attribute}", installed_revision(importlib.import_module(place)))
    trial = _try_importing(source, None)
    return replace(source, reseeds=trial.reseeds), None, trial.signature


def locate_beside(reference: str, use: str, folder: Path) -> tuple[str, list[str]]:
    """Find a further `file.py:name`, which is to travel in the snapshot of `use` and to count in its revision.

    Returns the reference as a worker loads it from that snapshot, and the patterns to add to the snapshot's files.
    """
    place, attribute = _split(reference)
    main_place, _ = _split(use)
    if place == main_place and not place.endswith(".py"):
        return f"{place}:{attribute}", []
    root = _snapshot_root(main_place, folder)
    if root is None:
        raise ValueError(f"{main_place} is installed, so {place} cannot travel with it; name something in {main_place}")
    if place.endswith(".py"):
        path = _existing_file(place, folder)
        path = path.parent.resolve() / path.name
        if path.is_relative_to(root):
            name = path.relative_to(root).as_posix()
            return f"{name}:{attribute}", [glob.escape(name)]
    elif _snapshot_root(place, folder) == root:
        return f"{place}:{attribute}", [glob.escape(name) for name in files_run_by(place.split("."), root)]
    raise ValueError(f"{place} must lie in or below {root}, to travel with {main_place}; or import from it there")


@contextlib.contextmanager
def loading_from(source: CodeSource, bundles: Mapping[str, Bundle]) -> Iterator[Callable[[str], Any]]:
    """Yield a function that imports what `locate_beside` has found, as a worker will."""
    with environment.restored(), Workspace([source], bundles) as workspace:

        def load(reference: str) -> Any:
            place, attribute = _split(reference)
            with _reporting_import_errors(place):
                namespace = workspace.load(replace(source, use=f"{place}:__dict__"))
            return _look_up(namespace, place, attribute)

        yield load


def signature_of(function: Callable[..., object]) -> inspect.Signature | None:
    """Return the signature, or None for a compiled callable that has none."""
    try:
        return inspect.signature(function)
    except (ValueError, TypeError):
        return None


def _split(use: str) -> tuple[str, str]:
    """Return the file or module, and the name in it."""
    place, _, attribute = (part.strip() for part in use.replace("\\", "/").rpartition(":"))
    if not place or not attribute:
        raise ValueError(f'expected "file.py:name" or "package.module:name", got "{use}"')
    return place, attribute


def _existing_file(place: str, folder: Path) -> Path:
    path = (folder / user_path(place)).absolute()
    if not path.is_file():
        raise ValueError(f"there is no file {path}; the path is relative to the experiment file")
    return path


def _snapshot_root(place: str, folder: Path) -> Path | None:
    root = _existing_file(place, folder).parent if place.endswith(".py") else _root_of(place, folder)
    return None if root is None else root.resolve()


def _look_up(namespace: Mapping[str, Any], place: str, attribute: str) -> Any:
    """Return the object of a dotted name among a module's globals, or raise a ValueError with the nearest name."""
    first, *rest = attribute.split(".")
    found = namespace.get(first)
    for part in rest:
        found = getattr(found, part, None)
    if found is None:
        names = [name for name in namespace if not name.startswith("__")]
        raise ValueError(f'{place} has no "{attribute}"; did you mean "{choose(attribute, names, "name")}"?')
    return found


def _locate_own(use: str, root: Path, names: list[str]) -> tuple[CodeSource, Bundle, inspect.Signature | None]:
    """Like `locate`, for code in the user's folder `root`. `names` are its own file and those listed with it."""
    first = _with_compiled_modules(take_snapshot(root, names))
    trial = _try_importing(CodeSource(use, ""), first)
    scan = _scan(use, first, trial)

    variables = {}
    if scan.reads_environment:
        variables = environment.variables_among(scan.strings)

    bundle = take_snapshot(root, [*names, *_sendable(scan.modules, root)])
    in_bundle = {(root / name).resolve(): content_hash for name, content_hash in bundle.hashes.items()}
    # The other files cannot be sent, but an edit to them must still make new runs.
    others = [*sorted(scan.modules, key=scan.modules.__getitem__), *sorted(scan.shared_libraries)]
    outside = {path: file_hash(path) for path in others if path not in in_bundle}

    plain = [hashlib.sha256(with_plain_line_ends(path.read_bytes())).hexdigest() for path in outside]
    revision = revision_of(snapshot_hash(use, bundle), plain, variables)
    covered = {str(path): content_hash for path, content_hash in (in_bundle | outside).items()}
    bundle = replace(bundle, covered=covered, environment=variables, outside=(list(outside.values()), plain))
    return CodeSource(use, revision, bundle.digest, reseeds=trial.reseeds), bundle, trial.signature


def _scan(use: str, bundle: Bundle, trial: _TrialImport) -> SourceScan:
    """Find all of the user's code that a run may load: what the trial import loaded, and what any of it imports."""
    loaded = _seen_loading.setdefault((use, bundle.home, bundle.digest), {})
    loaded |= trial.loaded_modules
    scan = SourceScan(trial.search_path)
    for path, module in sorted(loaded.items()):
        if not module:
            scan.shared_libraries.add(path)
        elif path.is_file():
            scan.add_file(path, module)
    _add_python_files(scan, bundle)
    scan.shared_libraries = {path for path in scan.shared_libraries if path.is_file()}
    return scan


def _with_compiled_modules(bundle: Bundle) -> Bundle:
    """Return the bundle with the compiled modules that it imports from its folder, for the trial import to load."""
    root = Path(bundle.home)
    scan = SourceScan([root])
    _add_python_files(scan, bundle)
    compiled = _sendable({path: name for path, name in scan.modules.items() if path.suffix != ".py"}, root)
    return take_snapshot(root, [*bundle.files, *compiled]) if compiled else bundle


def _add_python_files(scan: SourceScan, bundle: Bundle) -> None:
    for name in bundle.files:
        if name.endswith(".py"):
            module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            scan.add_file(Path(bundle.home, name), module)


def _sendable(modules: Mapping[Path, str], root: Path) -> list[str]:
    """Return the modules that can go into the bundle, as paths relative to `root`."""
    inside = [path for path in modules if root in path.parents]
    if sum(path.stat().st_size for path in inside if path.suffix != ".py") > _MAX_COMPILED_BYTES:
        inside = [path for path in inside if path.suffix == ".py"]
    return [path.relative_to(root).as_posix() for path in inside]


def _try_importing(source: CodeSource, bundle: Bundle | None) -> _TrialImport:
    """Import the code as a worker will, and check that it has the callable."""
    place, _, attribute = source.use.rpartition(":")
    module = CodeSource(f"{place}:__dict__", source.revision, bundle.digest if bundle else None)
    bundles = {bundle.digest: bundle} if bundle else {}
    # Every worker would inherit a variable that the import sets, and reading the experiment again would give other ids.
    with environment.restored(), contextlib.ExitStack() as stack:
        with _reporting_import_errors(place):
            workspace = stack.enter_context(Workspace([module], bundles))
            states_before = global_states()
            namespace = workspace.load(module)
        found = _look_up(namespace, place, attribute)
        search_path = workspace.search_path()
        loaded_modules = workspace.loaded_modules()
        with _reporting_import_errors(place):  # This imports the user's modules that its functions import.
            may_be_seeded = global_states() != states_before and names_a_global_generator(found)
            reseeds = may_be_seeded or bool(held_generators(found, module))
    if not callable(found):
        raise ValueError(f"{source.use} is a {type(found).__name__}; expected a function")
    return _TrialImport(signature_of(found), search_path, loaded_modules, reseeds)


@contextlib.contextmanager
def _reporting_import_errors(place: str) -> Iterator[None]:
    """Turn whatever the block raises into a ValueError with its file and line, and keep it off standard output."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        raise ValueError(f"importing {place} raised {type(error).__name__}: {error}{where}") from None


def _root_of(module: str, folder: Path) -> Path | None:
    """Return the folder from which a module of the user's own is imported, or None for an installed module."""
    parts = module.split(".")
    if is_reserved(module) or not all(part.isidentifier() for part in parts):
        return None
    if module_file(parts, folder):
        return folder.absolute()
    spec = importlib.util.find_spec(parts[0])
    if spec is None:
        return None
    for place in spec.submodule_search_locations or [spec.origin or ""]:
        root = Path(place).absolute().parent
        if module_file(parts, root) and not is_library(root):
            return root
    return None
