"""Running one stored job again, in this process."""

import contextlib
import sys
import traceback
from dataclasses import dataclass
from typing import Any

import pyarrow.compute as pc

from algorithms.registry import ALGORITHMS
from experiments import functions
from experiments.errors import InputError
from experiments.grid import Cell, Job
from experiments.user_code.bundle import Bundle
from runner.execution.worker import execute
from runner.progress import tell
from runner.storage.store import Store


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
        with contextlib.redirect_stdout(sys.stderr):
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
        then, now = (f"NumPy {row['numpy_version']} on {row['cpu_model']}" for row in (replay.stored, record))
        tell(f"Stored with {then}; replayed with {now}. Another NumPy or CPU may round differently, and so diverge.")
    return same


def find_run(store: Store, run_id: str) -> Replay:
    """`run_id` may be the start of an id."""
    store.experiment()
    key = ["run_id", "setting_id", "seed"]
    found: dict[str, dict[str, Any]] = {}
    for dataset, columns in (("failures", key), ("runs", [*key, "best_value", "numpy_version", "cpu_model"])):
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
    bundles = {digest: store.bundle(digest) for digest in cell.setting.bundles}
    return Replay(cell, Job(cell.setting, row["seed"]), bundles, row if "best_value" in row else None)
