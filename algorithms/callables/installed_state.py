"""Noticing state that was set in an installed package, which a worker imports afresh and so does not have.

That state is not sent, since a library's globals also describe its own process. It is only compared, so that the user
can be warned by name.
"""

import importlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import FunctionType, ModuleType

import numpy as np

from algorithms.callables import bytecode
from algorithms.callables.hashing import Hasher, class_attributes, module_variables
from algorithms.callables.ownership import OUR_PACKAGES, Ownership, top_level, users_package_path

_STATELESS = {"numpy", "scipy", "ccpso", *OUR_PACKAGES, *sys.stdlib_module_names}
_DATA = (type(None), bool, int, float, complex, str, tuple, list, dict, np.ndarray, np.generic)

State = dict[tuple[str, str], bytes]
"""The hash of each variable, by its module and its name there."""


def state_reached_by(hasher: Hasher) -> State:
    """Return the data variables that code mentions, in the installed modules that a hashed callable refers to."""
    state: State = {}
    for name in sorted(hasher.modules_by_name):
        if top_level(name) not in _STATELESS and name in sys.modules and users_package_path(name) is None:
            mentioned = hasher.names | set(_names_in_functions(sys.modules[name]))
            for variable, digest in _data_hashes(sys.modules[name]):
                if variable.rpartition(".")[2] in mentioned and "cache" not in variable.lower():
                    state[name, variable] = digest
    return state


def differences_here(state: State) -> list[str]:
    """Return the full names of those variables that have another value in this process."""
    here: State = {}
    for module in {module for module, _ in state}:
        with suppress(ImportError):
            here |= {(module, name): digest for name, digest in _data_hashes(importlib.import_module(module))}
    return [f"{module}.{name}" for (module, name), digest in state.items() if here.get((module, name)) != digest]


def _members(module: ModuleType) -> Iterator[tuple[str, object]]:
    """Yield a module's globals, and the attributes of the classes that it defines."""
    for name, value in module_variables(module):
        yield name, value
        if isinstance(value, type) and value.__module__ == module.__name__:
            yield from ((f"{name}.{attribute}", member) for attribute, member in class_attributes(value))


def _data_hashes(module: ModuleType) -> Iterator[tuple[str, bytes]]:
    for name, value in _members(module):
        if issubclass(type(value), _DATA):
            yield name, Hasher(Ownership()).hash(value, name)


def _names_in_functions(module: ModuleType) -> Iterator[str]:
    for _, value in _members(module):
        if type(value) is FunctionType and value.__globals__ is vars(module):
            yield from bytecode.all_names(value.__code__)
