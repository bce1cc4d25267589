"""Running a user's code as a script in a copy of its folder would run, and undoing all of that afterwards."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from algorithms.callables import environment
from algorithms.callables.ownership import file_of, is_library, top_level
from experiments.grid import CodeSource
from experiments.user_code import live, loaded_files
from experiments.user_code.bundle import Bundle, installed_revision
from experiments.user_code.finder import Finder
from experiments.user_code.surroundings.outputs import output_files
from experiments.user_code.surroundings.private_copy import PrivateCopy
from experiments.user_code.surroundings.requests import Requests, explanation
from experiments.user_code.surroundings.scratch import kept_scratch

_loaded_by_checks: dict[str | None, set[loaded_files.LoadedFile]] = {}
"""By bundle: what a callable has loaded in this process before a run, which then finds it imported already."""


class Place(NamedTuple):
    """Where a workspace is, for another process of the same run to join it."""

    scratch: Path
    started_in: str


class Workspace:
    """The surroundings of one run's code, as a context manager.

    The snapshots' Python modules are imported afresh in each workspace, so they pass no state from run to run. The
    working folder is a private copy of the user's. It is first on `sys.path`, where child processes find the modules.

    Args:
        sources: the user's algorithm, function or both, in that order.
        bundles: at least the bundles of those sources, by digest.
        temporary: the folder in which to keep the copy, if not the system's own.
        joining: the `place` of a workspace with the same sources, whose copy is to be shared.
    """

    def __init__(
        self,
        sources: Sequence[CodeSource],
        bundles: Mapping[str, Bundle],
        temporary: str = "",
        *,
        joining: Place | None = None,
    ) -> None:
        self.sources = sources
        self._bundles = bundles
        self._temporary = temporary
        self._joining = joining
        self._snapshots = {each.bundle: bundles[each.bundle] for each in sources if each.bundle and not each.is_live}
        self._finder = Finder()
        self._entry_modules: list[str] = []
        self._loaded: list[loaded_files.LoadedFile] = []
        self.output_files: dict[str, bytes] = {}
        """What the code has written, by relative path. It is collected when the workspace is left."""
        self.remark_on_outputs = ""

    def __enter__(self) -> Self:
        variables = {key: value for each in self._identifying_bundles() for key, value in each.environment.items()}
        loaded_files.forget_outdated_modules(variables)
        with ExitStack() as stack:
            self._enter_copy(stack)
            stack.enter_context(self._caching_elsewhere())
            stack.enter_context(environment.assigned(variables | {"PWD": self.copy.working_folder}))
            if self._snapshots:
                self._serve_snapshots(stack)
            self._check_nothing_was_rebuilt()
            stack.enter_context(self._undoing_path_changes())
            stack.enter_context(np.errstate(**np.geterr()))
            stack.enter_context(warnings.catch_warnings())
            is_live = any(source.is_live for source in self.sources)
            installed = {top_level(source.use.partition(":")[0]) for source in self.sources if not source.bundle}
            self._requests = stack.enter_context(ExitStack())
            self._requests.enter_context(Requests(self.copy, installed, guards_originals=is_live).served())
            self._loaded = stack.enter_context(loaded_files.recording(self._finder.has_served, self.copy))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, error_type: object, error: BaseException | None, _: object) -> None:
        with self._stack:
            self._requests.close()
            if len(self.sources) == 1 and self.sources[0].is_live:
                _loaded_by_checks.setdefault(self.sources[0].bundle, set()).update(self._loaded)
            refusal = self.copy.refusal() if error is None or isinstance(error, Exception) else ""
            if isinstance(error, Exception) and not refusal:
                refusal = explanation(error, self.copy)
            if error is None and not refusal:
                self.output_files, self.remark_on_outputs = output_files(self.copy)
        if refusal and refusal not in str(error):
            raise ValueError(refusal) from error
        if error is None:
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

    def uncovered_files(self) -> list[str]:
        """Return the user's files that were loaded as code, and that could be edited without changing the run's id."""
        bundles = [self._bundles[source.bundle] for source in self.sources if source.bundle]
        if any(source.is_pinned for source in self.sources) or any(bundle.covered is None for bundle in bundles):
            return []
        # By content, since another machine may have the same file in another place.
        covered = {content_hash for bundle in bundles for content_hash in (bundle.covered or {}).values()}
        earlier = (file for source in self.sources for file in _loaded_by_checks.get(source.bundle, ()))
        loaded = [*self._loaded, *(file for file in earlier if not loaded_files.has_changed(file))]
        return sorted({str(file.path) for file in loaded if file.hash not in covered and not file.is_generated})

    def search_path(self) -> list[Path]:
        """Return `sys.path` as it is now, with the user's real folders in place of their copies."""
        return [folder for entry in sys.path for folder in self._real_paths(Path(entry).resolve())]

    def loaded_modules(self) -> dict[Path, str]:
        """Return the module name of each user's file that has been loaded from disk, or "" for a shared library."""
        paths = loaded_files.module_paths().items()
        name_of = {real: name for name, path in paths for real in self._real_paths(path)}
        modules = {}
        for file in self._loaded:
            if not file.is_generated:
                name = name_of.get(file.path, file.path.name.partition(".")[0])
                modules[file.path] = "" if file.is_shared_library else name
        for name, path in self._modules_on_added_path().items():  # These count even if they look installed.
            if not self.copy.is_of_a_snapshot(str(Path(path).resolve())):
                modules |= dict.fromkeys(self._real_paths(Path(path).resolve())[:1], name)
        return modules

    def _identifying_bundles(self) -> list[Bundle]:
        """Return the bundles whose content the run's id stands for. A revision given by the user stands for any."""
        return [self._bundles[source.bundle] for source in self.sources if source.bundle and not source.is_pinned]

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
        name = self._finder.name_for(file, bundle, Path(self.copy.folders[digest]))
        if name != file.removesuffix(".py"):  # Child processes must find it under that name too.
            self.copy.put(str(Path(self.copy.working_folder, f"{name}.py")), bundle.files[file])
        return name

    def _enter_copy(self, stack: ExitStack) -> None:
        """Make the private copy of the user's folder the working folder. The function's folder comes first."""
        bundles = [self._bundles[source.bundle] for source in reversed(self.sources) if source.bundle]
        folders = [*(bundle.working_folder for bundle in bundles), str(Path.cwd())]
        started_in = next(filter(os.path.isdir, folders))
        self.place = self._joining or Place(stack.enter_context(kept_scratch(self._temporary)), started_in)
        self.copy = PrivateCopy(self.place.scratch, bundles, self.place.started_in)
        self.copy.lay_out(list(self._snapshots.values()), anew=self._joining is None)
        stack.enter_context(chdir(self.copy.working_folder))
        stack.callback(self._forget_copy, set(sys.modules))

    def _serve_snapshots(self, stack: ExitStack) -> None:
        for name, bundle in self._snapshots.items():
            self._finder.add(bundle, Path(self.copy.folders[name]))
        sys.path.insert(0, self.copy.working_folder)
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

    def _real_paths(self, path: Path) -> list[Path]:
        """Return the user's own paths that one in the copy stands for, and any other path as it is."""
        if not self._is_in_copy(path):
            return [path]
        return [Path(original).resolve() for original in self.copy.originals_of(str(path))]

    def _is_in_copy(self, path: object) -> bool:
        return self.copy.contains(str(path))

    def _forget_copy(self, modules_before: set[str]) -> None:
        """Remove all that refers to the copy from the import system."""
        sys.path[:] = [entry for entry in sys.path if not self._is_in_copy(entry)]
        for entry in list(filter(self._is_in_copy, sys.path_importer_cache)):
            del sys.path_importer_cache[entry]
        for name in sys.modules.keys() - modules_before:
            file = file_of(sys.modules[name])
            if self._is_in_copy(file) and file.endswith(".py"):
                del sys.modules[name]

    @contextmanager
    def _caching_elsewhere(self) -> Iterator[None]:
        """Keep Python and numba from writing to __pycache__ beside the user's files."""
        caches = self.place.scratch / "-".join(["numba", *self._snapshots])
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
