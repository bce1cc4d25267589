"""Running a user's code as a script in its own folder would run, and undoing all of that afterwards."""

import importlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, Self

from algorithms.callables import environment
from algorithms.callables.ownership import file_of, is_library, top_level
from experiments.grid import CodeSource
from experiments.user_code import live, loaded_files
from experiments.user_code.bundle import Bundle, installed_revision
from experiments.user_code.finder import Finder
from experiments.user_code.mirror import make_mirror, write_files


class Workspace:
    """The surroundings of one run's code, as a context manager.

    The snapshots' Python modules are imported afresh in each workspace, so they pass no state from run to run. The
    working folder is a mirror of the user's. It is first on `sys.path`, where child processes find the modules.

    Args:
        sources: the user's function, algorithm or both.
        bundles: at least the bundles of those sources, by digest.
        caches: a folder in which compiled code may be kept from run to run.
        at_home: whether `__file__` is in the user's own folder, provided that this still holds the snapshot's files.
    """

    def __init__(
        self, sources: Sequence[CodeSource], bundles: Mapping[str, Bundle], caches: str = "", *, at_home: bool = True
    ) -> None:
        self._sources = sources
        self._bundles = bundles
        self._caches = caches
        self.at_home = at_home
        self._snapshots = {each.bundle: bundles[each.bundle] for each in sources if each.bundle and not each.is_live}
        self._roots: dict[str, Path] = {}
        """For each snapshot, the folder that its modules' `__file__` is in."""
        self._finder = Finder()
        self._entry_modules: list[str] = []
        self._loaded: list[loaded_files.LoadedFile] = []
        self._mirror: Path | None = None

    def __enter__(self) -> Self:
        variables = {key: value for each in self._identifying_bundles() for key, value in each.environment.items()}
        loaded_files.forget_outdated_modules(variables)
        self._working_folder_before = Path.cwd()
        with ExitStack() as stack:
            self.scratch = Path(tempfile.mkdtemp(prefix="ccpso-", dir=self._caches or None)).resolve()
            stack.callback(shutil.rmtree, self.scratch, ignore_errors=True)
            stack.callback(os.chdir, self._working_folder_before)
            stack.enter_context(self._caching_elsewhere())
            stack.enter_context(environment.assigned(variables))
            if self._snapshots:
                self._lay_out(stack)
            self._check_nothing_was_rebuilt()
            stack.enter_context(self._undoing_path_changes())
            self._loaded = stack.enter_context(loaded_files.recording(self._finder.has_served, self.scratch))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self._stack.close()
        if error_type is None:
            self._check_nothing_was_edited()

    def load(self, source: CodeSource) -> Any:
        """Import and return the object that `source` names."""
        place, _, attribute = source.use.rpartition(":")
        if source.bundle is None:
            __import__(place)
            if installed_revision(sys.modules[place]) != source.revision and not source.is_pinned:
                raise ImportError(f"{place} is installed here in another version than where the experiment was read")
        elif source.is_live:
            return self._stack.enter_context(live.unpacked(self._bundles[source.bundle]))
        elif place.endswith(".py"):
            place = self._module_name_for(place, source.bundle)
        self._entry_modules.insert(0, place)
        return reduce(getattr, attribute.split("."), importlib.import_module(place))

    def was_disturbed(self) -> bool:
        """Return whether a data file has changed that the code may have read through `__file__`."""
        for name, bundle in self._snapshots.items():
            data = {file: content for file, content in bundle.files.items() if not file.endswith(".py")}
            if self._roots[name] == Path(bundle.home) and not Bundle(data, bundle.home).is_unchanged_at_home():
                return True
        return False

    def uncovered_files(self) -> list[str]:
        """Return the user's files that were loaded as code, and that could be edited without changing the run's id."""
        bundles = [self._bundles[source.bundle] for source in self._sources if source.bundle]
        if any(source.is_pinned for source in self._sources) or any(bundle.covered is None for bundle in bundles):
            return []
        # By content, since another machine may have the same file in another place.
        covered = {content_hash for bundle in bundles for content_hash in (bundle.covered or {}).values()}
        return sorted({str(file.path) for file in self._loaded if file.hash not in covered and not file.is_generated})

    def search_path(self) -> list[Path]:
        """Return `sys.path` as it is now, with the user's real folders in place of the mirror."""
        return [folder for entry in sys.path for folder in self._real_folders(Path(entry).resolve())]

    def loaded_modules(self) -> dict[Path, str]:
        """Return the module name of each user's file that has been loaded from disk, or "" for a shared library."""
        name_of = {path: name for name, path in loaded_files.module_paths().items()}
        modules = {}
        for file in self._loaded:
            if not file.is_generated:
                name = name_of.get(file.path, file.path.name.partition(".")[0])
                modules[file.path] = "" if file.is_shared_library else name
        for name, path in self._modules_on_added_path().items():  # These count even if they look installed.
            if not self._is_in_scratch(Path(path).resolve()):
                modules[Path(path).resolve()] = name
        return modules

    def will_forget(self, module: str, file: str) -> bool:
        """Return whether a module that is being imported from `file` will be imported again by the next run."""
        if not file.endswith(".py"):
            return False
        return self._finder.serves(module) or self._is_in_scratch(file) or self._is_on_added_path(module, file)

    def _identifying_bundles(self) -> list[Bundle]:
        """Return the bundles whose content the run's id stands for. A revision given by the user stands for any."""
        return [self._bundles[source.bundle] for source in self._sources if source.bundle and not source.is_pinned]

    def _covered(self) -> dict[str, str]:
        return {path: value for bundle in self._identifying_bundles() for path, value in (bundle.covered or {}).items()}

    def _check_nothing_was_rebuilt(self) -> None:
        # The finder loads a snapshot's compiled module from a copy when that is necessary.
        in_place = self._covered().keys() - self._finder.compiled_files()
        if rebuilt := loaded_files.rebuilt_since_loading(in_place):
            raise ImportError(f"{rebuilt[0]} was rebuilt after this worker had loaded it; restart Ray and run again")

    def _check_nothing_was_edited(self) -> None:
        covered = self._covered()
        for file in self._loaded:
            if covered.get(str(file.path), file.hash) != file.hash:
                raise ImportError(f"{file.path} is not as it was when the experiment was read; run the command again")

    def _module_name_for(self, file: str, digest: str) -> str:
        bundle = self._snapshots[digest]
        name = self._finder.name_for(file, bundle, self._roots[digest])
        if name != file.removesuffix(".py") and self._mirror:  # Child processes must find it under that name too.
            write_files(self._mirror, {f"{name}.py": bundle.files[file]})
        return name

    def _lay_out(self, stack: ExitStack) -> None:
        """Make the mirror the working folder, and have imports served from the snapshots."""
        mirror = self._mirror = make_mirror(self.scratch, list(self._snapshots.values()), Path.cwd())
        for name, bundle in self._snapshots.items():
            if self.at_home and bundle.is_unchanged_at_home():
                root = Path(bundle.home)
            elif len(self._snapshots) == 1:
                root = mirror
            else:
                root = self.scratch / name
                write_files(root, bundle.files)
            self._roots[name] = root
            self._finder.add(bundle, root, copies=mirror)
        os.chdir(mirror)
        sys.path.insert(0, str(mirror))
        stack.callback(self._forget_scratch, set(sys.modules))
        stack.enter_context(self._finder.installed())
        main = vars(sys.modules["__main__"])
        if "__getattr__" not in main:
            main["__getattr__"] = self._attribute_of_main
            stack.callback(main.pop, "__getattr__")

    def _attribute_of_main(self, name: str) -> Any:
        """Look in the user's file for what `__main__` lacks: a pickle made by that file as a script refers to it so."""
        for entry in self._entry_modules:
            module = sys.modules.get(entry)
            if not name.startswith("__") and hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module '__main__' has no attribute {name!r}")

    def _real_folders(self, folder: Path) -> list[Path]:
        if self._mirror is None or not folder.is_relative_to(self.scratch):
            return [folder]
        homes = [Path(bundle.home) for bundle in self._snapshots.values()]
        relative = os.path.relpath(folder, self._mirror)
        return [(home / relative).resolve() for home in (*homes, self._working_folder_before)]

    def _is_in_scratch(self, path: object) -> bool:
        return str(path).startswith(str(self.scratch))

    def _forget_scratch(self, modules_before: set[str]) -> None:
        """Remove all that refers to the scratch folder from the import system."""
        sys.path[:] = [entry for entry in sys.path if not self._is_in_scratch(entry)]
        for entry in list(filter(self._is_in_scratch, sys.path_importer_cache)):
            del sys.path_importer_cache[entry]
        for name in sys.modules.keys() - modules_before:
            file = file_of(sys.modules[name])
            if self._is_in_scratch(file) and file.endswith(".py"):
                del sys.modules[name]

    @contextmanager
    def _caching_elsewhere(self) -> Iterator[None]:
        """Keep Python and numba from writing to __pycache__ beside the user's files."""
        caches = Path(self._caches or self.scratch, "-".join(["numba", *self._snapshots]))
        before = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        try:
            with environment.assigned({"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(caches)}):
                _reconfigure_numba()
                yield
        finally:
            _reconfigure_numba()
            sys.dont_write_bytecode = before

    @contextmanager
    def _undoing_path_changes(self) -> Iterator[None]:
        """Scripts often extend `sys.path`. Undo that, and forget the Python modules that were reached that way."""
        self._path_before = set(sys.path)
        self._modules_before = set(sys.modules)
        try:
            yield
        finally:
            for name, file in self._modules_on_added_path().items():
                if file.endswith(".py"):
                    del sys.modules[name]
            added = self._added_path()
            sys.path[:] = [entry for entry in sys.path if entry not in added]
            for entry in added:
                sys.path_importer_cache.pop(entry, None)

    def _added_path(self) -> list[str]:
        added = [entry for entry in sys.path if entry not in self._path_before]
        return [entry for entry in added if not is_library(Path(entry).absolute())]

    def _modules_on_added_path(self) -> dict[str, str]:
        """Return the file of each module that was imported from a folder which the code added to `sys.path`."""
        if not self._added_path():
            return {}
        files = {name: file_of(sys.modules[name]) for name in sys.modules.keys() - self._modules_before}
        return {name: file for name, file in files.items() if file and self._is_on_added_path(name, file)}

    def _is_on_added_path(self, module: str, file: str) -> bool:
        packages = [folder / top_level(module) for entry in self._added_path() for folder in _spellings(entry)]
        if not packages:
            return False
        return any(path.with_suffix("").is_relative_to(package) for path in _spellings(file) for package in packages)


def _spellings(path: str) -> tuple[Path, Path]:
    """Return an absolute path with its symbolic links resolved, and with them kept."""
    return Path(path).resolve(), Path(os.path.abspath(path))  # noqa: PTH100


def _reconfigure_numba() -> None:
    """numba reads its environment variables on import, which may have been in an earlier run."""
    if config := sys.modules.get("numba.core.config"):
        config.reload_config()
