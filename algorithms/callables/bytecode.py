"""What compiled Python does, without where it stands in its file."""

import dis
from collections.abc import Iterator
from types import CodeType
from typing import Any

_FILLERS = ("NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN")
_GLOBALS = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")


def instructions(code: CodeType) -> list[Any]:
    """Plain data and nested code objects. No trace is left of lines, comments, the docstring or the file's name.

    The compiler keeps a NOP for some lines, fuses two instructions only within a line, and calls `np.sum` in another
    way if the import stands in the same cell. All that is undone.
    """
    listing = dis.Bytecode(code)
    steps: list[list[Any]] = []
    place_of = {}
    for each in listing:
        place_of[each.offset] = len(steps)
        if each.opname == "STORE_NAME" and each.argval in ("__firstlineno__", "__doc__"):
            steps.pop()
        elif each.opname.count("FAST") == 2 and isinstance(each.argval, tuple):
            first, _, second = each.opname.replace("_BORROW", "").partition("FAST_")
            steps += [[f"{first}FAST", each.argval[0], False], [second, each.argval[1], False]]
        elif each.opname not in _FILLERS:
            name = each.opname.replace("LOAD_METHOD", "LOAD_ATTR").replace("_BORROW", "")
            is_plain = each.opcode in dis.hasconst or isinstance(each.argval, str | int)
            argument = (
                code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval if is_plain else each.arg
            )
            steps.append([name, argument, each.opcode in dis.hasjrel or each.opcode in dis.hasjabs])
    handled: dict[int, tuple[int, int]] = {}
    for entry in listing.exception_entries:  # type: ignore[attr-defined]
        covered = range(place_of[entry.start], place_of.get(entry.end, len(steps)))
        handled |= dict.fromkeys(covered, (place_of[entry.target], entry.depth))
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    starred = code.co_flags & 0b1100
    return [
        (*arguments, starred, code.co_varnames[: arguments[0] + arguments[2]], code.co_freevars),
        *((name, place_of[arg] if jumps else arg, handled.get(n)) for n, (name, arg, jumps) in enumerate(steps)),
    ]


def global_names(code: CodeType) -> set[str]:
    return {
        each.argval for part in _with_nested(code) for each in dis.get_instructions(part) if each.opname in _GLOBALS
    }


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...], int]]:
    """Each import statement inside: the module, the names taken from it, and how many dots come first."""
    for part in _with_nested(code):
        listed = [each for each in dis.get_instructions(part) if each.opname not in _FILLERS]
        for level, names, each in zip(listed, listed[1:], listed[2:], strict=False):
            if each.opname == "IMPORT_NAME":
                yield each.argval, names.argval or (), level.argval


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)
