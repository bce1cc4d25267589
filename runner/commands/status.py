"""What `ccpso status` and `ccpso run --dry-run` print: the settings, and the state of each cell's runs."""

import math
import shlex
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import pyarrow.compute as pc
from rich.console import Console
from rich.table import Table
from rich.text import Text

from algorithms.problem.statement import PROBLEM_KEYWORDS
from experiments.definition.sweeps import value_text
from experiments.grid import Cell, Experiment, Function, Job
from experiments.text.wording import counted, duration, listing
from runner.planning.plan import StoredRuns, read_stored_runs
from runner.progress import tell
from runner.storage.checkpoints import CheckpointStore
from runner.storage.store import Store

_MOST_ERRORS_PER_CELL = 3
_LONGEST_VALUE = 80
_CONSOLE_WIDTH = 1000
"""So wide that no label or number is ever cut."""


def print_status(folder: str) -> None:
    """Print the counts of each cell, how far long runs have got, and the commonest errors."""
    store = Store(folder, tell)
    experiment = store.experiment()
    stored = read_stored_runs(store, thorough=False)
    print_cells(experiment, stored)
    _print_long_runs(store, experiment, stored)
    _print_remarks(store, experiment, folder)
    for cell in experiment.cells:
        failures = stored.failures(cell).values()
        first_run_id = {error: run_id for run_id, error in reversed(failures)}
        errors = Counter(error for _, error in failures).most_common()
        for error, count in errors[:_MOST_ERRORS_PER_CELL]:
            print(f"\n{cell}: {count:,} x {error}\n    ccpso replay {shlex.quote(folder)} {first_run_id[error]}")
        if len(errors) > _MOST_ERRORS_PER_CELL:
            print(f"\n{cell}: {len(errors) - _MOST_ERRORS_PER_CELL:,} other errors are in {store.folder}/failures")


def print_cells(experiment: Experiment, stored: StoredRuns) -> None:
    """Print each cell's done, failed and missing runs, and their totals."""
    table = Table("function", "dimension", "algorithm", "budget", "done", "failed", "missing", box=None, pad_edge=False)
    for column in table.columns:
        if column.header not in ("function", "algorithm"):
            column.justify = "right"
    totals: Counter[str] = Counter()
    for cell in experiment.cells:
        counts = _run_counts(cell, stored)
        totals.update(counts)
        numbers = [f"{count:,}" for count in (cell.setting.budget, *counts.values())]
        texts = [cell.function, str(cell.setting.dimension), cell.algorithm, *numbers]
        table.add_row(*map(Text, texts), style="red" if counts["failed"] else None)
    Console(width=_CONSOLE_WIDTH).print(table)
    print(f"{experiment.name}: " + ", ".join(f"{count:,} {state}" for state, count in totals.items()))


def print_settings(experiment: Experiment) -> None:
    """Print what each label stands for, with all defaults filled in, and the timeout and the tolerance."""
    descriptions: dict[str, dict[str, set[int]]] = {}
    for cell in experiment.cells:
        description = _describe_algorithm(cell)
        descriptions.setdefault(cell.algorithm, {}).setdefault(description, set()).add(cell.setting.dimension)
    for label, dimensions_by_description in descriptions.items():
        for description, dimensions in dimensions_by_description.items():
            if len(dimensions_by_description) == 1:
                print(f"algorithm {label}: {description}")
            else:
                print(f"algorithm {label}, at {listing([f'{n}-D' for n in sorted(dimensions)])}: {description}")
    functions = {cell.function: cell.setting.function for cell in experiment.cells}
    for label, function in functions.items():
        if label != function.source.use:  # A built-in function under its own name has nothing to add.
            print(f"function {label}: {_describe_function(function)}")
    print("timeout: none" if experiment.timeout is None else f"timeout: {experiment.timeout:g} seconds per run")
    if experiment.cpus or experiment.gpus:
        print(f"per run: cpus = {experiment.cpus or 1}, gpus = {experiment.gpus or 0:g}")
    print("tolerance: none" if experiment.tolerance is None else f"tolerance: {experiment.tolerance:g}")
    print()


