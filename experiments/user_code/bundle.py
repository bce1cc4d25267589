"""Files that travel with a job, and telling a user's modules from libraries."""

import hashlib
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType

from algorithms.callables.ownership import OUR_PACKAGES
from experiments.seeds import digest

OUR_FACADE = Path(__file__).resolve().parents[2] / "ccpso"


@dataclass(frozen=True)
class Bundle:
    """A snapshot taken when the experiment is read, so that a later edit cannot reach a run under way."""

    files: Mapping[str, bytes]
    home: str = ""
    """The folder that the files came from."""

    @cached_property
    def digest(self) -> str:
        return digest({name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()})[:20]

    def is_unchanged_at_home(self) -> bool:
        try:
            return bool(self.home) and all(
                Path(self.home, name).read_bytes() == kept for name, kept in self.files.items()
            )
        except OSError:
            return False


def is_reserved(module: str) -> bool:
    """Whether a user's file of this name must not stand in for the real module."""
    top = module.partition(".")[0]
    return top in OUR_PACKAGES or top in sys.stdlib_module_names or top == "numpy"


def installed_revision(module: ModuleType) -> str:
    """A hash of an installed module's file and of its package's version."""
    file = getattr(module, "__file__", None)
    content = Path(file).read_bytes() if file and file.endswith(".py") else b""
    version = getattr(sys.modules[module.__name__.partition(".")[0]], "__version__", None)
    return digest(hashlib.sha256(content).hexdigest(), str(version))[:20]


@contextmanager
def displacing(names: Collection[str]) -> Iterator[None]:
    """Modules of these names are forgotten afterwards, and those that the process had before are put back."""
    displaced = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    try:
        yield
    finally:
        for name in names:
            sys.modules.pop(name, None)
        sys.modules.update(displaced)
