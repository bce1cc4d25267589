"""Turn Python values into the tables of an experiment file, so that both take one path from there on."""

from collections.abc import Iterator, KeysView, Mapping, ValuesView
from pathlib import PurePath
from typing import Any

import numpy as np

from algorithms.callables.pickling import name_of
from algorithms.names import canonical
from algorithms.problem.statement import PROBLEM_KEYWORDS
from experiments.definition.schema import KINDS
from experiments.functions.benchmark import Benchmark
from experiments.problem import Problem

OF_A_PROBLEM = "the keywords of a Problem"
"""The key under which a table holds those. Unlike the table's own keys, none of them can be meant for the function."""


def as_plain_data(value: Any) -> Any:
    """Return NumPy's and pandas's values, paths and iterators as numbers, text and lists. Callables are kept.

    So are the entries in the table of a user's code, since any of them may turn out to be the code's parameter.
    """
    if callable(value) or isinstance(value, str | range):
        return value
    if isinstance(value, Mapping) and "type" in value and callable(value.get("fun")):
        return value  # One of SciPy's constraints, whose `args` must reach its function as they are.
    if isinstance(value, Mapping) and any(_names_code(key, entry) for key, entry in value.items()):
        return dict(value)
    if isinstance(value, Mapping):
        return {as_plain_data(key): as_plain_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | Iterator | KeysView | ValuesView):
        return [as_plain_data(entry) for entry in value]
    if isinstance(value, np.generic | np.ndarray) or hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value


def is_user_code(use: object) -> bool:
    """Whether the value is a callable or refers to one, as opposed to being a built-in name."""
    return callable(use) or (isinstance(use, str) and (":" in use or use.endswith(".py")))


def holds_user_code(value: object) -> bool:
    """Whether the value, or an entry of it if it is a sweep, is a callable or refers to one."""
    return any(map(is_user_code, value if isinstance(value, list | tuple) else [value]))


def _names_code(key: object, value: object) -> bool:
    if canonical(str(key)) == "grouping":
        return holds_user_code(value)
    return canonical(str(key)) in ("use", "make") and (is_user_code(value) or isinstance(value, Problem))


def with_labels(file: Mapping[str, Any]) -> dict[str, Any]:
    """Return the experiment with only labels in `algorithms` and `functions`, and a table for each callable there."""
    result = dict(file)
    for kind in KINDS:
        given_tables = file.get(kind, {})
        if not isinstance(given_tables, Mapping):
            continue  # The schema reports it.
        tables = {label: _as_table(kind, table) for label, table in given_tables.items()}
        entries = file.get(f"{kind}s")
        if isinstance(entries, Mapping):  # The user has chosen the labels.
            tables |= {label: _as_table(kind, entry) for label, entry in entries.items()}
            result[f"{kind}s"] = list(entries)
        elif entries is not None:
            result[f"{kind}s"] = _label_entries(kind, entries if isinstance(entries, list) else [entries], tables)
        result[kind] = tables
    return result


def _label_entries(kind: str, entries: list[Any], tables: dict[str, Any]) -> list[Any]:
    """Return the entries with a new label in place of each callable or Problem, whose table is added to `tables`."""
    taken = {canonical(word) for word in (*tables, *entries) if isinstance(word, str)}
    label_by_id: dict[int, str] = {}
    for entry in entries:
        if (callable(entry) or isinstance(entry, Problem)) and id(entry) not in label_by_id:
            label = _unused_label(_name(entry), taken)
            label_by_id[id(entry)] = label
            taken.add(canonical(label))
            tables[label] = _as_table(kind, entry)
    return [label_by_id.get(id(entry), entry) for entry in entries]


def _name(entry: object) -> str:
    function = entry.function if isinstance(entry, Problem) else entry
    return function.name if isinstance(function, Benchmark) else name_of(function)


def _unused_label(name: str, taken: set[str]) -> str:
    label = name
    number = 1
    while canonical(label) in taken:
        number += 1
        label = f"{name}-{number}"
    return label


def _as_table(kind: str, entry: Any) -> Any:
    """Return the table that a name, a callable or a Problem stands for. Anything else is left for the schema."""
    if isinstance(entry, Mapping):
        if not isinstance(entry.get("use"), Problem):
            return entry
        other_keys = {key: value for key, value in entry.items() if key != "use"}
        return _as_table(kind, entry["use"]) | other_keys
    if isinstance(entry, Benchmark) and kind == "function":
        entry = entry.as_problem()
    if isinstance(entry, Problem):
        if kind == "algorithm":
            raise ValueError("algorithms: a Problem belongs among the functions")
        fields = entry.__getstate__()
        if entry.bounds is not None and len(entry.bounds) == 2:  # As lists, two pairs may look ambiguous again.
            fields["bounds"] = dict(zip(("lb", "ub"), zip(*entry.bounds, strict=True), strict=True))
        keywords = {key: fields.pop(key) for key in PROBLEM_KEYWORDS if key in fields}
        return {"use": fields.pop("function"), **fields, OF_A_PROBLEM: keywords}
    if callable(entry):  # Without bounds, a function can only be a family.
        return {"use" if kind == "algorithm" else "make": entry}
    return {"use": entry} if isinstance(entry, str) else entry
