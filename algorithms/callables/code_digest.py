"""A hash of the user's code that a callable reaches, without the state that the code holds or reads."""

import ast
import functools
import linecache
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from algorithms.callables import bytecode
from algorithms.callables.fingerprint import DIGEST_LENGTH
from algorithms.callables.hashing import Hasher, captured_variables, class_attributes, module_variables
from algorithms.callables.ownership import COMPILED_SUFFIXES, Ownership, file_hash, file_of, top_level
from algorithms.callables.reach import Reach

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_NAMING_A_VARIABLE = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_CLOSURE")


class _Statement(NamedTuple):
    """An assignment in a source file, with its place among the others and the variables that it names."""

    number: int
    text: str
    names: frozenset[str]


def code_digest(value: object) -> str | None:
    """Return a hash of the user's functions and classes that `value` reaches, or None if they cannot be read.

    Constants count: those in the code, plain default arguments, a class's plain attributes, and the lines of a source
    file that set the globals which the code uses. The values of variables do not, since they may be counters or
    caches. Nor do comments, docstrings, line numbers, file names and a function's own name.
    The hash differs between minor versions of Python, as bytecode does.
    """
    try:
        parts = _Code(value).parts()
    except Exception:  # The walk imports the modules that functions import, and those may raise anything.
        return None
    return _hash(parts).hex()[:DIGEST_LENGTH]


class _Code:
    """Describes the code that a value reaches as plain data."""

    def __init__(self, value: object) -> None:
        self._value = value
        self._reach = Reach(value)
        codes = [function.__code__ for function in self._reach.functions]
        self._assigned = {name for code in codes for name in bytecode.assigned_names(code)}
        self._nested = {part for code in codes for part in bytecode.with_nested(code) if part is not code}

    def parts(self) -> list[object]:
        """Return the value's own description, and a set with those of its functions, classes and modules."""
        reach = self._reach
        # A function that the code defines as it runs is covered by that code, whether or not a cache holds it yet.
        described = [self._function(each) for each in reach.functions if each.__code__ not in self._nested]
        described += [self._class(kind) for kind in reach.classes if not self._is_defined_by_the_code(kind)]
        described += [self._module(module) for module in reach.modules]
        roots = self._value if isinstance(self._value, tuple | list) else [self._value]
        return [[self._target(root) for root in roots], {_hash(each) for each in described}]

    def _function(self, function: FunctionType) -> object:
        code, namespace = function.__code__, function.__globals__
        used = [(name, namespace[name]) for name in sorted(bytecode.global_names(code)) if name in namespace]
        captured = [(name, each) for name, each in captured_variables(function) if name in code.co_freevars]
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        return [
            _instructions(code, code.co_name),
            [each if _is_plain(each) else self._target(each) for each in defaults],
            self._bindings([(name, each) for name, each in [*used, *captured] if name != code.co_name]),
            self._constants(used, namespace),
        ]

    def _class(self, kind: type) -> object:
        attributes = class_attributes(kind)
        constants = [(name, each) for name, each in attributes if _is_plain(each) and name not in self._assigned]
        return [[self._target(base) for base in kind.__bases__], self._bindings(attributes), constants]

    def _module(self, module: ModuleType) -> object:
        if file_of(module).endswith(COMPILED_SUFFIXES):
            return file_hash(Path(file_of(module)))
        used = [(name, each) for name, each in module_variables(module) if name in self._reach.names]
        return [self._bindings(used), self._constants(used, vars(module))]

    def _is_defined_by_the_code(self, kind: type) -> bool:
        return any(code.co_qualname == kind.__qualname__ for code in self._nested)

    def _bindings(self, variables: Iterable[tuple[str, object]]) -> list[tuple[str, object]]:
        """Return which code each of these variables stands for, so that exchanging two helpers is a change."""
        targets = [(name, self._target(each)) for name, each in variables if name not in self._assigned]
        return [(name, target) for name, target in targets if target is not None]

    def _target(self, value: Any) -> object:
        """Return what tells a function from others: its instructions, or a library's name for it. None for data."""
        while isinstance(value, functools.partial):
            value = value.func
        value = getattr(value, "__func__", value) if callable(value) else value
        if type(value) is FunctionType and self._reach.is_users(value.__globals__.get("__name__")):
            return _instructions(value.__code__, value.__code__.co_name)
        if isinstance(value, ModuleType):
            return None if self._reach.is_users(value.__name__) else value.__name__
        module = getattr(value, "__module__", None) if callable(value) else None
        if isinstance(module, str) and not self._reach.is_users(module):
            return top_level(module), str(getattr(value, "__name__", ""))  # Libraries move code between modules.
        return None

    def _constants(self, variables: Iterable[tuple[str, object]], namespace: Mapping[str, Any]) -> list[object]:
        """Return the statements that set these globals, and those that set what the statements use."""
        statements = _statements_by_global("".join(linecache.getlines(namespace.get("__file__") or "")))
        waiting = {name for name, each in variables if not isinstance(each, FunctionType | ModuleType | type)}
        seen: set[str] = set()
        found: set[_Statement] = set()
        while waiting := waiting - seen:
            seen |= waiting
            found |= {statement for name in waiting for statement in statements.get(name, ())}
            waiting = {name for statement in found for name in statement.names}
        return [statement.text for statement in sorted(found)]


def _instructions(code: CodeType, own_name: str) -> list[object]:
    """Return the code's instructions without the name of the function that it belongs to."""
    signature, *steps = bytecode.instructions(code)
    result: list[object] = [signature[:-1]]  # The last part lists the closure's variables.
    for operation, argument, handler in steps:
        if isinstance(argument, CodeType):
            result.append(_instructions(argument, own_name))
        elif isinstance(argument, str) and (
            ".<locals>." in argument or (argument == own_name and operation in _NAMING_A_VARIABLE)
        ):
            result.append((operation, handler))
        else:
            result.append((operation, argument, handler))
    return result


@functools.lru_cache(maxsize=16)
def _statements_by_global(source: str) -> dict[str, list[_Statement]]:
    """Return for each global the assignments outside functions that set it or a part of it, as `WELL["depth"] = 2`."""
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(source)
    found = defaultdict(list)
    for number, node in enumerate(_assignments(tree)):
        statement = _Statement(number, ast.dump(node), _names(node))
        for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
            for name in _names(target):
                found[name].append(statement)
    return dict(found)


def _assignments(node: ast.AST) -> Iterator[ast.Assign | ast.AnnAssign | ast.AugAssign]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Assign | ast.AnnAssign | ast.AugAssign):
            yield child
        elif not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.expr):
            yield from _assignments(child)


def _names(node: ast.AST) -> frozenset[str]:
    return frozenset(each.id for each in ast.walk(node) if isinstance(each, ast.Name))


def _is_plain(value: object) -> bool:
    return all(map(_is_plain, value)) if type(value) is tuple else type(value) in _PLAIN


def _hash(description: object) -> bytes:
    return Hasher(Ownership()).hash(description, "code")