def _describe_algorithm(cell: Cell) -> str:
    source = cell.setting.algorithm
    keys: dict[str, Any] = {} if source.use == cell.algorithm else {"use": source.use}
    if source.rule_for:
        keys = {"use": source.rule_for.partition("@")[0], "grouping": source.use}
    if source.restart:
        keys["restart"] = True
    return _assignments(keys, cell.setting.parameters) or "no parameters"


def _describe_function(function: Function) -> str:
    keys: dict[str, Any] = {"make" if function.is_family else "use": function.source.use}
    if function.bounds is not None:
        has_one_pair = all(pair == function.bounds[0] for pair in function.bounds)
        keys["bounds"] = function.bounds[0] if has_one_pair else "a pair per variable"
        keys["vectorized"] = function.vectorized
    if function.optimal_value is not None:
        keys["optimal_value"] = function.optimal_value
    keys |= {name: _abridged(name, value) for name, value in function.keywords.items()}
    described = _assignments(keys)
    parameters = {**function.defaults, **function.parameters}
    if parameters.keys() & set(PROBLEM_KEYWORDS):  # They would be taken for the problem's keywords.
        return f"{described}; its own parameters: {_assignments(parameters)}"
    return _assignments(keys, parameters)


def _abridged(name: str, value: Any) -> Any:
    """Return a problem's keyword as it is, or in words if it is too long to print or would be misread."""
    if name == "timeout":
        return f"{value:g} seconds per evaluation"
    if len(value_text(value)) <= _LONGEST_VALUE:
        return value
    if name in ("integrality", "log_scale"):
        return f"{sum(value):,} of {counted(len(value), 'variable')}"
    if name == "constraints":
        return counted(len(value), "constraint")
    return counted(len(value), "point") if isinstance(value[0], list) else "a number per variable"


def _assignments(*tables: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for table in tables for key, value in table.items())


def _run_counts(cell: Cell, stored: StoredRuns) -> dict[str, int]:
    failed = stored.failures(cell)
    with_result = stored.done.get(cell.setting.id, set())
    seeds = stored.seeds(cell)
    done = sum(seed in with_result and seed not in failed for seed in seeds)
    return {"done": done, "failed": len(failed), "missing": len(seeds) - done - len(failed)}


def _print_remarks(store: Store, experiment: Experiment, folder: str) -> None:
    """Print each cell's runs that ended infeasible, and the failed evaluations of a user's function."""
    table = store.read("runs", ["setting_id", "seed", "run_id", "nfailed", "feasible"])
    notable = table.filter(pc.or_kleene(pc.greater(table["nfailed"], 0), pc.invert(table["feasible"])))
    by_setting: defaultdict[str, dict[int, dict[str, Any]]] = defaultdict(dict)
    for row in notable.to_pylist():
        by_setting[row["setting_id"]][row["seed"]] = row
    for cell in experiment.cells:
        by_seed = by_setting.get(cell.setting.id)
        runs = [by_seed[seed] for seed in cell.seeds if seed in by_seed] if by_seed else []
        if infeasible := sum(not run["feasible"] for run in runs):
            print(f"\n{cell}: {counted(infeasible, 'run')} found no feasible point")
        failing = [run for run in runs if run["nfailed"]]
        if failing and not cell.setting.function.source.is_builtin:
            evaluations = counted(sum(run["nfailed"] for run in failing), "failed evaluation")
            print(f"\n{cell}: {evaluations} in {counted(len(failing), 'run')}")
            print(f"    ccpso replay {shlex.quote(folder)} {failing[0]['run_id']}")


def _print_long_runs(store: Store, experiment: Experiment, stored: StoredRuns) -> None:
    with store.accessing():
        checkpoints = CheckpointStore(store.folder, store.tell)
    with_checkpoint = set(checkpoints.run_ids)
    if not with_checkpoint:  # This spares hashing the id of every missing run.
        return
    for cell in experiment.cells:
        for seed in stored.missing_seeds(cell):
            job = Job(cell.setting, seed)
            latest = checkpoints.latest(job.id) if job.id in with_checkpoint else None
            if latest:
                best = f"best {latest.best:.6g}" if math.isfinite(latest.best) else "no feasible value yet"
                print(
                    f"{cell}, seed {seed}: at {latest.evaluations:,} of {cell.setting.budget:,} evaluations "
                    f"after {duration(latest.seconds)}, {best}"
                )
