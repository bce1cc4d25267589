"""`suite` in a function's table: the values of one parameter are functions of their own, and no sweep."""

from collections.abc import Iterable, Mapping
from typing import Any

from algorithms.names import canonical, choose
from experiments.definition.schema import FunctionTable
from experiments.definition.sweeps import ValueLists, value_text
from experiments.errors import at
from experiments.grid.references import concealed
from experiments.text.anonymity import without_folders
from experiments.text.labels import check_label

KEY = "suite"


def members(label: str, parameter: Any, value_lists: ValueLists) -> dict[str, ValueLists]:
    """Return the values of each function's parameters, by its label. With no `parameter` there is one function."""
    if parameter is None:
        return {label: value_lists}
    with at(KEY):
        if not isinstance(parameter, str):
            raise ValueError('expected the name of a parameter that has a list of values, such as suite = "number"')
        name = choose(parameter, value_lists, "given parameter")
        if not value_lists[name]:
            raise ValueError(f"{name} is an empty list; expected at least one value")
        values = {value_text(value): value for value in value_lists[name]}.values()
        by_label = {_member_label(label, value): value_lists | {name: [value]} for value in values}
        if len(set(map(canonical, by_label))) < len(values):
            raise ValueError(f"two values of {name} would give their functions the same label")
    return by_label


def tables_of_members(words: Iterable[str], tables: Mapping[str, FunctionTable]) -> dict[str, str]:
    """Return the label of the suite's table for each word that may name some of its functions, as `own-2` does."""
    suites = [label for label, table in tables.items() if KEY in map(canonical, table.parameters)]
    shortest_first = sorted(suites, key=len)
    return {
        word: label for label in shortest_first for word in words if canonical(word).startswith(canonical(label) + "-")
    }


def _member_label(label: str, value: Any) -> str:
    if isinstance(value, list | dict):
        raise ValueError("its parameter's values become part of labels, so each must be a number or a text")
    text = without_folders(concealed(value)) if isinstance(value, str) else value_text(value)
    return check_label(f"{label}-{text}")
