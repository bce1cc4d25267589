"""A hash of a Python object's code and of all that it reaches, which is the same in every process."""

import copyreg
import functools
import hashlib
import importlib.util
import random
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from algorithms.callables import bytecode
from algorithms.callables.ownership import Owners, own_place

_PLAIN = (type(None), bool, float, complex, str, range, type(...), type(NotImplemented))
_BOOKKEEPING = (
    *("__dict__", "__weakref__", "__doc__", "__module__", "__qualname__", "__firstlineno__", "__slotnames__"),
    *("__annotat", "__static_attributes__", "__signature__", "_abc_", "__pydantic_core", "__pydantic_parent"),
    *("__pydantic_validator", "__pydantic_serializer", "__pydantic_setattr", "__pydantic_decorators"),
)
"""How the attributes of a class begin that say nothing of what it does."""
CACHED_FUNCTION = type(functools.cache(len))


def global_generator(name: str) -> object:
    """Each run seeds these, so their state here means nothing."""
    return np.random.random.__self__ if name == "numpy" else random.random.__self__  # type: ignore[attr-defined]


def name_of_global_generator(value: object) -> str | None:
    return next((name for name in ("numpy", "random") if value is global_generator(name)), None)


class Fingerprint:
    """A library's functions, classes and modules count by name; their versions are stored beside each run."""

    def __init__(self, value: object, name: str) -> None:
        self.owners = Owners()
        self.obstacles: list[tuple[str, object, str]] = []
        """What could not be hashed: the way to it, itself, and why."""
        self.imported: dict[str, ModuleType] = {}
        """The user's modules that functions import in their bodies."""
        self._path = [name]
        self._open: dict[int, int] = {}
        self._done: dict[int, tuple[object, bytes]] = {}
        try:
            self.digest = self._of(value).hex()[:20]
        except RecursionError:
            self.digest, self.obstacles = "", [(" -> ".join(self._path[:2]), value, "it is nested too deeply")]

    def _of(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _PLAIN or kind is int:
            return _hash(kind.__name__.encode(), (hex(value) if kind is int else ascii(value)).encode())
        if id(value) in self._open:
            return _hash(b"cycle", str(len(self._open) - self._open[id(value)]).encode())
        if id(value) not in self._done:
            self._open[id(value)] = len(self._open)
            self._done[id(value)] = value, _hash(*self._parts(value))  # Kept, so that its id is not used again.
            del self._open[id(value)]
        return self._done[id(value)][1]

    def _named(self, pairs: Iterable[tuple[Any, object]]) -> Iterator[bytes]:
        for name, value in pairs:
            self._path.append(name if isinstance(name, str) else "an entry")
            yield self._of(name) + self._of(value)
            self._path.pop()

    def _parts(self, value: Any) -> list[bytes]:
        kind = type(value)
        if kind in (bytes, bytearray):
            return [b"bytes", bytes(value)]
        if kind in (tuple, list):
            return [kind.__name__.encode(), *map(self._of, value)]
        if kind in (set, frozenset):
            return [b"set", *sorted(map(self._of, value))]
        if kind in (dict, MappingProxyType):
            return [b"dict", *self._named(list(value.items()))]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [b"array", str((value.dtype.descr, value.shape)).encode(), value.tobytes()]
        if kind is CodeType:
            return [b"code", self._of(bytecode.instructions(value))]
        if issubclass(kind, ModuleType):
            return self._module(value)
        if (kind is FunctionType or issubclass(kind, type)) and self._is_in_a_library(value):
            return self._by_name(value.__module__, value.__qualname__)
        if kind is FunctionType:
            return self._function(value)
        if issubclass(kind, type):
            own = sorted((key, each) for key, each in vars(value).items() if not key.startswith(_BOOKKEEPING))
            return [b"class", self._of((value.__name__, kind, value.__bases__)), *self._named(own)]
        return self._instance(value)

    def _is_in_a_library(self, value: Any) -> bool:
        if self.owners.travels(value.__module__):
            return False
        with suppress(AttributeError):
            return functools.reduce(getattr, value.__qualname__.split("."), sys.modules[value.__module__]) is value
        return isinstance(value, type) and "<locals>" not in value.__qualname__

    def _by_name(self, module: str, name: str) -> list[bytes]:
        return [b"library", self._of((module, name, self.owners.compiled_revision(module)))]

    def _module(self, module: ModuleType) -> list[bytes]:
        if not self.owners.travels(module.__name__):
            return self._by_name(module.__name__, "")
        return [b"module", *self._named(sorted(item for item in vars(module).items() if not item[0].startswith("__")))]

    def _function(self, function: FunctionType) -> list[bytes]:
        code, known = function.__code__, function.__globals__
        used = [(name, known[name]) for name in sorted(bytecode.global_names(code)) if name in known]
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                used.append((name, cell.cell_contents))
        defaults = zip(code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1], strict=False)
        used += [*defaults, *(function.__kwdefaults__ or {}).items(), *vars(function).items()]
        return [b"function", self._of(code), *self._named([*used, *self._own_imports(code, known)])]

    def _own_imports(self, code: CodeType, known: Mapping[str, Any]) -> Iterator[tuple[str, ModuleType]]:
        for name, taken, level in bytecode.imports(code):
            with suppress(ImportError, ValueError):  # It may stand in a branch that never runs.
                full = importlib.util.resolve_name("." * level + name, known.get("__package__"))
                if own_place(full, find=True):
                    __import__(full, fromlist=taken)
                    parts = full.split(".")
                    parents = (".".join(parts[: depth + 1]) for depth in range(len(parts)))
                    for each in (*parents, *(f"{full}.{member}" for member in taken)):
                        if each in sys.modules:
                            yield each, self.imported.setdefault(each, sys.modules[each])

    def _instance(self, value: Any) -> list[bytes]:
        kind = type(value)
        if generator := name_of_global_generator(value):
            return self._by_name(generator, "global generator")
        if kind in (staticmethod, classmethod, CACHED_FUNCTION):
            return [kind.__name__.encode(), self._of(value.__wrapped__)]
        if kind is property:
            return [b"property", self._of((value.fget, value.fset, value.fdel))]
        if kind is functools.cached_property:
            return [b"cached property", self._of(value.func)]
        if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):  # Its pickle has a random id.
            options = sorted((key, repr(each)) for key, each in getattr(value, "targetoptions", {}).items())
            return [b"numba", self._of((value.py_func, options))]
        try:
            reducer = copyreg.dispatch_table.get(kind)
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception as error:
            self.obstacles.append((" -> ".join(self._path), value, str(error)))
            return [b"unknown"]
        if isinstance(reduced, str):  # A compiled function, or a wrapper that pickles by name.
            module = getattr(value, "__module__", None) or kind.__module__
            inner = getattr(value, "__wrapped__", None) if self.owners.travels(module) else None
            return [*self._by_name(module, reduced), self._of(inner)]
        return [b"object", *(self._of(list(part) if isinstance(part, Iterator) else part) for part in reduced)]


def _hash(*parts: bytes) -> bytes:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(len(part).to_bytes(8))
        hashed.update(part)
    return hashed.digest()
