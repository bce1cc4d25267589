"""Reading a function's bytecode: what it does, and which globals, strings and modules it names."""

import dis
import inspect
import itertools
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

_WITHOUT_EFFECT = ("NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN")
_USING_A_GLOBAL = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ASSIGNING = ("STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR")
IMPORTING_FUNCTIONS = ("import_module", "__import__")


class Import(NamedTuple):
    """The statement `from <level dots><module> import <members>`. A plain `import module` has no members."""

    module: str
    members: tuple[str, ...] = ()
    level: int = 0


class _Step(NamedTuple):
    operation: str
    argument: Any
    is_jump: bool = False


def instructions(code: CodeType) -> list[Any]:
    """Return the signature and instructions of `code`, as plain data and nested code objects.

    The result does not depend on line numbers, comments, the docstring or the file's name. Its hash is part of
    stored run ids, so its form must not change.
    """
    listing = dis.Bytecode(code)
    steps: list[_Step] = []
    index_at_offset = {}
    for instruction in listing:
        index_at_offset[instruction.offset] = len(steps)
        if instruction.opname == "STORE_NAME" and instruction.argval in ("__firstlineno__", "__doc__"):
            steps.pop()  # The step that loaded the value.
        else:
            steps += _normalized(instruction, code)

    handler_of: dict[int, tuple[int, int]] = {}
    for entry in listing.exception_entries:  # type: ignore[attr-defined]
        for index in range(index_at_offset[entry.start], index_at_offset.get(entry.end, len(steps))):
            handler_of[index] = index_at_offset[entry.target], entry.depth

    result: list[Any] = [_signature(code)]
    for index, step in enumerate(steps):
        argument = index_at_offset[step.argument] if step.is_jump else step.argument
        result.append((step.operation, argument, handler_of.get(index)))
    return result


def _signature(code: CodeType) -> tuple[Any, ...]:
    starred = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, starred, names, code.co_freevars


def _normalized(instruction: dis.Instruction, code: CodeType) -> list[_Step]:
    """Return the steps of one instruction, undoing the compiler's choices that depend on the source's layout.

    The compiler keeps a NOP for some lines, fuses two instructions only within a line, and calls `np.sum` in
    another way if the import stands in the same notebook cell.
    """
    if instruction.opname in _WITHOUT_EFFECT:
        return []
    operation = instruction.opname.replace("LOAD_METHOD", "LOAD_ATTR").replace("_BORROW", "")
    if operation.count("FAST") == 2 and isinstance(instruction.argval, tuple):  # Such as STORE_FAST_LOAD_FAST.
        first, _, second = operation.partition("FAST_")
        return [_Step(f"{first}FAST", instruction.argval[0]), _Step(second, instruction.argval[1])]
    if instruction.opcode in dis.hasconst:
        argument = code.co_consts[instruction.arg or 0]
    elif isinstance(instruction.argval, str | int):
        argument = instruction.argval
    else:
        argument = instruction.arg
    return [_Step(operation, argument, instruction.opcode in dis.hasjrel or instruction.opcode in dis.hasjabs)]


def global_names(code: CodeType) -> set[str]:
    """Return the names of the globals that the code reads, writes or deletes."""
    return {each.argval for listed in _listings(code) for each in listed if each.opname in _USING_A_GLOBAL}


def assigned_names(code: CodeType) -> set[str]:
    """Return the globals, attributes and variables of enclosing functions that the code assigns to or deletes."""
    return {
        each.argval
        for part in with_nested(code)
        for each in dis.get_instructions(part)
        if each.opname in _ASSIGNING or (each.opname == "STORE_DEREF" and each.argval in part.co_freevars)
    }


def attributes_of_globals(code: CodeType) -> Iterator[tuple[str, str]]:
    """Yield ("np", "random") for each `np.random` in the code, and so on."""
    for listed in _listings(code):
        for first, second in itertools.pairwise(listed):
            if first.opname in _USING_A_GLOBAL and second.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                yield first.argval, second.argval


def all_names(code: CodeType) -> set[str]:
    """Return the names of all globals, attributes and imports in the code."""
    return {name for part in with_nested(code) for name in part.co_names}


def strings(code: CodeType) -> set[str]:
    """Return the code's string constants, leaving out those that are only assigned to, as in `table["key"] = 1`."""
    found = set()
    for listed in _listings(code):
        for instruction, following in itertools.pairwise(listed):
            if instruction.opname == "LOAD_CONST" and following.opname != "STORE_SUBSCR":
                constant = instruction.argval
                members = constant if isinstance(constant, tuple | frozenset) else [constant]
                found |= {member for member in members if isinstance(member, str)}
    return found


def imports(code: CodeType) -> Iterator[Import]:
    """Yield each import statement in the code, and each `import_module("name")` with a constant name."""
    for listed in _listings(code):
        for first, second, third in zip(listed, listed[1:], listed[2:], strict=False):
            has_one_string = second.opname == "LOAD_CONST" and isinstance(second.argval, str) and "CALL" in third.opname
            if third.opname == "IMPORT_NAME":
                yield Import(third.argval, members=second.argval or (), level=first.argval)
            elif has_one_string and first.argval in IMPORTING_FUNCTIONS:
                yield Import(second.argval)


def _listings(code: CodeType) -> Iterator[list[dis.Instruction]]:
    for part in with_nested(code):
        yield [each for each in dis.get_instructions(part) if each.opname not in _WITHOUT_EFFECT]


def with_nested(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of every function, class and comprehension in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_nested(constant)
