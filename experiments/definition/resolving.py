"""From an experiment file and the options that replace its values, to a grid."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

from algorithms.names import canonical, choose
from algorithms.registry import ALGORITHMS
from experiments import catalog
from experiments.definition.entries import Configuration, Library, own_dimension
from experiments.definition.reading import read_tables
from experiments.definition.schema import MAX_JOBS, ExperimentFile, FunctionTable, with_known_keys
from experiments.errors import at
from experiments.functions import FUNCTIONS, MAX_DIMENSION, check_dimension
from experiments.functions.cec.cec2013 import DESIGNS
from experiments.grid import Cell, Experiment, Function, Setting
from experiments.paths import user_path
from experiments.user_code.bundle import Bundle

MAX_CELLS = 100_000

Tell = Callable[[str], None]


def load_experiment(
    experiment: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, tell: Tell = lambda message: None
) -> tuple[Experiment, dict[str, Bundle]]:
    """The grid, and the bundles that its jobs need. This imports, and so runs, any code that the file names."""
    path = catalog.find(experiment)
    overrides = {key: value for key, value in (overrides or {}).items() if value is not None}
    with at("options"):
        ExperimentFile.read({"algorithms": "-", "functions": "-", **overrides})
    with at(os.fspath(experiment)):
        tables = with_known_keys(read_tables(path, tell), ExperimentFile.model_fields, "key")
        file = ExperimentFile.read(tables | overrides)
        data = path.parent / user_path(file.cec2013_data.replace("\\", "/")) if file.cec2013_data else None
        library = Library(path.parent, data)
        algorithms = _algorithms(file, library, "--algorithm" if "algorithms" in overrides else None)
        functions = _functions(file, library, "--function" if "functions" in overrides else None)
        _check_modules_agree(algorithms, functions, library.bundles)
        cells = _cells(file, algorithms, functions, tell)
        compare = _compare(file, algorithms, narrowed="algorithms" in overrides)
    name = file.name or re.sub(r"[\\:]|^\.+$", "_", path.stem)
    memory = None if file.memory is None else int(file.memory)
    resolved = Experiment(name, cells, compare, file.tolerance, sorted(set(file.tables_at)), file.timeout, memory)
    needed = {digest for cell in cells for digest in cell.setting.bundles}
    return resolved, {digest: library.bundles[digest] for digest in sorted(needed)}


def _algorithms(file: ExperimentFile, library: Library, option: str | None) -> dict[str, Configuration]:
    sweeps: dict[str, dict[str, Configuration]] = {}

    def sweep(label: str) -> dict[str, Configuration]:
        if label not in sweeps:
            with at(f"algorithm.{label}"):
                sweeps[label] = library.algorithms(label.strip(), file.algorithm.get(label, {}))
        return sweeps[label]

    for label, table in file.algorithm.items():  # A slip in an unused table is reported too, but its code is not run.
        if not any(":" in str(value) for value in table.values()):
            sweep(label)
    chosen: dict[str, Configuration] = {}
    known = [*ALGORITHMS, *file.algorithm]
    for number, word in enumerate(file.algorithms):
        place = option or f"algorithms[{number}]"
        is_sweep_member = "[" in word and canonical(word) not in map(canonical, known)
        with at(place):
            label = choose(word.partition("[")[0] if is_sweep_member else word, known, "algorithm")
        members = sweep(label)
        with at(place):
            chosen |= {(name := choose(word, members, "algorithm")): members[name]} if is_sweep_member else members
            if len(chosen) > MAX_CELLS:
                raise ValueError(f"the grid has more than {MAX_CELLS:,} cells, which is the limit")
    return chosen


def _functions(file: ExperimentFile, library: Library, option: str | None) -> dict[str, Function]:
    chosen: dict[str, Function] = {}
    for number, word in enumerate(file.functions):
        place = option or f"functions[{number}]"
        with at(place):
            label = choose(word, [*FUNCTIONS, *file.function], "function")
        if label.strip() not in chosen:
            with at(f"function.{label}" if label in file.function else place):
                chosen[label.strip()] = library.function(label, file.function.get(label) or FunctionTable(use=label))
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
        seeds, budget = _at_dimension(file.seeds, n, "seeds"), _at_dimension(file.budget, n, "budget")
        for name, each in algorithms.items():
            grid.append(Cell(name, label, Setting(each.source, each.parameters(n), functions[label], n, budget), seeds))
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
