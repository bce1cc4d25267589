"""Measuring the real command."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil

RELEASE = "1d444a4"


@contextlib.contextmanager
def release():
    """A folder with the code of the first release. `python -m` in it runs that code."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "algorithms", "experiments", "runner"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        # Ray puts the driver's folder last; this puts it before today's code in the workers too.
        Path(folder, "sitecustomize.py").write_text(f"import sys; sys.path.insert(0, {folder + '/.'!r})")
        yield folder


def environment_of(code):
    return os.environ | {"PYTHONPATH": code} if code else None


def ccpso(*arguments, code=None):
    """Wall seconds, the command's own CPU seconds and peak megabytes, and its workers' peak."""
    command = [sys.executable, "-m", "runner", *map(str, arguments)]
    started, seen = time.perf_counter(), SimpleNamespace(peak=0, worker_peak=0, cpu=0)
    with psutil.Popen(
        command, cwd=code, env=environment_of(code), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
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
