"""From Python values to the tables of an experiment file, so that both take one path from there on."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from algorithms.callables.pickling import name_of
from algorithms.names import canonical
from experiments.functions.benchmark import Benchmark
from experiments.problem import Problem


def plain(value: Any) -> Any:
    """NumPy's and pandas's values, paths and iterators as Python's own. Callables stay as they are."""
    if callable(value) or isinstance(value, str | range):
        return value
    if isinstance(value, Mapping):
        return {plain(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | Iterator | type({}.keys()) | type({}.values())):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic | np.ndarray) or hasattr(value, "tolist"):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value


def with_labels(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Each callable or Problem among the algorithms and functions becomes a table, under its name."""
    result = dict(tables)
    for kind in ("algorithm", "function"):
        own, entries = result.get(kind, {}), result.get(f"{kind}s")
        if not isinstance(own, Mapping):
            continue
        own = {label: _table(kind, table) for label, table in own.items()}
        if isinstance(entries, Mapping):  # Labels of the user's choosing.
            own |= {label: _table(kind, entry) for label, entry in entries.items()}
            result[f"{kind}s"] = list(entries)
        elif entries is not None:
            entries = entries if isinstance(entries, list) else [entries]
            taken = {canonical(word) for word in (*own, *entries) if isinstance(word, str)}
            labels: dict[int, str] = {}
            for entry in (each for each in entries if _is_code(each) and id(each) not in labels):
                label = labels[id(entry)] = _unused(_name(entry), taken)
                taken.add(canonical(label))
                own[label] = _table(kind, entry)
            result[f"{kind}s"] = [labels.get(id(entry), entry) for entry in entries]
        result[kind] = own
    return result


def _is_code(entry: object) -> bool:
    return callable(entry) or isinstance(entry, Problem)


def _name(entry: object) -> str:
    function = entry.function if isinstance(entry, Problem) else entry
    return function.name if isinstance(function, Benchmark) else name_of(function)


def _unused(name: str, taken: set[str]) -> str:
    names = (name if number == 1 else f"{name}-{number}" for number in range(1, len(taken) + 2))
    return next(each for each in names if canonical(each) not in taken)


def _table(kind: str, entry: Any) -> Any:
    if isinstance(entry, Mapping):
        return (
            {**_table(kind, entry["use"]), **{k: v for k, v in entry.items() if k != "use"}}
            if isinstance(entry.get("use"), Problem)
            else entry
        )
    if isinstance(entry, Benchmark) and kind == "function":
        entry = entry.as_problem()
    if isinstance(entry, Problem):
        if kind == "algorithm":
            raise ValueError("algorithms: a Problem belongs among the functions")
        return {key.replace("function", "use"): value for key, value in vars(entry).items()}
    if callable(entry):
        return {"use" if kind == "algorithm" else "make": entry}
    return {"use": entry} if isinstance(entry, str) else entry
