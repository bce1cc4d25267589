"""Resolve an experiment, and the options that replace its values, into cells."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from algorithms.names import canonical, choose
from algorithms.registry import ALGORITHMS, AUTO
from experiments import catalog
from experiments.definition import advice, suites
from experiments.definition.entries import Configuration, EntryResolver, fixed_dimension
from experiments.definition.quantities import in_rising_order
from experiments.definition.reading import read_tables
from experiments.definition.schema import KINDS, MAX_JOBS, ExperimentFile, FunctionTable, with_known_keys
from experiments.definition.stored_methods import StoredMethod
from experiments.definition.values import as_plain_data, holds_user_code, is_user_code, with_labels
from experiments.errors import at
from experiments.functions import FUNCTIONS, MAX_DIMENSION, check_dimension, check_instance
from experiments.functions.cec import cec2013
from experiments.grid import Cell, Experiment, Function, Setting
from experiments.text.display_names import display_names, unused_names
from experiments.text.labels import check_label, choose_label, is_among, matching_labels, sweep_name, with_auto_resolved
from experiments.text.paths import user_path
from experiments.text.wording import first_few
from experiments.user_code.bundle import Bundle

MAX_CELLS = 100_000
LISTS = ("algorithms", "functions", "dimensions")
"""The keys that span the grid of cells."""

Tell = Callable[[str], None]
Gone = Callable[[str], Collection[str]]
_Entry = TypeVar("_Entry", Configuration, Function)


def load_experiment(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    tell: Tell = lambda message: None,
    gone: Gone = lambda name: (),
    *,
    keeps_lists: bool = False,
) -> tuple[Experiment, dict[str, Bundle]]:
    """Return the experiment, and the bundles that its jobs need. This imports, and so runs, any code that it names.

    Args:
        experiment: a built-in name, the path of a file, or a file's keys and values.
        overrides: keys whose values replace the experiment's. One whose value is None is ignored.
        tell: gets each notice for the user.
        gone: given the experiment's name, returns the methods that this release lacks and its results folder has.
        keeps_lists: whether the experiment's own `LISTS` stand, whatever the overrides say.
    """
    with at("options"):
        options = with_known_keys(_given_values(overrides or {}), ExperimentFile.model_fields, "key")
    if isinstance(experiment, Mapping):
        with at("the experiment"):
            tables = _given_values(experiment)
            options = _without_lists_of(tables, options) if keeps_lists else options
            return _resolve(_with_options(tables, options), Path.cwd() / "experiment", {}, tell, gone)
    path = catalog.find(experiment)
    with at("options"):  # They are checked alone first, so that a mistake in them is not blamed on the file.
        ExperimentFile.read(with_labels({"algorithms": "-", "functions": "-", **options}))
    with at(os.fspath(experiment)):
        tables = read_tables(path, tell)
        options = _without_lists_of(tables, options) if keeps_lists else options
        return _resolve(_with_options(tables, options), path, options, tell, gone)


def _without_lists_of(tables: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if not (key in LISTS and is_among(key, tables))}


def _given_values(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: as_plain_data(value) for key, value in values.items() if value is not None}


def _with_options(tables: Mapping[str, Any], options: Mapping[str, Any]) -> ExperimentFile:
    """Return the checked experiment. An option replaces the file's key, but its labelled tables join the file's."""
    tables = with_known_keys(tables, ExperimentFile.model_fields, "key")
    merged = {**tables, **options}
    for kind in (*KINDS, "rename"):
        if isinstance(tables.get(kind), dict) and isinstance(options.get(kind), dict):
            merged[kind] = tables[kind] | options[kind]
    return ExperimentFile.read(with_labels(merged))


def _resolve(
    file: ExperimentFile, path: Path, options: Mapping[str, Any], tell: Tell, gone: Gone
) -> tuple[Experiment, dict[str, Bundle]]:
    """Return the experiment and its bundles. `options` are the values that have replaced those of a file."""
    resolver = EntryResolver(path.parent, _data_folders(file, path.parent), tell)
    used_labels: dict[str, set[str]] = {kind: set() for kind in KINDS}
    name = file.name or re.sub(r"[\\:]|^\.+$", "_", path.stem)

    def stored_method(label: str) -> StoredMethod | None:
        return _stored_method(label, file.algorithm, lambda: gone(name))

    def resolve_algorithm(label: str) -> dict[str, Configuration]:
        used_labels["algorithm"].add(label)
        if stored := stored_method(label):
            return {label.strip(): stored}
        with at(f"algorithm.{label}"):
            table = file.algorithm.get(label, {})
            return resolver.algorithms(label.strip(), table, may_rename_auto=not is_among(AUTO, file.algorithm))

    def resolve_function(label: str) -> dict[str, Function]:
        used_labels["function"].add(label)
        with at(f"function.{label}") if label in file.function else nullcontext():
            return resolver.functions(label.strip(), file.function.get(label) or FunctionTable(use=label))

    for label, table in file.algorithm.items():  # A slip in an unused table is reported too, but its code is not run.
        if not any(map(holds_user_code, table.values())) and not stored_method(label):
            with at(f"algorithm.{label}"):
                resolver.algorithms(label.strip(), table)
    labels = [*(word for word in file.algorithms if stored_method(word)), *file.algorithm]
    algorithms = _listed_entries("algorithm", file.algorithms, ALGORITHMS, labels, resolve_algorithm, options)
    in_suites = suites.tables_of_members(file.functions, file.function)
    functions = _listed_entries(
        "function", file.functions, FUNCTIONS, file.function, resolve_function, options, in_suites
    )
    for notice in first_few(_unlisted_tables(file, used_labels, options), "{count} more tables are not listed."):
        tell(notice)
    _check_modules_agree(algorithms, functions, resolver.bundles)
    if "functions" in options and "dimensions" not in options and all(map(fixed_dimension, functions.values())):
        file = file.model_copy(update={"dimensions": []})  # They were for the functions that are not chosen.
    _check_display_names(file.rename, algorithms, functions)
    cells = _cells(file, algorithms, functions, resolver, tell)
    experiment = Experiment(
        name=name,
        cells=cells,
        compare=_compared_pair(file, algorithms, list_is_replaced="algorithms" in options),
        tolerance=file.tolerance,
        tables_at=in_rising_order(file.tables_at),
        timeout=file.timeout,
        memory=None if file.memory is None else int(file.memory),
        test=file.test,
        correction=file.correction,
        rename=file.rename or None,
        cpus=file.cpus,
        gpus=file.gpus,
    )
    needed = {digest for cell in cells for digest in cell.setting.bundles}
    return experiment, {digest: resolver.bundles[digest] for digest in sorted(needed)}


def _stored_method(
    word: str, tables: Mapping[str, Mapping[str, Any]], gone: Callable[[], Collection[str]]
) -> StoredMethod | None:
    """Return the entry for a word or a table's label if it names stored runs, by a revision or a method now gone."""
    if word not in tables and is_among(word, tables):
        return None
    given = {canonical(key): value for key, value in tables.get(word, {}).items()}
    use = given.pop("use", word)
    if is_user_code(use) or not isinstance(use, str) or is_among(use, [*ALGORITHMS, "auto"]):
        return None
    is_a_setting = word not in tables and is_among(use.partition("[")[0], [*ALGORITHMS, *tables]) and use.endswith("]")
    if not is_a_setting and ("@" in use or ("*" not in use and is_among(sweep_name(use), gone()))):
        return StoredMethod.named(check_label(use), given)
    return None


