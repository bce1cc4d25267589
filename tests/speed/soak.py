"""Kills the store's writer a thousand times, two at once in one folder that no lock guards, while it is copied."""

import multiprocessing
import os
import random
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import pandas as pd

from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner import load_results
from runner.execution.worker import execute
from runner.storage.recorder import Recorder
from runner.storage.store import Store
from tests.speed.timing import header, row

KILLS = 1000
COPY = ["rsync", "-au", "--exclude=.*"]


def write(folder, experiment, record, first_seed, begun):
    """A run's value is its seed. Each seed is noted in a file once the store has it."""
    store, (cell,) = Store(folder, print), experiment.cells
    store.record_experiment(experiment, {})
    (recorder := Recorder(store)).start()
    receipts = os.open(folder.parent / "receipts", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    begun.send(True)
    for seed in range(first_seed, first_seed + 10_000):
        recorder.add(cell, Job(cell.setting, seed), record | {"best_value": float(seed)})
        recorder.save_now()
        if not recorder.has_unsaved:
            os.write(receipts, f"{seed}\n".encode())


def main():
    experiment = load_experiment("quick", {"algorithms": "pso", "functions": "ackley", "budget": 50})[0]
    record, chance = execute(Job(experiment.cells[0].setting, 0), {}), random.Random(0)
    context, copies = multiprocessing.get_context("forkserver"), []
    context.set_forkserver_preload([__name__])
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, "head"), Path(scratch, "laptop")]
        for turn in range(KILLS // 2):
            folder, (heard, begun) = chance.choice(folders), context.Pipe(duplex=False)
            writers = [
                context.Process(target=write, args=(folder, experiment, record, 10_000 * (2 * turn + at), begun))
                for at in (0, 1)
            ]
            for writer in writers:
                writer.start()
            for _ in range(chance.choice([0, 2, 2, 2])):  # Sometimes while they start.
                heard.recv()
            if turn > 9 and turn % 5 == 0 and all(each.poll() is not None for each in copies[-1:]):
                copies.append(subprocess.Popen([*COPY, *(f"{each}/" for each in chance.sample(folders, 2))]))
            for writer in writers:
                time.sleep(chance.uniform(0, 0.03))
                writer.kill()
            for writer in writers:
                writer.join()
        assert not any(each.wait() for each in copies)
        subprocess.run([*COPY, f"{folders[1]}/", f"{folders[0]}/"], check=True)
        saved = set(map(int, Path(scratch, "receipts").read_text().split()))
        ours, plain = load_results(folders[0], ["best_value"], everything=True), pd.read_parquet(folders[0] / "runs")
    faults = {
        "lost": len(saved - set(ours["seed"])),
        "doubled": sum(count > 1 for count in Counter(plain["run_id"]).values()),
        "changed": int((plain["best_value"] != plain["seed"]).sum())
        + sum((x != record["best_x"]).any() for x in plain["best_x"]),
    }
    header("kills", "copies", "saved runs", *faults)
    row(f"{KILLS:,}", len(copies), f"{len(saved):,}", *faults.values())
    assert not any(faults.values()), faults
