"""The variables that have been changed in a user's partly compiled package.

Such a package cannot be pickled, so a worker imports it afresh. To learn what the worker would then lack, the
package is imported in a new process and its variables are compared with those here. The differences count in the
callable's hash and are assigned in the worker. Data that only the compiled code can see is out of reach.
"""

import functools
import importlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from algorithms.callables import bytecode
from algorithms.callables.hashing import Hasher, Obstacle, captured_variables, class_attributes, module_variables
from algorithms.callables.ownership import Ownership, file_of, loaded_modules, top_level

_IN_A_NEW_PROCESS = """
import json, sys
ours, search_path, package, modules, answer = json.loads(sys.argv[1])
sys.path.insert(0, ours)
from algorithms.callables.package_state import write_fresh_hashes
sys.path[:] = search_path
write_fresh_hashes(package, modules, answer)
"""
_IMPORT_SECONDS = 600


class Variable(NamedTuple):
    """A global of a module, or an attribute of one of its classes."""

    module: str
    name: str
    """Such as "LOAD" or "Model.load"."""
    value: object

    @property
    def full_name(self) -> str:
        return f"{self.module}.{self.name}"


class _Hashes(NamedTuple):
    value: str
    captured: str
    """For a function of the package, which `value` identifies only by name: its defaults, closure and attributes."""


def changed_variables(package: str, names_in_use: Collection[str]) -> tuple[list[Variable], list[Obstacle]]:
    """Return the variables that differ from those of a fresh import, and the differences that cannot be sent.

    `names_in_use` are the globals and attributes that the code outside the package mentions.
    """
    ownership = Ownership()
    variables = {variable.full_name: variable for variable in _variables(package)}
    here = {name: _hashes(variable, ownership) for name, variable in variables.items()}
    try:
        fresh = _fresh_hashes(package, ownership, trial=1)
        differing = [name for name in variables if here[name] != fresh.get(name)]
        fresh_again = _fresh_hashes(package, ownership, trial=2) if differing else fresh
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        cause = f"it has compiled parts, so a worker must import it, and that fails in a new process: {error}"
        return [], [Obstacle(package, sys.modules[package], cause)]

    changed = []
    obstacles = []
    in_use = {*names_in_use, *_names_in_functions(package)} if differing else set()
    for name in differing:
        if fresh.get(name) != fresh_again.get(name) and name.rpartition(".")[2] not in in_use:
            continue  # Each import gives it another value, as with a time stamp, and no function reads it.
        if name in fresh and here[name].value == fresh[name].value:  # Sending it would send only its name.
            cause = "its defaults, closure or attributes have changed, and its package has compiled parts"
            obstacles.append(Obstacle(name, variables[name].value, cause))
        else:
            changed.append(variables[name])
    for name in sorted(fresh.keys() - variables.keys()):
        if _was_deleted(name):
            obstacles.append(Obstacle(name, None, "it has been deleted, and its package has compiled parts"))
    return changed, obstacles


@contextmanager
def assigned(variables: Sequence[Variable]) -> Iterator[None]:
    """Give the variables their values for the length of the block."""
    with ExitStack() as stack:
        for variable in variables:
            owner, attribute = _owner_of(variable)
            if attribute in vars(owner):
                stack.callback(setattr, owner, attribute, vars(owner)[attribute])
            else:
                stack.callback(delattr, owner, attribute)
            setattr(owner, attribute, variable.value)
        yield


def assign(variables: Sequence[Variable]) -> None:
    """Give the variables their values for good."""
    for variable in variables:
        setattr(*_owner_of(variable), variable.value)


def write_fresh_hashes(package: str, modules: Sequence[str], answer: str) -> None:
    """Import the modules, and write the hash of each variable to the file `answer`. This runs in the new process."""
    importlib.import_module(package)
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError:  # An entry that some code put into sys.modules.
            continue
    ownership = Ownership()
    hashes = {variable.full_name: _hashes(variable, ownership) for variable in _variables(package)}
    Path(answer).write_text(json.dumps(hashes))


def _fresh_hashes(package: str, ownership: Ownership, trial: int) -> dict[str, _Hashes]:
    """Return the hashes in a new process. Each trial is made once, until the files or the environment change."""
    cache_key = trial, ownership.compiled_revision(package), tuple(os.environ.items())
    return _import_in_new_process(package, tuple(sorted(loaded_modules(package))), tuple(map(str, sys.path)), cache_key)


@functools.cache
def _import_in_new_process(
    package: str, modules: tuple[str, ...], search_path: tuple[str, ...], cache_key: object
) -> dict[str, _Hashes]:
    with tempfile.TemporaryDirectory(prefix="ccpso-") as folder:
        answer = Path(folder, "hashes.json")
        log = Path(folder, "log")
        request = json.dumps([str(Path(__file__).parents[2]), search_path, package, modules, str(answer)])
        with log.open("wb") as output:  # Not a pipe, which a process started by the import would hold open.
            command = [sys.executable, "-B", "-P", "-c", _IN_A_NEW_PROCESS, request]
            subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=_IMPORT_SECONDS)
        if not answer.exists():
            raise ValueError(log.read_text(errors="replace").strip().rpartition("\n")[2])
        return {name: _Hashes(*pair) for name, pair in json.loads(answer.read_text()).items()}


def _variables(package: str) -> Iterator[Variable]:
    for module_name, module in sorted(loaded_modules(package).items()):
        for name, value in module_variables(module):
            if isinstance(value, ModuleType) and value.__name__ == f"{module_name}.{name}":
                continue  # A submodule is listed on its own.
            yield Variable(module_name, name, value)
            if isinstance(value, type) and (value.__module__, value.__qualname__) == (module_name, name):
                for attribute, member in class_attributes(value):
                    yield Variable(module_name, f"{name}.{attribute}", member)


def _names_in_functions(package: str) -> Iterator[str]:
    """Yield the globals and attributes that the package's Python functions and classes mention."""
    for module in loaded_modules(package).values():
        if file_of(module).endswith(".py"):
            with warnings.catch_warnings(action="ignore"):
                code = compile(Path(file_of(module)).read_bytes(), file_of(module), "exec", dont_inherit=True)
            for definition in code.co_consts:
                if isinstance(definition, CodeType):
                    yield from bytecode.all_names(definition)


def _hashes(variable: Variable, ownership: Ownership) -> _Hashes:
    hasher = Hasher(ownership)  # A new one for each variable, so that one's hash does not depend on the others.
    value = variable.value
    captured = []
    if isinstance(value, FunctionType) and top_level(value.__module__ or "") == top_level(variable.module):
        captured = captured_variables(value)
    return _Hashes(hasher.hash(value, variable.name).hex(), hasher.hash(captured, variable.name).hex())


def _was_deleted(full_name: str) -> bool:
    """Return whether a missing variable was itself deleted, rather than its whole class being replaced."""
    owner, _, attribute = full_name.rpartition(".")
    if owner in sys.modules:
        return attribute not in vars(sys.modules[owner])
    module, _, name = owner.rpartition(".")
    kind = getattr(sys.modules.get(module), name, None)
    return isinstance(kind, type) and (kind.__module__, kind.__qualname__) == (module, name)


def _owner_of(variable: Variable) -> tuple[Any, str]:
    *classes, attribute = variable.name.split(".")
    return functools.reduce(getattr, classes, importlib.import_module(variable.module)), attribute