def _data_folders(file: ExperimentFile, folder: Path) -> dict[str, Path | None]:
    texts = {"cec2013": file.cec2013_data, "cec2010": file.cec2010_data}
    return {suite: folder / user_path(text.replace("\\", "/")) if text else None for suite, text in texts.items()}


def _listed_entries(
    kind: str,
    words: list[str],
    builtin_names: Collection[str],
    table_labels: Collection[str],
    resolve: Callable[[str], dict[str, _Entry]],
    options: Collection[str],
    in_suites: Mapping[str, str] | None = None,
) -> dict[str, _Entry]:
    """Return what the list `algorithms` or `functions` stands for, by label.

    Each word in it is a table's label, a built-in name, one setting of a sweep, or a pattern of built-in names.
    Or it chooses among the functions of a user's suite, whose label `in_suites` then has for it.
    """
    aliases: list[str] = ["auto"] if kind == "algorithm" else []
    known = [*builtin_names, *aliases, *table_labels]  # Of two spellings the later counts, so a user's label wins.
    settings_of = cache(resolve)
    entries: dict[str, _Entry] = {}
    for number, word in enumerate(words):
        place = f"--{kind}" if f"{kind}s" in options else f"{kind}s[{number}]"
        is_known = is_among(word, known)
        suite = None if is_known else (in_suites or {}).get(word)
        is_one_setting = "[" in word and not is_known
        with at(place):
            if suite:
                names = [suite]
            elif is_one_setting:
                names = [word.partition("[")[0]]
            elif "*" in word and not is_known:
                names = matching_labels(word, list(builtin_names), kind)
            else:
                names = [word]
            labels = [choose_label(name, known, kind) for name in names]
        for label in labels:
            names_its_own_place = label in table_labels or kind == "algorithm"
            with nullcontext() if names_its_own_place else at(place):
                settings = settings_of(label)
            with at(place):
                chosen = list(settings)
                if suite:
                    chosen = matching_labels(word, chosen, kind)
                elif is_one_setting:
                    chosen = [choose(with_auto_resolved(word, settings), settings, kind)]
                for name in chosen:
                    if kind == "function" and entries.get(name, settings[name]) != settings[name]:
                        raise ValueError(f'two different functions have the label "{name}"; rename a table')
                    entries[name] = settings[name]
                if len(entries) > MAX_CELLS:
                    raise ValueError(f"the grid has more than {MAX_CELLS:,} cells, which is the limit")
    return entries


