"""Hashing a Python object with its code and all that it reaches, to the same value in every process.

The hashes are part of stored run ids, so the bytes that go into them must not change.
"""

import copyreg
import functools
import hashlib
import importlib.util
import os
import random
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from algorithms.callables import bytecode, contents, environment, padding
from algorithms.callables.moved import NAME_IN_HASHES
from algorithms.callables.ownership import Ownership, top_level, users_package_path

CACHED_FUNCTION = type(functools.cache(len))
_SCALARS = (type(None), bool, float, complex, str, range, type(...), type(NotImplemented))
_BOOKKEEPING_PREFIXES = (
    *("__dict__", "__weakref__", "__doc__", "__module__", "__qualname__", "__firstlineno__", "__slotnames__"),
    *("__annotat", "__static_attributes__", "__signature__", "_abc_", "__pydantic_core", "__pydantic_parent"),
    *("__pydantic_validator", "__pydantic_serializer", "__pydantic_setattr", "__pydantic_decorators"),
)
"""Class attributes that begin like this say nothing about what the class does."""
_REFLECTING_BUILTINS = {"globals", "eval", "exec"}
"""A function that calls one of these can reach any global of its module."""


class Obstacle(NamedTuple):
    """A value that could not be hashed."""

    path: str
    """The variables that lead to it, such as "cost -> options -> guard"."""
    value: object
    cause: str


def global_generator(name: str) -> object:
    """Return the hidden generator behind `numpy.random.random` or `random.random`.

    Each run seeds these, so they are hashed and pickled by name and their state is ignored.
    """
    return np.random.random.__self__ if name == "numpy" else random.random.__self__  # type: ignore[attr-defined]


def name_of_global_generator(value: object) -> str | None:
    """Return the name under which `global_generator` gives this value, or None."""
    return next((name for name in ("numpy", "random") if value is global_generator(name)), None)


def class_attributes(kind: type) -> list[tuple[str, object]]:
    """Return the attributes that a class itself defines and that bear on what it does, sorted by name."""
    return sorted((name, value) for name, value in vars(kind).items() if not name.startswith(_BOOKKEEPING_PREFIXES))


def module_variables(module: ModuleType) -> list[tuple[str, object]]:
    """Return a module's globals without those like `__file__`, sorted by name."""
    return sorted((name, value) for name, value in vars(module).items() if not name.startswith("__"))


def captured_variables(function: FunctionType) -> list[tuple[str, object]]:
    """Return the closure variables, default arguments and attributes of a function."""
    code = function.__code__
    captured = []
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            captured.append((name, cell.cell_contents))
    positional = code.co_varnames[: code.co_argcount]
    captured += zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False)
    return [*captured, *(function.__kwdefaults__ or {}).items(), *vars(function).items()]


def modules_looked_up(code: CodeType, namespace: Mapping[str, Any], missing: set[str]) -> Iterator[str]:
    """Yield the names of the user's modules that the code looks up when it runs, importing them if necessary.

    Those that are not on the import path are added to `missing`.
    """
    for statement in bytecode.imports(code):
        with suppress(ImportError, ValueError):  # It may stand in a branch that never runs.
            relative = "." * statement.level + statement.module
            name = importlib.util.resolve_name(relative, namespace.get("__package__"))
            members = [f"{name}.{member}" for member in statement.members]
            if users_package_path(name, search=True):
                __import__(name, fromlist=statement.members)
                parts = name.split(".")
                lineage = [".".join(parts[:depth]) for depth in range(1, len(parts) + 1)]
                yield from (each for each in (*lineage, *members) if each in sys.modules)
            elif top_level(name) not in sys.modules and not importlib.util.find_spec(top_level(name)):
                missing.update([name, *members])

    names_to_try = []
    if _REFLECTING_BUILTINS & bytecode.global_names(code):
        names_to_try.append(namespace.get("__name__"))
    if {"sys", "modules"} <= bytecode.all_names(code):
        names_to_try += [namespace.get("__name__"), *sorted(bytecode.strings(code))]
    yield from (name for name in names_to_try if name in sys.modules and users_package_path(name))


