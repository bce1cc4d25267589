"""From an experiment and the options that replace its values, to a grid."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from algorithms.names import canonical, choose
from algorithms.registry import ALGORITHMS
from experiments import catalog
from experiments.definition.entries import Configuration, Library, names_code, own_dimension
from experiments.definition.reading import read_tables
from experiments.definition.schema import MAX_JOBS, ExperimentFile, FunctionTable, with_known_keys
from experiments.definition.values import plain, with_labels
from experiments.errors import at
from experiments.functions import FUNCTIONS, MAX_DIMENSION, check_dimension, check_instance
from experiments.functions.cec.cec2013 import DESIGNS
from experiments.grid import Cell, Experiment, Function, Setting, members
from experiments.paths import user_path
from experiments.user_code.bundle import Bundle

MAX_CELLS = 100_000

Tell = Callable[[str], None]
_Entry = TypeVar("_Entry", Configuration, Function)


def load_experiment(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    tell: Tell = lambda message: None,
) -> tuple[Experiment, dict[str, Bundle]]:
    """The grid, and the bundles that its jobs need. This imports, and so runs, any code that the experiment names."""
    given = {key: plain(value) for key, value in (overrides or {}).items() if value is not None}
    with at("options"):
        given = with_known_keys(given, ExperimentFile.model_fields, "key")
    if isinstance(experiment, Mapping):
        with at("the experiment"):
            tables = {key: plain(value) for key, value in experiment.items() if value is not None}
            return _resolve(_merged(tables, given), Path.cwd() / "experiment", (), tell)
    path = catalog.find(experiment)
    with at("options"):
        ExperimentFile.read(with_labels({"algorithms": "-", "functions": "-", **given}))
    with at(os.fspath(experiment)):
        return _resolve(_merged(read_tables(path, tell), given), path, given, tell)


def _merged(tables: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    tables = with_known_keys(tables, ExperimentFile.model_fields, "key")
    both = (
        key for key in ("algorithm", "function") if all(isinstance(each.get(key), dict) for each in (tables, given))
    )
    return with_labels({**tables, **given, **{key: tables[key] | given[key] for key in both}})


def _resolve(
    tables: Mapping[str, Any], path: Path, replaced: Collection[str], tell: Tell
) -> tuple[Experiment, dict[str, Bundle]]:
    file = ExperimentFile.read(tables)
    data = {"cec2013": file.cec2013_data, "cec2010": file.cec2010_data}
    folders = {
        suite: path.parent / user_path(text.replace("\\", "/")) if text else None for suite, text in data.items()
    }
    library = Library(path.parent, folders, tell)

    def algorithm(label: str) -> dict[str, Configuration]:
        with at(f"algorithm.{label}"):
            return library.algorithms(label.strip(), file.algorithm.get(label, {}))

    def function(label: str) -> dict[str, Function]:
        with at(f"function.{label}") if label in file.function else nullcontext():
            return library.functions(label.strip(), file.function.get(label) or FunctionTable(use=label))

    for label, table in file.algorithm.items():  # A slip in an unused table is reported too, but its code is not run.
        if not any(map(names_code, table.values())):
            algorithm(label)
    algorithms = _chosen("algorithm", file.algorithms, ALGORITHMS, file.algorithm, algorithm, replaced)
    functions = _chosen("function", file.functions, FUNCTIONS, file.function, function, replaced)
    _check_modules_agree(algorithms, functions, library.bundles)
    cells = _cells(file, algorithms, functions, tell)
    compare = _compare(file, algorithms, narrowed="algorithms" in replaced)
    name = file.name or re.sub(r"[\\:]|^\.+$", "_", path.stem)
    memory = None if file.memory is None else int(file.memory)
    resolved = Experiment(name, cells, compare, file.tolerance, sorted(set(file.tables_at)), file.timeout, memory)
    needed = {digest for cell in cells for digest in cell.setting.bundles}
    return resolved, {digest: library.bundles[digest] for digest in sorted(needed)}


def _chosen(
    kind: str,
    words: list[str],
    builtin: Collection[str],
    own: Collection[str],
    resolve: Callable[[str], dict[str, _Entry]],
    replaced: Collection[str],
) -> dict[str, _Entry]:
    """A word is a label, a built-in name, one setting of a sweep, or a pattern of built-in names."""
    known, sweep = [*builtin, *own], cache(resolve)  # Of two spellings the later counts, so a user's label wins.
    chosen: dict[str, _Entry] = {}
    for number, word in enumerate(words):
        place, is_known = (
            f"--{kind}" if f"{kind}s" in replaced else f"{kind}s[{number}]",
            canonical(word) in map(canonical, known),
        )
        is_sweep_member = "[" in word and not is_known
        with at(place):
            is_pattern = "*" in word and not is_known and not is_sweep_member
            names = (
                members(word, list(builtin), kind)
                if is_pattern
                else [word.partition("[")[0] if is_sweep_member else word]
            )
            labels = [choose(name, known, kind) for name in names]
        for label in labels:
            with nullcontext() if label in own or kind == "algorithm" else at(place):
                settings = sweep(label)
            with at(place):
                chosen |= {(name := choose(word, settings, kind)): settings[name]} if is_sweep_member else settings
                if len(chosen) > MAX_CELLS:
                    raise ValueError(f"the grid has more than {MAX_CELLS:,} cells, which is the limit")
    return chosen


def _check_modules_agree(
    algorithms: Mapping[str, Configuration], functions: Mapping[str, Function], bundles: Mapping[str, Bundle]
) -> None:
    """An algorithm and a function share a process, where a module name can mean only one thing."""
    for algorithm in {each.source for each in algorithms.values() if each.source.bundle}:
        for function in (each.source for each in functions.values() if each.source.bundle):
            ours, theirs = bundles[algorithm.bundle or ""], bundles[function.bundle or ""]
            entries = {source.use.rpartition(":")[0] for source in (algorithm, function)}
            for name in sorted(ours.files.keys() & theirs.files.keys()):
                if name.endswith(".py") and ours.files[name] != theirs.files[name] and entries != {name}:
                    raise ValueError(f"{ours.home} and {theirs.home} each have a different {name}; rename one")


def _cells(
    file: ExperimentFile, algorithms: Mapping[str, Configuration], functions: Mapping[str, Function], tell: Tell
) -> list[Cell]:
    stated = list(dict.fromkeys(file.dimensions))
    dimensions = _dimensions(functions, stated, tell)
    if (cells := len(algorithms) * sum(map(len, dimensions.values()))) > MAX_CELLS:
        raise ValueError(f"the grid has {cells:,} cells, and the limit is {MAX_CELLS:,}; split the experiment")
    problems = [(n, label) for label, own in dimensions.items() for n in own]
    jobs = len(algorithms) * sum(len(_at_dimension(file.seeds, n, "seeds")) for n, _ in problems)
    if jobs > MAX_JOBS:
        raise ValueError(f"the grid has {jobs:,} jobs, and the limit is {MAX_JOBS:,}; split the experiment")
    grid = []
    for n, label in problems:
        with at("dimensions"):
            check_dimension(functions[label].source.use, n)
        seeds, formula = _at_dimension(file.seeds, n, "seeds"), _at_dimension(file.budget, n, "budget")
        with at(f"budget, at {n} dimensions"):
            budget = formula.at(n)
        with at("seeds"):
            check_instance(functions[label].source.use, seeds[-1])
        for name, each in algorithms.items():
            with at(name):
                parameters = each.parameters(n)
            grid.append(Cell(name, label, Setting(each.source, parameters, functions[label], n, budget), seeds))
    return grid


def _dimensions(functions: Mapping[str, Function], stated: list[int], tell: Tell) -> dict[str, list[int]]:
    """A function with a dimension of its own runs at that one, whatever the others run at."""
    own = {label: n for label, function in functions.items() if (n := own_dimension(function))}
    if not stated and (open_ended := [label for label in functions if label not in own]):
        raise ValueError(f"dimensions: this key is required for {open_ended[0]}, such as dimensions = [30, 500]")
    nominal = {label: 1000 if functions[label].source.use in DESIGNS else n for label, n in own.items()}
    for label, n in own.items():
        if n > MAX_DIMENSION:
            raise ValueError(f"function.{label}: bounds: {n:,} variables, and the limit is {MAX_DIMENSION:,}")
        if len(own) == len(functions) and (unused := set(stated) - {*own.values(), *nominal.values()}):
            raise ValueError(f"dimensions: {label} has {n} variables, not {min(unused)}; leave the dimensions out")
        if stated and not {n, nominal[label]} & set(stated):
            tell(f"{label} has {n} variables, and runs at that dimension only.")
    return {label: [own[label]] if label in own else stated for label in functions}


def _at_dimension(values: Mapping[int | None, Any], dimension: int, key: str) -> Any:
    if None not in values and dimension not in values:
        raise ValueError(f"{key}: there is no entry for dimension {dimension}; add one, or pass --{key}")
    return values[None if None in values else dimension]


def _compare(file: ExperimentFile, algorithms: Mapping[str, Configuration], *, narrowed: bool) -> list[str] | None:
    if file.compare is None:
        return None
    if narrowed and not {*map(canonical, file.compare)} <= {*map(canonical, algorithms)}:
        return None
    with at("compare"):
        pair = list(dict.fromkeys(choose(word, algorithms, "listed algorithm") for word in file.compare))
        if len(pair) != 2:
            raise ValueError("expected two different algorithms, the second being the reference")
    return pair