def _unlisted_tables(
    file: ExperimentFile, used_labels: Mapping[str, set[str]], options: Mapping[str, Any]
) -> list[str]:
    """Return a warning for each table that no run uses, unless an option such as --algorithm has left it out."""
    keys_by_label: dict[str, Mapping[str, Collection[str]]] = {
        "algorithm": file.algorithm,
        "function": {label: table.parameters for label, table in file.function.items()},
    }
    warnings = []
    for kind in KINDS:
        for label, keys in keys_by_label[kind].items():
            if label in used_labels[kind]:
                continue
            is_left_out_by_option = f"{kind}s" in options and label not in options.get(kind, ())
            if not is_left_out_by_option:
                warnings.append(f'[{kind}.{label}] is not used, since `{kind}s` does not list "{label}".')
            for key in advice.top_level_keys_among(keys):
                if key not in file.model_fields_set:
                    warnings.append(f"`{key}` stands in the unused [{kind}.{label}]; {advice.move_up(key)}.")
    return warnings


def _check_display_names(rename: Mapping[str, str], algorithms: Collection[str], functions: Collection[str]) -> None:
    """Raise if two labels would be shown alike, so that no run is computed for tables that cannot be printed."""
    if not rename:
        return
    for labels in (algorithms, functions):
        display_names(labels, rename)
    for word in advice.top_level_keys_among(unused_names([*algorithms, *functions], rename)):
        raise ValueError(f"{word}: this key stands in [rename]; {advice.move_up(word)}")


def _check_modules_agree(
    algorithms: Mapping[str, Configuration], functions: Mapping[str, Function], bundles: Mapping[str, Bundle]
) -> None:
    """Raise if an algorithm and a function bring different modules of one name, since they share a process."""
    algorithm_bundles = {each.source: bundles[each.source.bundle] for each in algorithms.values() if each.source.bundle}
    function_bundles = {each.source: bundles[each.source.bundle] for each in functions.values() if each.source.bundle}
    for algorithm, first in algorithm_bundles.items():
        for function, second in function_bundles.items():
            main_files = {source.use.rpartition(":")[0] for source in (algorithm, function)}
            for name in sorted(first.files.keys() & second.files.keys()):
                # The files that `use` names are not imported by name, so those two may be called alike.
                if name.endswith(".py") and first.files[name] != second.files[name] and main_files != {name}:
                    raise ValueError(f"{first.home} and {second.home} each have a different {name}; rename one")


