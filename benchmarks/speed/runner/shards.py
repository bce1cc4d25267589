"""What the last of 200 shards costs in a grid of 100,000 runs, when the others have finished.

Each of those has stored copies of its cells' first runs, in the file that it would write.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil

from benchmarks.speed.timing import print_header, print_row
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs.computing.worker import execute
from runner.storage.recorder import as_row
from runner.storage.rows.data_files import DatasetWriter, Row
from runner.storage.rows.labelling import study_column
from runner.storage.shards.shard import Shard
from runner.storage.store import Store

_SHARDS = 200
_LAST = Shard(_SHARDS, _SHARDS)
_SAMPLE_SECONDS = 0.05
_COMMON = 'algorithms = ["pso", "cso", "ccpso", "ccpso-rg"]\ndimensions = [10, 20, 30, 40, 50]\nbudget = 200\n'
_GRIDS = {
    "built-in functions": 'functions = ["rosenbrock", "quadric", "ackley", "rastrigin", "griewank"]\nseeds = 1000',
    "a user's function": 'functions = "f"\nseeds = 5000\nfunction.f = { use = "problem.py:cost", bounds = [-1, 1] }',
}


def _fill(file: Path, out: Path) -> None:
    experiment, bundles = load_experiment(file)
    store, study = Store(out, print), study_column(experiment)
    rows: defaultdict[Shard, list[Row]] = defaultdict(list)
    for cell in experiment.cells:
        record = execute(Job(cell.setting, 0), bundles)
        for job in (Job(cell.setting, seed) for seed in cell.seeds):
            rows[Shard.of(job.id, _SHARDS)].append(as_row(cell, job, study) | record)
    for shard in rows.keys() - {_LAST}:
        writer = DatasetWriter(store.folder, "runs", shard)
        while rows[shard]:
            del rows[shard][: writer.append(rows[shard])]


def _cpu_seconds_of_start(file: Path, out: Path, shard: Shard) -> tuple[float, float]:
    """Return the CPU time of the driver and that of Ray, until jobs are under way or the command has ended."""
    command = [sys.executable, "-m", "runner", "run", file, "--out", out, "--workers", "1"]
    log = file.with_suffix(".log")
    seconds: dict[int, float] = {}
    with log.open("w") as messages:
        driver = psutil.Popen([*command, "--shard", f"{shard.number}/{shard.count}"], stderr=messages)
    while driver.poll() is None and " done, " not in log.read_text():
        with contextlib.suppress(psutil.Error):
            seconds |= {each.pid: sum(each.cpu_times()[:2]) for each in (driver, *driver.children(recursive=True))}
        time.sleep(_SAMPLE_SECONDS)
    if driver.wait() != 0:
        raise subprocess.CalledProcessError(driver.returncode, "ccpso run", stderr=log.read_text())
    return seconds.pop(driver.pid), sum(seconds.values())


def main() -> None:
    print_header("100,000 runs on", "the start of", "driver's CPU seconds", "Ray's CPU seconds")
    for name, grid in _GRIDS.items():
        with tempfile.TemporaryDirectory() as folder:
            file, out = Path(folder, "grid.toml"), Path(folder, "out")
            file.write_text(_COMMON + grid)
            Path(folder, "problem.py").write_text("def cost(x):\n    return float(x @ x)\n")
            _fill(file, out)
            cases = {
                "the one shard that prepares a full folder": Shard(1, _SHARDS),
                "the last shard": _LAST,
                "a finished shard, again": Shard(2, _SHARDS),
            }
            for case, shard in cases.items():
                print_row(name, case, *(f"{each:.1f}" for each in _cpu_seconds_of_start(file, out, shard)))
