"""`ccpso replay`: run one stored job again in this process, and compare its value with the stored one."""

import contextlib
import json
import platform
import sys
import traceback
from dataclasses import dataclass, replace
from typing import Any

import pyarrow.compute as pc

from algorithms import kernels
from algorithms.callables import environment
from algorithms.registry import ALGORITHMS
from experiments import functions
from experiments.errors import InputError
from experiments.grid import Cell, Job, Setting
from experiments.text.wording import listing
from experiments.user_code.bundle import Bundle
from runner.execution.isolation.threads import thread_variables
from runner.execution.jobs.computing.worker import execute
from runner.outcome import FIRST_SKIPPED, Record
from runner.progress import tell
from runner.storage.format.migration import ARITHMETIC_OF_VERSION_1
from runner.storage.store import Store

_CIRCUMSTANCES = {
    "numpy_version": "NumPy",
    "python_version": "Python",
    "cpu_model": "the CPU",
    "arithmetic": "the arithmetic",
}


@dataclass(frozen=True)
class Replay:
    """A stored run, with all that is needed to do it again."""

    cell: Cell
    job: Job
    bundles: dict[str, Bundle]
    cpus: int
    """Those of its experiment. The number of threads can change how a user's function rounds."""
    stored: dict[str, Any] | None
    """The run's row, or None if it has only ever failed."""


def replay_run(folder: str, run_id: str) -> bool:
    """Print the value beside the stored one, and return whether they are the same. A run's timeout does not apply."""
    replay = find_run(Store(folder, tell), run_id)
    tell(f"Replaying {replay.cell}, seed {replay.job.seed}.")
    try:
        with (
            contextlib.redirect_stdout(sys.stderr),
            kernels.using(_arithmetic(replay.stored)),
            environment.assigned(thread_variables(replay.cpus)),
        ):
            record = execute(replay.job, replay.bundles)
    except (Exception, SystemExit):
        traceback.print_exc()
        return False
    if first := record.get(FIRST_SKIPPED):
        tell(f"{record['nfailed']:,} of {record['evaluations']:,} evaluations failed. The first:\n{first.traceback}")
    if not record["feasible"]:
        tell(f"No point was feasible. The least infeasible violates a constraint by {record['constr_violation']:.3g}.")
    print(f"replayed  {record['value_at_best_x']!r}")
    if replay.stored is None:
        print("stored    nothing: the run had failed; `ccpso run` will try it again")
        return True
    is_same = all(record[column] == replay.stored[column] for column in ("value_at_best_x", "feasible"))
    print(f"stored    {replay.stored['value_at_best_x']!r}")
    print("identical" if is_same else "different")
    if not is_same:
        tell(_possible_causes(replay, record))
    return is_same


def _arithmetic(stored: Record | None) -> str:
    """Return the name of the arithmetic that the run used, so that the replay rounds as it did."""
    if stored is None:
        return kernels.arithmetic
    return stored["arithmetic"] or ARITHMETIC_OF_VERSION_1


def _possible_causes(replay: Replay, record: Record) -> str:
    """Return an explanation of a different value, which names the versions or the CPU if they have changed."""
    then = _circumstances(replay.stored or {})
    now = _circumstances(record)
    differing = [f"{key} was {then[key]} and is {now[key]}" for key in now if key in then and then[key] != now[key]]
    if differing:
        return f"{listing(differing)}. That can change how numbers round, and runs then diverge."
    if replay.job.setting.is_builtin:
        return "The versions and the kind of CPU are the same. Settings of NumPy's or the BLAS's kernels may differ."
    return (
        "The versions and the kind of CPU are the same, so the code depends on something that is not stored with it: "
        "a file that is not listed in `files`, the environment, the time, or random numbers that the run did not seed."
    )


def _circumstances(row: Record) -> dict[str, str]:
    """Return the versions and the CPU that a run recorded, by the names that a message gives them."""
    recorded = {name: row[column] for column, name in _CIRCUMSTANCES.items() if row.get(column)}
    libraries: dict[str, str] = json.loads(row.get("library_versions") or "{}")
    return recorded | libraries


def find_run(store: Store, run_id: str) -> Replay:
    """Return the run or failure whose id starts with `run_id`. Raise if it cannot be replayed here."""
    store.experiment()  # This raises if the folder is no results folder.
    row = _find_row(store, run_id)
    cells = [
        (cell, each.cpus) for each in store.experiments() for cell in each.cells if cell.setting.id == row["setting_id"]
    ]
    # A file may have been renamed since, so the cell must be one that had this run's files.
    cell, cpus = min(cells, key=lambda pair: pair[0].setting.columns["inputs"] != row["inputs"], default=(None, None))
    if cell is None:
        raise InputError(f"{store.folder} has no record of the experiment that run {row['run_id']} belongs to")
    _check_revisions(cell.setting)
    _check_python(cell.setting, row.get("python_version", platform.python_version()))
    setting = _with_bundles_of_run(cell.setting, row)
    bundles = {digest: store.bundle(digest) for digest in setting.bundles}
    return Replay(cell, Job(setting, row["seed"]), bundles, cpus or 1, row if "value_at_best_x" in row else None)


def _find_row(store: Store, run_id: str) -> dict[str, Any]:
    shared_columns = ["run_id", "setting_id", "seed", "inputs"]
    run_columns = [*shared_columns, "value_at_best_x", "feasible", "library_versions", *_CIRCUMSTANCES]
    found: dict[str, dict[str, Any]] = {}
    for dataset, columns in (("failures", shared_columns), ("runs", run_columns)):  # A result replaces a failure.
        table = store.read(dataset, columns)
        matches = table.filter(pc.starts_with(table["run_id"], run_id.strip().lower()))
        found |= {row["run_id"]: row for row in matches.to_pylist()}
    if len(found) != 1:
        problem = f"{len(found):,} runs whose id starts with" if found else "no run"
        raise InputError(f'{store.folder} has {problem} "{run_id}"; ids are in the run_id column and in `ccpso status`')
    return next(iter(found.values()))


def _check_revisions(setting: Setting) -> None:
    algorithm = ALGORITHMS.get(setting.algorithm.use)
    current_revisions = algorithm.revision if algorithm else None, functions.REVISIONS.get(setting.function.source.use)
    for source, current in zip(setting.sources, current_revisions, strict=True):
        if source.is_builtin and source.revision != current:
            raise InputError(
                f"the run used revision {source.revision} of {source.use}, and this ccpso has {current}; "
                "replay it with the version in its ccpso_version column"
            )


def _check_python(setting: Setting, version: str) -> None:
    is_same_minor_version = version.split(".")[:2] == list(platform.python_version_tuple()[:2])
    if any(source.is_live for source in setting.sources) and not is_same_minor_version:
        raise InputError(f"the run's code is stored as bytecode of Python {version}; replay it with that Python")


def _with_bundles_of_run(setting: Setting, row: dict[str, Any]) -> Setting:
    """Return the setting with the code that this run had. Under a pinned revision, that may differ between runs."""
    inputs = json.loads(row["inputs"] or "{}")
    if not inputs:
        return setting
    algorithm = replace(setting.algorithm, bundle=inputs["algorithm"])
    function = replace(setting.function, source=replace(setting.function.source, bundle=inputs["function"]))
    return replace(setting, algorithm=algorithm, function=function)
