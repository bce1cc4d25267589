"""The pilot's estimates beside whole runs. A random sample of each experiment's runs stands for all of them."""

import os
import re
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.speed.timing import print_header, print_row
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs.computing.worker import execute
from runner.storage.recorder import as_row
from runner.storage.rows.data_files import encoded_size

_SAMPLED_RUNS = {
    "quick": 40,
    "paper": 40,
    "rivals": 40,
    "centre-bias": 40,
    "decc-published": 12,
    "applied": 30,
    "bbob": 60,
    "bbob-largescale": 30,
    "cec2017": 12,
    "cec2022": 12,
}
if "CCPSO_CEC2013_DATA" in os.environ:
    _SAMPLED_RUNS["cec2013"] = 12


def _pilot(name: str) -> tuple[float, float]:
    """Return the estimated CPU hours and MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "ccpso",
            "run",
            name,
            "--dry-run",
            "--pilot",
            "--out",
            folder,
            "--workers",
            "1",
        ]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    found = re.search(r"about (\S+) CPU hours and (\S+) MB", printed.replace(",", ""))
    assert found, printed
    return float(found[1]), float(found[2])


def _sampled(name: str, count: int) -> tuple[float, float, float]:
    """Return the CPU hours with their standard error, and the MB."""
    experiment, bundles = load_experiment(name)
    jobs = [(cell, Job(cell.setting, seed)) for cell in experiment.cells for seed in cell.seeds]
    hours, rows = [], []
    for index in np.random.default_rng(0).choice(len(jobs), count, replace=False):
        cell, job = jobs[index]
        started = time.process_time()
        rows.append(as_row(cell, job, "") | execute(job, bundles))
        hours.append((time.process_time() - started) / 3600 * len(jobs))
    megabytes = (encoded_size(rows) - encoded_size(rows[:1])) / (count - 1) * len(jobs) / 1e6
    return float(np.mean(hours)), float(np.std(hours, ddof=1) / count**0.5), megabytes


def main(names: list[str] | None = None) -> None:
    print_header("experiment", "pilot's CPU hours", "measured", "pilot's MB", "measured", "runs measured")
    for name in names or _SAMPLED_RUNS:
        count = _SAMPLED_RUNS[name]
        hours, megabytes = _pilot(name)
        real_hours, error, real_megabytes = _sampled(name, count)
        print_row(
            name,
            f"{hours:g}",
            f"{real_hours:.2g} ± {float(f'{error:.1g}'):g}",
            f"{megabytes:g}",
            f"{real_megabytes:.2g}",
            count,
        )