class Hasher:
    """Walks through objects to hash them, and notes on the way what else they depend on.

    A library's functions, classes and modules count by name; their versions are stored beside each run.

    Data counts by its content. With `by_layout` it counts by how it lies in memory, which gives the hashes under which
    results versions 2 and 3 stored runs.
    """

    def __init__(self, ownership: Ownership, *, by_layout: bool = False) -> None:
        self.ownership = ownership
        self._by_layout = by_layout
        self.differs_by_layout = False
        """Whether anything was hashed for which `by_layout` makes a difference."""
        self.obstacles: list[Obstacle] = []
        self.imported: dict[str, ModuleType] = {}
        """The user's modules that functions look up by name when they are called, as an `import` in a body does."""
        self.missing_imports: set[str] = set()
        """The modules that functions import, and that are not on the import path."""
        self.compiled_packages: set[str] = set()
        """The user's partly compiled packages that were reached."""
        self.modules_by_value: set[str] = set()
        """The modules of the functions that were reached and that are sent whole."""
        self.names: set[str] = set()
        """The globals and attributes that the code mentions."""
        self.strings: set[str] = set()
        self._path: list[str] = []
        self._depth_of: dict[int, int] = {}
        """By id, the objects that are being hashed. Meeting one of them again closes a cycle."""
        self._finished: dict[int, tuple[object, bytes]] = {}
        """By id, each object and its hash. Holding the object keeps its id from being reused."""

    @property
    def reads_environment(self) -> bool:
        """Whether any code that was hashed uses `os.environ` or `os.getenv`."""
        return not self.names.isdisjoint(environment.ACCESSORS)

    def hash(self, value: object, name: str) -> bytes:
        """Return the hash of `value`, or b"" if it is nested too deeply. Obstacles' paths begin with `name`."""
        self._path = [name]
        try:
            return self._hash(value)
        except RecursionError:
            self._depth_of.clear()
            self.obstacles.append(Obstacle(" -> ".join(self._path[:2]), value, "it is nested too deeply"))
            return b""

    def _is_found_by_name(self, value: Any) -> bool:
        """Return whether a worker gets this function or class by importing its module."""
        if self.ownership.is_sent_by_value(value.__module__):
            return False
        with suppress(AttributeError):
            return functools.reduce(getattr, value.__qualname__.split("."), sys.modules[value.__module__]) is value
        return isinstance(value, type) and "<locals>" not in value.__qualname__

    def _hash(self, value: Any) -> bytes:
        kind = type(value)
        if kind is int:
            return combine(b"int", hex(value).encode())  # Python limits the digits of a decimal.
        if kind in _SCALARS:
            if kind is str:
                self.strings.add(value)
            return combine(kind.__name__.encode(), ascii(value).encode())
        if id(value) in self._depth_of:
            levels_up = len(self._depth_of) - self._depth_of[id(value)]
            return combine(b"cycle", str(levels_up).encode())
        if id(value) not in self._finished:
            self._depth_of[id(value)] = len(self._depth_of)
            self._finished[id(value)] = value, combine(*self._parts(value))
            del self._depth_of[id(value)]
        return self._finished[id(value)][1]

    def _hash_named(self, pairs: Iterable[tuple[Any, object]]) -> Iterator[bytes]:
        for name, value in pairs:
            self._path.append(name if isinstance(name, str) else "an entry")
            yield self._hash(name) + self._hash(value)
            self._path.pop()

    def _parts(self, value: Any) -> list[bytes]:
        """Return a tag for the kind of value, followed by the bytes that identify it."""
        kind = type(value)
        if value is os.environ or value is os.getenv:  # Perhaps under another name.
            self.names.add("environ")
        if kind in (bytes, bytearray):
            return [b"bytes", bytes(value)]
        if kind in (tuple, list):
            return [kind.__name__.encode(), *map(self._hash, value)]
        if kind in (set, frozenset):
            return [b"set", *sorted(map(self._hash, value))]
        if kind in (dict, MappingProxyType):
            return [b"dict", *self._hash_named(list(value.items()))]
        if kind is np.ndarray and not value.dtype.hasobject:
            layout = str((value.dtype.descr, value.shape))
            return [b"array", layout.encode(), padding.cleared(value.tobytes(), value.dtype)]
        if kind is CodeType:
            return self._code(value)
        if issubclass(kind, ModuleType):
            return self._module(value)
        if (kind is FunctionType or issubclass(kind, type)) and self._is_found_by_name(value):
            return self._by_name(value.__module__, value.__qualname__)
        if kind is FunctionType:
            return self._function(value)
        if issubclass(kind, type):
            heading = self._hash((value.__name__, kind, value.__bases__))
            return [b"class", heading, *self._hash_named(class_attributes(value))]
        return self._instance(value)

    def _by_name(self, module: str, name: str) -> list[bytes]:
        module, name = NAME_IN_HASHES.get((module, name), (module, name))
        revision = self.ownership.compiled_revision(module)
        if revision:
            self.compiled_packages.add(top_level(module))
        return [b"library", self._hash((module, name, revision))]

    def _module(self, module: ModuleType) -> list[bytes]:
        if not self.ownership.is_sent_by_value(module.__name__):
            return self._by_name(module.__name__, "")
        return [b"module", *self._hash_named(module_variables(module))]

    def _code(self, code: CodeType) -> list[bytes]:
        # The instructions hold the names of operations and variables too, which are not strings of the program.
        strings_so_far = self.strings
        self.strings = set()
        try:
            return [b"code", self._hash(bytecode.instructions(code))]
        finally:
            self.strings = strings_so_far
            self.strings |= bytecode.strings(code)
            self.names |= bytecode.all_names(code)

    def _function(self, function: FunctionType) -> list[bytes]:
        code = function.__code__
        namespace = function.__globals__
        self.modules_by_value.add(function.__module__)
        used = [(name, namespace[name]) for name in sorted(bytecode.global_names(code)) if name in namespace]
        used += captured_variables(function)
        for name in modules_looked_up(code, namespace, self.missing_imports):
            self.imported[name] = sys.modules[name]
            used.append((name, sys.modules[name]))
        return [b"function", self._hash(code), *self._hash_named(used)]

    def _instance(self, value: Any) -> list[bytes]:
        kind = type(value)
        if generator := name_of_global_generator(value):
            return self._by_name(generator, "global generator")
        if value is os.environ:
            return self._by_name("os", "environ")
        if kind in (staticmethod, classmethod, CACHED_FUNCTION):
            return [kind.__name__.encode(), self._hash(value.__wrapped__)]
        if kind is property:
            return [b"property", self._hash((value.fget, value.fset, value.fdel))]
        if kind is functools.cached_property:
            return [b"cached property", self._hash(value.func)]
        if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):  # Its pickle has a random id.
            options = sorted((key, repr(each)) for key, each in getattr(value, "targetoptions", {}).items())
            return [b"numba", self._hash((value.py_func, options))]
        if _is_kd_tree(kind):  # Its pickle has the addresses of its nodes.
            own = getattr(value, "__dict__", {})
            return [b"k-d tree", self._hash((kind, value.data, value.indices, value.leafsize, value.boxsize, own))]
        if issubclass(kind, set | frozenset) and not all(isinstance(each, int | float) for each in value):
            # Its pickle lists the members in the order of their hashes, which only numbers keep between processes.
            return [b"set subclass", self._hash((kind, set(value), value.__getstate__()))]
        if not self._by_layout and (content := contents.content_of(value)) is not None:
            self.differs_by_layout = True
            return [b"content", self._hash(content)]
        return self._as_pickled(value)

    def _as_pickled(self, value: Any) -> list[bytes]:
        """Identify an object by the recipe that `pickle` would store for it."""
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception as error:
            self.obstacles.append(Obstacle(" -> ".join(self._path), value, str(error)))
            return [b"unknown"]
        if isinstance(recipe, str):  # A compiled function, or a wrapper that pickles by name.
            module = getattr(value, "__module__", None) or type(value).__module__
            wrapped = getattr(value, "__wrapped__", None) if self.ownership.is_sent_by_value(module) else None
            return [*self._by_name(module, recipe), self._hash(wrapped)]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            recipe = _without_padding(recipe, value)
        return [b"object", *(self._hash(list(part) if isinstance(part, Iterator) else part) for part in recipe)]


def _is_kd_tree(kind: type) -> bool:
    return any(base.__name__ == "cKDTree" and base.__module__.startswith("scipy.") for base in kind.__mro__)


def _without_padding(recipe: Any, array: Any) -> Any:
    """Return the pickling recipe of a NumPy scalar or array subclass, with the padding of its raw bytes cleared."""
    if type(recipe) is bytes and len(recipe) == array.nbytes:
        return padding.cleared(recipe, array.dtype)
    if type(recipe) is tuple:
        return tuple(_without_padding(part, array) for part in recipe)
    return recipe


def combine(*parts: bytes) -> bytes:
    """Return one SHA-256 of several byte strings. Their lengths count, so no two lists give the same input."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(len(part).to_bytes(8))
        hashed.update(part)
    return hashed.digest()
