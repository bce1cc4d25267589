"""Measuring the `ccpso` command from outside, and unpacking a release's code."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil

LAST_RELEASE = "484141f"
_SAMPLE_SECONDS = 0.2


@dataclass
class Usage:
    """What one command took."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    """Of the command's own process, without its workers."""
    peak_megabytes: float = 0.0
    worker_peak_megabytes: float = 0.0


@contextlib.contextmanager
def released_code(commit: str) -> Iterator[str]:
    """Yield a temporary folder with the code of a release, to be given to `environment_of`."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "algorithms", "ccpso", "experiments", "runner"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def environment_of(code: str | None) -> dict[str, str] | None:
    """Return the environment in which a subprocess imports the packages in the folder `code`, or today's for None."""
    return os.environ | {"PYTHONPATH": code} if code else None


def run_ccpso(*arguments: object) -> Usage:
    """Run the command, and sample its time and memory until it ends."""
    command = [sys.executable, "-m", "runner", *map(str, arguments)]
    usage = Usage()
    started = time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):  # A process has just ended.
                _sample(process, usage)
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(_SAMPLE_SECONDS)
    if process.returncode != 0:
        raise subprocess.CalledProcessError(process.returncode, command)
    usage.seconds = time.perf_counter() - started
    return usage


def _sample(process: psutil.Process, usage: Usage) -> None:
    usage.peak_megabytes = _peak_megabytes(process)
    times = process.cpu_times()
    usage.cpu_seconds = times.user + times.system
    for child in process.children(recursive=True):
        if child.name().startswith("ray::ccpso"):
            usage.worker_peak_megabytes = max(usage.worker_peak_megabytes, _peak_megabytes(child))


def _peak_megabytes(process: psutil.Process) -> float:
    kilobytes = Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
    return int(kilobytes) / 1000


def seconds_inside_runs(out: str) -> float:
    """Return the sum of the seconds of all runs in a results folder."""
    return float(pd.read_parquet(Path(out, "runs"), columns=["seconds"])["seconds"].sum())


def seconds_spanned_by_runs(out: str) -> float:
    """Return the seconds from the first run's start to the last one's end, which leaves out the start of Ray."""
    runs = pd.read_parquet(Path(out, "runs"), columns=["seconds", "finished_at"])
    starts = runs["finished_at"] - pd.to_timedelta(runs["seconds"], "s")
    return float((runs["finished_at"].max() - starts.min()).total_seconds())