def _cells(
    file: ExperimentFile,
    algorithms: Mapping[str, Configuration],
    functions: Mapping[str, Function],
    resolver: EntryResolver,
    tell: Tell,
) -> list[Cell]:
    """Return a cell for each function, dimension and algorithm, in that order. The limits are checked first."""
    dimensions = _dimensions_by_function(functions, list(dict.fromkeys(file.dimensions)), tell)
    cell_count = len(algorithms) * sum(map(len, dimensions.values()))
    if cell_count > MAX_CELLS:
        raise ValueError(f"the grid has {cell_count:,} cells, and the limit is {MAX_CELLS:,}; split the experiment")
    problems = [(label, dimension) for label in functions for dimension in dimensions[label]]
    job_count = len(algorithms) * sum(len(_at_dimension(file.seeds, dimension, "seeds")) for _, dimension in problems)
    if job_count > MAX_JOBS:
        raise ValueError(f"the grid has {job_count:,} jobs, and the limit is {MAX_JOBS:,}; split the experiment")
    cells = []
    for function_label, dimension in problems:
        function = functions[function_label]
        with at("dimensions"):
            check_dimension(function.source.use, dimension)
        with at(f"function.{function_label}"):
            resolver.check_problem(function, dimension)
        seeds = _at_dimension(file.seeds, dimension, "seeds")
        budget_formula = _at_dimension(file.budget, dimension, "budget")
        with at(f"budget, at {dimension} dimensions"):
            budget = budget_formula.at(dimension)
        with at("seeds"):
            check_instance(function.source.use, seeds[-1])
        for algorithm_label, algorithm in algorithms.items():
            with at(algorithm_label):
                parameters = algorithm.parameters(dimension)
            setting = Setting(algorithm.source, parameters, function, dimension, budget)
            cells.append(Cell(algorithm_label, function_label, setting, seeds))
    return cells


def _dimensions_by_function(functions: Mapping[str, Function], stated: list[int], tell: Tell) -> dict[str, list[int]]:
    """Return the stated dimensions for each function, except that one with a fixed dimension runs at that alone."""
    fixed = {}
    scalable = []
    for label, function in functions.items():
        dimension = fixed_dimension(function)
        if dimension:
            fixed[label] = dimension
        else:
            scalable.append(label)
    if scalable and not stated:
        raise ValueError(f"dimensions: this key is required for {scalable[0]}, such as dimensions = [30, 500]")
    nominal = {
        label: cec2013.NOMINAL_DIMENSION if functions[label].source.use in cec2013.DESIGNS else dimension
        for label, dimension in fixed.items()
    }
    unmatched = set(stated) - {*fixed.values(), *nominal.values()}
    for label, dimension in fixed.items():
        if dimension > MAX_DIMENSION:
            raise ValueError(f"function.{label}: bounds: {dimension:,} variables, and the limit is {MAX_DIMENSION:,}")
        if unmatched and not scalable:
            raise ValueError(
                f"dimensions: {label} has {dimension} variables, not {min(unmatched)}; leave the dimensions out"
            )
        if stated and dimension not in stated and nominal[label] not in stated:
            tell(f"{label} has {dimension} variables, and runs at that dimension only.")
    return {label: [fixed[label]] if label in fixed else stated for label in functions}


def _at_dimension(values: Mapping[int | None, Any], dimension: int, key: str) -> Any:
    """Return the value of `seeds` or `budget` for this dimension. One that holds for all is kept under None."""
    if None in values:
        return values[None]
    if dimension not in values:
        raise ValueError(f"{key}: there is no entry for dimension {dimension}; add one, or pass --{key}")
    return values[dimension]


def _compared_pair(file: ExperimentFile, algorithms: Collection[str], *, list_is_replaced: bool) -> list[str] | None:
    """Return the two labels of `compare`, or None if there is no such key or --algorithm has left one of them out."""
    if file.compare is None:
        return None
    words = [with_auto_resolved(word, algorithms) for word in file.compare]
    if list_is_replaced and not all(is_among(word, algorithms) for word in words):
        return None
    with at("compare"):
        pair = list(dict.fromkeys(choose(word, algorithms, "listed algorithm") for word in words))
        if len(pair) != 2:
            raise ValueError("expected two different algorithms, the second being the reference")
    return pair
