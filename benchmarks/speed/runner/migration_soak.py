"""Kills the migration of an old results folder a thousand times, while rsync copies it to and from a second folder.

After every kill, our reader must give each run as it did before. Once a migration has ended, so must plain pandas.
"""

import multiprocessing
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from multiprocessing.connection import Connection
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.speed.runner.soak import start_copy
from benchmarks.speed.timing import print_header, print_row
from ccpso import load_results
from runner.storage.format.layout import FORMAT_VERSION, VERSION_KEY
from runner.storage.store import Store

KILLS = 1000
_OLD_FOLDER = Path(__file__).parents[3] / "tests" / "fixtures" / "formats-mixed" / "results"
_KILLS_PER_FOLDER = 4
_COPY_PROBABILITY = 0.3
"""That one folder is copied over the other after a kill."""
_COMPARED = ["run_id", "finished_at", "best_value", "value_at_best_x", "best_x", "trace_best"]


def _migrate(folder: Path, started: Connection | None = None) -> None:
    """Do what the first `ccpso run` into the folder does."""
    store = Store(folder, lambda message: None)
    experiment = store.experiment()
    if started:
        started.send(True)
    store.record_experiment(experiment, {})


def _migrate_for(folder: Path, seconds: float | None) -> float:
    """Migrate in a process that is killed after that time, if any is given. Returns how long it worked."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([_migrate.__module__])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_migrate, args=(folder, sender))
    process.start()
    sender.close()
    receiver.recv()
    started = time.monotonic()
    process.join(seconds)
    process.kill()
    process.join()
    if process.exitcode and process.exitcode > 0:
        sys.exit("a migration failed")
    return time.monotonic() - started


def _rows(runs: pd.DataFrame) -> Counter[str]:
    """Count the runs by a text that has every digit of their `_COMPARED` columns."""
    return Counter(map(repr, pa.Table.from_pandas(runs[_COMPARED], preserve_index=False).to_pylist()))


def _is_half_migrated(folder: Path) -> bool:
    versions = {int(pq.read_schema(path).metadata[VERSION_KEY.encode()]) for path in folder.glob("*/*.parquet")}
    return FORMAT_VERSION in versions and len(versions) > 1


def _copy(source: Path, target: Path) -> None:
    if start_copy(source, target).wait():
        sys.exit("rsync failed")


def _soak_once(scratch: Path, longest_delay: float, rng: random.Random) -> Counter[str]:
    """Migrate two copies of the old folder under kills, pool them, and count what happened."""
    head, laptop = (shutil.copytree(_OLD_FOLDER, scratch / name) for name in ("head", "laptop"))
    current, everything = (_rows(load_results(head, everything=each)) for each in (False, True))
    counts: Counter[str] = Counter()
    for _ in range(_KILLS_PER_FOLDER):
        folder, other = rng.sample([head, laptop], 2)
        _migrate_for(folder, rng.uniform(0, longest_delay))
        counts.update({"kills": 1, "left half migrated": _is_half_migrated(folder)})
        counts["lost or changed"] += (everything - _rows(load_results(folder, everything=True))).total()
        if rng.random() < _COPY_PROBABILITY:
            _copy(folder, other)
            counts["copies"] += 1
    _copy(laptop, head)
    _migrate(head)
    plain = _rows(pd.read_parquet(head / "runs"))
    counts["lost or changed"] += (current - plain).total()
    counts["lost or changed"] += (everything - plain - _rows(pd.read_parquet(head / "earlier"))).total()
    counts["doubled or superseded in runs/"] += (plain - current).total()
    return counts


def main(kills: int = KILLS) -> None:
    rng = random.Random(0)
    counts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        whole_migration = _migrate_for(shutil.copytree(_OLD_FOLDER, Path(scratch, "unbroken")), None)
    while counts["kills"] < kills:
        with tempfile.TemporaryDirectory() as scratch:
            counts.update(_soak_once(Path(scratch), whole_migration, rng))
    faults = ["lost or changed", "doubled or superseded in runs/"]
    columns = ["kills", "left half migrated", "copies", *faults]
    print_header(*columns)
    print_row(*(f"{counts[name]:,}" for name in columns))
    if any(counts[name] for name in faults) or not counts["left half migrated"]:
        sys.exit(f"the soak failed: {dict(counts)}")
