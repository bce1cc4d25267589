"""Walking from a callable to the user's code and the objects that it can reach, without reading any data."""

import dataclasses
import gc
import sys
from collections import deque
from collections.abc import Iterable
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from algorithms.callables import bytecode
from algorithms.callables.hashing import captured_variables, class_attributes, module_variables, modules_looked_up
from algorithms.callables.ownership import top_level, users_package_path

_WITHOUT_REFERENCES = frozenset({type(None), bool, int, float, complex, str, bytes})
_HOLDERS = (tuple, list, set, frozenset, dict, deque, SimpleNamespace, property, staticmethod, classmethod)
_MOST_LIBRARY_OBJECTS = 3
"""How many of a library's objects in a row are looked into. A longer chain tends to lead to the whole process."""


class Reach:
    """All that `value` refers to: through the globals that its code names, closures, defaults and attributes.

    Args:
        package: an installed package whose code is followed as the user's own is.

    Attributes:
        objects: what was reached, in an order that is the same in every process unless sets are involved.
        functions: the user's functions among those.
        classes: the user's classes among those.
        modules: the user's modules among those. Only their globals that some code names are followed.
        names: the globals and attributes that the functions mention.
    """

    def __init__(self, value: object, package: str = "") -> None:
        self.objects: list[Any] = []
        self.functions: list[FunctionType] = []
        self.classes: list[type] = []
        self.modules: list[ModuleType] = []
        self.names: set[str] = set()
        self._package = package
        self._is_users: dict[str, bool] = {}
        self._depth_of: dict[int, int] = {}
        """By id, the fewest of a library's objects in a row through which each object was reached."""
        self._waiting: deque[tuple[object, int]] = deque([(value, 0)])
        while self._waiting:
            while self._waiting:
                self._visit(*self._waiting.popleft())
            for module in self.modules:
                self._add((each for name, each in module_variables(module) if name in self.names), 0)

    def is_users(self, module: object) -> bool:
        """Return whether the module of this name is the user's. Code that was given to `exec` may have none."""
        if not isinstance(module, str) or module not in sys.modules or top_level(module) == self._package:
            return True
        if module not in self._is_users:
            self._is_users[module] = module in ("__main__", "__mp_main__") or users_package_path(module) is not None
        return self._is_users[module]

    def _add(self, values: Iterable[object], depth: int) -> None:
        for value in values:
            if type(value) not in _WITHOUT_REFERENCES and self._depth_of.get(id(value), depth + 1) > depth:
                self._waiting.append((value, depth))

    def _visit(self, value: Any, depth: int) -> None:
        is_new = id(value) not in self._depth_of
        if not is_new and self._depth_of[id(value)] <= depth:
            return
        self._depth_of[id(value)] = depth
        if is_new:
            self.objects.append(value)
        kind = type(value)
        if kind is not FunctionType and not issubclass(kind, type | ModuleType):
            self._visit_instance(value, depth)
        elif not is_new:
            return
        elif kind is FunctionType:
            self._visit_function(value, depth)
        elif issubclass(kind, type):
            if self.is_users(value.__module__):
                self.classes.append(value)
                self._add([*value.__bases__, *(each for _, each in class_attributes(value))], 0)
        elif self.is_users(vars(value).get("__name__")):
            self.modules.append(value)

    def _visit_function(self, function: FunctionType, depth: int) -> None:
        code, namespace = function.__code__, function.__globals__
        if self.is_users(namespace.get("__name__")):
            depth = 0
            self.functions.append(function)
            self.names |= bytecode.all_names(code)
            self._add((namespace.get(name) for name in sorted(bytecode.global_names(code))), 0)
            self._add([sys.modules[name] for name in modules_looked_up(code, namespace, set())], 0)
        self._add((each for _, each in captured_variables(function)), depth)  # A decorator holds what it wraps.

    def _visit_instance(self, value: Any, depth: int) -> None:
        kind = type(value)
        module = kind.__module__
        if self.is_users(module):
            depth = 0
        elif top_level(module) not in sys.stdlib_module_names:
            depth += 1
        elif not (callable(value) or issubclass(kind, _HOLDERS) or dataclasses.is_dataclass(kind)):
            # Loggers, files and threads lead to the whole process. A `cached_property` has its function here.
            self._add([getattr(value, "__dict__", {}).get("func")], depth)
            return
        if depth <= _MOST_LIBRARY_OBJECTS:
            self._add([kind, *gc.get_referents(value)], depth)
            if kind is np.ndarray and value.dtype == object:
                self._add(value.flat, depth)


def module_of(value: object) -> str:
    """Return a module's name, or that of the module which defines a function, a class or an object's class."""
    if issubclass(type(value), ModuleType):
        return str(vars(value).get("__name__"))
    return str(value.__module__ if issubclass(type(value), FunctionType | type) else type(value).__module__)
