"""Running one stored job again, in this process."""

import contextlib
import json
import platform
import sys
import traceback
from dataclasses import dataclass, replace
from typing import Any

import pyarrow.compute as pc

from algorithms import kernels
from algorithms.registry import ALGORITHMS
from experiments import functions
from experiments.errors import InputError
from experiments.grid import Cell, Job
from experiments.user_code.bundle import Bundle
from experiments.wording import listing
from runner.execution.worker import execute
from runner.outcome import Record
from runner.progress import tell
from runner.storage.store import Store

_CIRCUMSTANCES = {
    "numpy_version": "NumPy",
    "python_version": "Python",
    "cpu_model": "the CPU",
    "arithmetic": "the arithmetic",
}


@dataclass(frozen=True)
class Replay:
    cell: Cell
    job: Job
    bundles: dict[str, Bundle]
    stored: dict[str, Any] | None
    """The run's row, or None if it has only ever failed."""


def replay_run(folder: str, run_id: str) -> bool:
    """Print the value beside the stored one, and return whether they are the same. No timeout applies."""
    replay = find_run(Store(folder, tell), run_id)
    tell(f"Replaying {replay.cell}, seed {replay.job.seed}.")
    try:
        with contextlib.redirect_stdout(sys.stderr), kernels.using(_arithmetic(replay.stored)):
            record = execute(replay.job, replay.bundles)
    except (Exception, SystemExit):
        traceback.print_exc()
        return False
    print(f"replayed  {record['best_value']!r}")
    if replay.stored is None:
        print("stored    nothing: the run had failed; `ccpso run` will try it again")
        return True
    same = bool(record["best_value"] == replay.stored["best_value"])
    print(f"stored    {replay.stored['best_value']!r}\n{'identical' if same else 'different'}")
    if not same:
        tell(_causes(replay, record))
    return same


def _arithmetic(stored: Record | None) -> str:
    return kernels.arithmetic if stored is None else stored["arithmetic"] or kernels.ARITHMETIC_OF_FORMAT_1


def _causes(replay: Replay, record: Record) -> str:
    """Only what differs is named."""
    then, now = (_circumstances(row) for row in (replay.stored or {}, record))
    if differing := [f"{key} was {then[key]} and is {now[key]}" for key in now if then.get(key, now[key]) != now[key]]:
        return f"{listing(differing)}. That can change how numbers round, and runs then diverge."
    if replay.job.setting.is_builtin:
        return "The versions and the kind of CPU are the same. Settings of NumPy's or the BLAS's kernels may differ."
    return (
        "The versions and the kind of CPU are the same, so the code depends on something that is not stored with it: "
        "a file that is not listed in `files`, the environment, the time, or random numbers that the run did not seed."
    )


def _circumstances(row: Record) -> dict[str, str]:
    known = {name: row.get(column) for column, name in _CIRCUMSTANCES.items()}
    return {
        **{name: value for name, value in known.items() if value},
        **json.loads(row.get("library_versions") or "{}"),
    }


def find_run(store: Store, run_id: str) -> Replay:
    """`run_id` may be the start of an id."""
    store.experiment()
    key = ["run_id", "setting_id", "seed", "inputs"]
    found: dict[str, dict[str, Any]] = {}
    for dataset, columns in (("failures", key), ("runs", [*key, "best_value", "library_versions", *_CIRCUMSTANCES])):
        table = store.read(dataset, columns)
        matches = table.filter(pc.starts_with(table["run_id"], run_id.strip().lower()))
        found |= {row["run_id"]: row for row in matches.to_pylist()}
    if len(found) != 1:
        problem = f"{len(found):,} runs whose id starts with" if found else "no run"
        raise InputError(f'{store.folder} has {problem} "{run_id}"; ids are in the run_id column and in `ccpso status`')
    (row,) = found.values()
    cells = (cell for experiment in store.experiments() for cell in experiment.cells)
    if (cell := next((cell for cell in cells if cell.setting.id == row["setting_id"]), None)) is None:
        raise InputError(f"{store.folder} has no record of the experiment that run {row['run_id']} belongs to")

    algorithm, function = cell.setting.algorithm, cell.setting.function.source
    for source, current in (
        (algorithm, getattr(ALGORITHMS.get(algorithm.use), "revision", None)),
        (function, functions.REVISION),
    ):
        if source.is_builtin and source.revision != current:
            raise InputError(
                f"the run used revision {source.revision} of {source.use}, and this ccpso has {current}; "
                "replay it with the version in its ccpso_version column"
            )
    python = row.get("python_version", platform.python_version())
    if (algorithm.is_live or function.is_live) and python.split(".")[:2] != list(platform.python_version_tuple()[:2]):
        raise InputError(f"the run's code is stored as bytecode of Python {python}; replay it with that Python")
    setting = cell.setting
    if inputs := json.loads(row["inputs"] or "{}"):  # Under a pinned revision, each run may have had other code.
        own = replace(setting.function, source=replace(function, bundle=inputs["function"]))
        setting = replace(setting, algorithm=replace(algorithm, bundle=inputs["algorithm"]), function=own)
    bundles = {digest: store.bundle(digest) for digest in setting.bundles}
    return Replay(cell, Job(setting, row["seed"]), bundles, row if "best_value" in row else None)
