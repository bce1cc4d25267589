"""Measuring the real command."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil


def ccpso(*arguments):
    """Wall seconds, the command's own CPU seconds and peak megabytes, and its workers' peak."""
    command = [Path(sys.executable).parent / "ccpso", *map(str, arguments)]
    started, seen = time.perf_counter(), SimpleNamespace(peak=0, worker_peak=0, cpu=0)
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                seen.peak, seen.cpu = peak_megabytes(process), sum(process.cpu_times()[:2])
                for child in process.children(recursive=True):
                    if child.name().startswith("ray::ccpso"):
                        seen.worker_peak = max(seen.worker_peak, peak_megabytes(child))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.2)
    assert process.returncode == 0, command
    seen.seconds = time.perf_counter() - started
    return seen


def peak_megabytes(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1000


def busy_seconds(folder):
    """The time spent inside runs, and the span from the first one's start to the last one's end."""
    runs = pd.read_parquet(Path(folder, "runs"), columns=["seconds", "finished_at"])
    first = (runs["finished_at"] - pd.to_timedelta(runs["seconds"], "s")).min()
    return runs["seconds"].sum(), (runs["finished_at"].max() - first).total_seconds()
