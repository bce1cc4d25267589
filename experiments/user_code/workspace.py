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

from algorithms.callables.ownership import is_library
from experiments.grid import Source
from experiments.user_code import live
from experiments.user_code.bundle import Bundle, installed_revision
from experiments.user_code.finder import Finder
from experiments.user_code.mirror import mirror, write_files


class Workspace:
    """Modules are run afresh in each, so no state passes from run to run.

    The working folder is a mirror of the user's, and first on `sys.path`, where child processes find the modules.

    Args:
        caches: a folder in which compiled code may be kept from run to run.
        at_home: whether `__file__` is in the user's own folder, provided that this still holds the snapshot's files.
    """

    def __init__(
        self, sources: Sequence[Source], bundles: Mapping[str, Bundle], caches: str = "", *, at_home: bool = True
    ) -> None:
        self._bundles, self._caches, self._at_home = bundles, caches, at_home
        self._snapshots = {each.bundle: bundles[each.bundle] for each in sources if each.bundle and not each.is_live}
        self._roots: dict[str, Path] = {}
        self._finder, self._entries = Finder(), list[str]()
        self.reached: list[Path] = []
        """After leaving: the files outside the snapshots that the code imported by extending `sys.path`."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._scratch = Path(tempfile.mkdtemp(prefix="ccpso-", dir=self._caches or None)).resolve()
            stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
            stack.callback(os.chdir, Path.cwd())
            stack.enter_context(self._caching_elsewhere())
            if self._snapshots:
                self._lay_out(stack)
            stack.enter_context(self._undoing_path_changes())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def load(self, source: Source) -> Any:
        """The object that `source` names."""
        place, _, attribute = source.use.rpartition(":")
        if source.bundle is None:
            __import__(place)
            if installed_revision(sys.modules[place]) != source.revision and not source.is_pinned:
                raise ImportError(f"{place} is installed here in another version than where the experiment was read")
        elif source.is_live:
            return self._stack.enter_context(live.unpacked(self._bundles[source.bundle]))
        elif place.endswith(".py"):
            bundle, file = self._snapshots[source.bundle], place
            if (place := self._finder.name_for(file, bundle, self._roots[source.bundle])) != file.removesuffix(".py"):
                write_files(self._folder, {f"{place}.py": bundle.files[file]})
        self._entries.insert(0, place)
        return reduce(getattr, attribute.split("."), importlib.import_module(place))

    def was_disturbed(self) -> bool:
        """Whether a data file has changed that the code may have read through `__file__`."""
        at_home = (each for name, each in self._snapshots.items() if self._roots[name] == Path(each.home))
        data = (Bundle({n: c for n, c in each.files.items() if not n.endswith(".py")}, each.home) for each in at_home)
        return not all(each.is_unchanged_at_home() for each in data)

    def _lay_out(self, stack: ExitStack) -> None:
        self._folder = folder = mirror(self._scratch, list(self._snapshots.values()), Path.cwd())
        for name, bundle in self._snapshots.items():
            root = Path(bundle.home)
            if not (self._at_home and bundle.is_unchanged_at_home()):
                root = folder
                if len(self._snapshots) > 1:
                    write_files(root := self._scratch / name, bundle.files)
            self._roots[name] = root
            self._finder.add(bundle, root)
        os.chdir(folder)
        sys.path.insert(0, str(folder))
        stack.callback(self._forget_scratch, set(sys.modules))
        stack.enter_context(self._finder.installed())
        main = vars(sys.modules["__main__"])
        if "__getattr__" not in main:
            main["__getattr__"] = self._as_if_main
            stack.callback(main.pop, "__getattr__")

    def _as_if_main(self, name: str) -> Any:
        """A pickle that the file made as a script names its classes as those of `__main__`."""
        for module in (sys.modules.get(entry) for entry in self._entries):
            if not name.startswith("__") and hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module '__main__' has no attribute {name!r}")

    def _forget_scratch(self, modules_before: set[str]) -> None:
        inside = str(self._scratch)
        sys.path[:] = [entry for entry in sys.path if not str(entry).startswith(inside)]
        for entry in [entry for entry in sys.path_importer_cache if str(entry).startswith(inside)]:
            del sys.path_importer_cache[entry]
        for name in sys.modules.keys() - modules_before:
            file = _file_of(name)
            if file.startswith(inside) and file.endswith(".py"):
                del sys.modules[name]

    @contextmanager
    def _caching_elsewhere(self) -> Iterator[None]:
        """Python and numba would write to __pycache__ beside the user's files."""
        caches = Path(self._caches or self._scratch, "-".join(["numba", *self._snapshots]))
        wanted = {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(caches)}
        before, wrote_none = {key: os.environ.get(key) for key in wanted}, sys.dont_write_bytecode
        _set_environment(wanted)
        sys.dont_write_bytecode = True
        try:
            yield
        finally:
            _set_environment(before)
            sys.dont_write_bytecode = wrote_none

    @contextmanager
    def _undoing_path_changes(self) -> Iterator[None]:
        """Scripts often extend `sys.path`. Undo that, and forget the modules reached that way."""
        entries, modules = set(sys.path), set(sys.modules)
        try:
            yield
        finally:
            added = [entry for entry in sys.path if entry not in entries and not is_library(Path(entry).absolute())]
            places = [place for entry in added for place in (Path(entry).resolve(), Path(os.path.abspath(entry)))]  # noqa: PTH100
            sys.path[:] = [entry for entry in sys.path if entry not in added]
            for entry in added:
                sys.path_importer_cache.pop(entry, None)
            for name in sorted(sys.modules.keys() - modules) if added else ():
                file = Path(_file_of(name) or "-")
                stems = (file.resolve().with_suffix(""), Path(os.path.abspath(file)).with_suffix(""))  # noqa: PTH100
                if any(stem.is_relative_to(place / name.partition(".")[0]) for stem in stems for place in places):
                    if file.suffix == ".py":
                        del sys.modules[name]
                    if not file.resolve().is_relative_to(self._scratch):
                        self.reached.append(file.resolve())


def _file_of(module: str) -> str:
    return str(getattr(sys.modules[module], "__dict__", {}).get("__file__") or "")


def _set_environment(values: Mapping[str, str | None]) -> None:
    for key, value in values.items():
        if value is None:
            os.environ.pop(key, None)
        else:
            os.environ[key] = value
    if config := sys.modules.get("numba.core.config"):
        config.reload_config()
