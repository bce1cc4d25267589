"""Kills the store's writer a thousand times, two at once in a folder that no lock guards, while rsync copies it.

A writer notes each seed in a file of receipts once the store has its run. At the end, every run with a receipt must
be there, once and unchanged.
"""

import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import pandas as pd

from benchmarks.speed.timing import print_header, print_row
from ccpso import load_results
from experiments.definition.resolving import load_experiment
from experiments.grid import Experiment, Job
from runner.execution.jobs.computing.worker import execute
from runner.outcome import Record
from runner.storage.recorder import Recorder
from runner.storage.store import Store

KILLS = 300
"""The time grows with their square, since each writer reads the files of all earlier ones."""
_WRITERS = 2
"""At a time."""
_SEEDS_PER_WRITER = 10_000
"""Far more than one can store before it is killed."""
_EARLY_KILL_PROBABILITY = 0.25
"""That the writers of a turn are killed without waiting for them to open the folder."""
_LONGEST_DELAY_SECONDS = 0.03
"""Before each kill."""
_FIRST_TURN_WITH_COPY = 10
"""By then both folders exist."""
_TURNS_PER_COPY = 5


def _write_until_killed(
    folder: Path, experiment: Experiment, record: Record, first_seed: int, ready: Connection
) -> None:
    """Store `record` under one seed after another. A run's value is its seed, so that a changed row shows."""
    (cell,) = experiment.cells
    store = Store(folder, lambda message: None)
    store.record_experiment(experiment, {})
    recorder = Recorder(store)
    recorder.start()
    receipts = os.open(folder.parent / "receipts", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    ready.send(True)
    for seed in range(first_seed, first_seed + _SEEDS_PER_WRITER):
        recorder.add(cell, Job(cell.setting, seed), record | {"best_value": float(seed)})
        recorder.save_now()
        if not recorder.has_unsaved:
            os.write(receipts, f"{seed}\n".encode())


def start_copy(source: Path, target: Path) -> subprocess.Popen[bytes]:
    """Start the command that the manual gives for pooling folders."""
    return subprocess.Popen(["rsync", "-au", "--exclude=.*", f"{source}/", f"{target}/"])


def _kill_writers(folders: list[Path], experiment: Experiment, record: Record, kills: int) -> int:
    """Start and kill all the writers, copying between the folders now and then. Returns the number of copies."""
    rng = random.Random(0)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    copies: list[subprocess.Popen[bytes]] = []
    for turn in range(kills // _WRITERS):
        folder = rng.choice(folders)
        receiver, sender = context.Pipe(duplex=False)
        writers = []
        for number in range(turn * _WRITERS, (turn + 1) * _WRITERS):
            arguments = folder, experiment, record, number * _SEEDS_PER_WRITER, sender
            writers.append(context.Process(target=_write_until_killed, args=arguments))
        for writer in writers:
            writer.start()
        sender.close()  # So that writers which fail at their start end the soak, instead of hanging it.
        if rng.random() >= _EARLY_KILL_PROBABILITY:
            for _ in writers:
                receiver.recv()
        is_copying = bool(copies) and copies[-1].poll() is None
        if turn >= _FIRST_TURN_WITH_COPY and turn % _TURNS_PER_COPY == 0 and not is_copying:
            copies.append(start_copy(*rng.sample(folders, 2)))
        for writer in writers:
            time.sleep(rng.uniform(0, _LONGEST_DELAY_SECONDS))
            writer.kill()
        for writer in writers:
            writer.join()
    if any(copy.wait() for copy in copies):
        sys.exit("rsync failed")
    return len(copies)


def _count_faults(folder: Path, saved_seeds: set[int], record: Record) -> dict[str, int]:
    ours = load_results(folder, ["best_value"], everything=True)
    # Unlike our reader, pandas would show a doubled row. Seeds that the experiment does not list are earlier runs.
    rows = pd.concat(pd.read_parquet(folder / name) for name in ("runs", "earlier") if (folder / name).exists())
    wrong_values = (rows["best_value"] != rows["seed"]).sum()
    wrong_points = sum((x != record["best_x"]).any() for x in rows["best_x"])
    return {
        "lost": len(saved_seeds - set(ours["seed"])),
        "doubled": int((rows["run_id"].value_counts() > 1).sum()),
        "changed": int(wrong_values + wrong_points),
    }


def main(kills: int = KILLS) -> None:
    experiment, _ = load_experiment("quick", {"algorithms": "pso", "functions": "ackley", "budget": 50})
    record = execute(Job(experiment.cells[0].setting, 0), {})
    assert isinstance(record, dict), record
    with tempfile.TemporaryDirectory() as scratch:
        head, laptop = Path(scratch, "head"), Path(scratch, "laptop")
        copies = _kill_writers([head, laptop], experiment, record, kills)
        if start_copy(laptop, head).wait():
            sys.exit("rsync failed")
        Store(head, lambda message: None).record_experiment(experiment, {})  # As the manual says, after pooling.
        saved_seeds = set(map(int, Path(scratch, "receipts").read_text().split()))
        faults = _count_faults(head, saved_seeds, record)
    print_header("kills", "copies", "saved runs", *faults)
    print_row(f"{kills:,}", copies, f"{len(saved_seeds):,}", *faults.values())
    if any(faults.values()) or not saved_seeds:
        sys.exit(f"the soak failed: of {len(saved_seeds)} saved runs, {faults}")
