"""The files that are sent to a worker with a job."""

import hashlib
import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType

from algorithms.callables.fingerprint import DIGEST_LENGTH
from algorithms.callables.ownership import OUR_PACKAGES, top_level
from experiments.grid.seeds import digest


@dataclass(frozen=True)
class Bundle:
    """A snapshot of files, taken when the experiment is read so that a later edit cannot reach a run under way.

    A results folder stores only `files`. The other fields describe the driver's machine.
    """

    files: Mapping[str, bytes]
    """The content of each file, by its path relative to `home`."""
    home: str = ""
    """The user's folder that the files came from."""
    covered: Mapping[str, str] | None = None
    """By absolute path, the hash of each file of code that the run ids depend on; None if that is not known."""
    environment: Mapping[str, str] = field(default_factory=dict)
    """The environment variables that the run ids depend on. A run sees these values on every machine."""
    outside: Sequence[Sequence[str]] = ()
    """The hashes of the user's code that is not in the bundle: once as the files are, and once with plain line ends."""
    earlier_digest: str = ""
    """For a callable: the digest that results versions 2 and 3 gave it."""
    references: Mapping[str, str] = field(default_factory=dict, repr=False)
    """The environment values and folders that a callable's pickle only refers to."""
    working_folder: str = field(default_factory=os.getcwd, compare=False)
    """Where the experiment was read, or the stored bundle was opened."""

    @cached_property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each of `files`."""
        return {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}

    @cached_property
    def digest(self) -> str:
        """A hash of `files`, which is the bundle's name in jobs and in a results folder."""
        return digest(self.hashes)[:DIGEST_LENGTH]

    def is_unchanged_at_home(self) -> bool:
        """Return whether the user's folder exists on this machine, and still has every file as it was."""
        if not self.home:
            return False
        try:
            return all(Path(self.home, name).read_bytes() == content for name, content in self.files.items())
        except OSError:
            return False


def is_reserved(module: str) -> bool:
    """Return whether a user's file of this name must not stand in for the real module."""
    top = top_level(module)
    return top in OUR_PACKAGES or top in sys.stdlib_module_names or top == "numpy"


def installed_revision(module: ModuleType) -> str:
    """Return a hash of an installed module's file and of its package's version."""
    file = getattr(module, "__file__", None)
    content = Path(file).read_bytes() if file and file.endswith(".py") else b""
    version = getattr(sys.modules[top_level(module.__name__)], "__version__", None)
    return digest(hashlib.sha256(content).hexdigest(), str(version))[:DIGEST_LENGTH]


@contextmanager
def hiding_modules(names: Collection[str]) -> Iterator[None]:
    """Take these modules out of `sys.modules` for the block. Whatever takes their names meanwhile is forgotten."""
    hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    try:
        yield
    finally:
        for name in names:
            sys.modules.pop(name, None)
        sys.modules.update(hidden)
