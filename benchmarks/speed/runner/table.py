"""Tables and the report over 100,000 rows of full size."""

import tempfile

from benchmarks.speed.commands import run_ccpso
from benchmarks.speed.timing import print_header, print_row
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs.computing.worker import execute
from runner.storage.recorder import Recorder
from runner.storage.store import Store

_SEEDS = 2500
_COMMANDS = [["table"], ["table", "--at", "1e5"], ["table", "--target", "1e-8"], ["report"]]


def _fill(out: str) -> int:
    """Compute one run for each cell, and store it under every seed with a slightly other value. Returns the count."""
    experiment, _ = load_experiment("paper-500d", {"seeds": _SEEDS})
    store = Store(out, print)
    store.record_experiment(experiment, {})
    recorder = Recorder(store)
    recorder.start()
    for cell in experiment.cells:
        record = execute(Job(cell.setting, 0), {})
        assert isinstance(record, dict), record
        for seed in cell.seeds:
            value = record["best_value"] * (1 + seed / 1e3)
            recorder.add(cell, Job(cell.setting, seed), record | {"best_value": value})
    recorder.close(give_up=lambda: False)
    return len(experiment.cells) * _SEEDS


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        runs = _fill(out)
        print_header(f"{runs:,} runs at 500-D", "seconds", "peak MB")
        for command, *options in _COMMANDS:
            usage = run_ccpso(command, out, *options)
            print_row(" ".join([command, *options]), f"{usage.seconds:.1f}", f"{usage.peak_megabytes:.0f}")
