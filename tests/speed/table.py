"""Tables and the report over 100,000 rows of full size. One run per cell is computed and stored under every seed."""

import tempfile

from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.worker import execute
from runner.storage.recorder import Recorder
from runner.storage.store import Store
from tests.speed.commands import ccpso
from tests.speed.timing import header, row


def fill(out):
    experiment, store = load_experiment("paper-500d", {"seeds": 2500})[0], Store(out, print)
    store.record_experiment(experiment, {})
    (recorder := Recorder(store)).start()
    for cell in experiment.cells:
        record = execute(Job(cell.setting, 0), {})
        for seed in cell.seeds:
            recorder.add(
                cell, Job(cell.setting, seed), record | {"best_value": record["best_value"] * (1 + seed / 1e3)}
            )
    recorder.close(lambda: False)


def main():
    with tempfile.TemporaryDirectory() as out:
        fill(out)
        header("100,000 runs at 500-D", "seconds", "peak MB")
        for command, *options in (("table",), ("table", "--at", "1e5"), ("table", "--target", "1e-8"), ("report",)):
            seen = ccpso(command, out, *options)
            row(" ".join((command, *options)), f"{seen.seconds:.1f}", f"{seen.peak:.0f}")
