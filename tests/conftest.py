"""Keeps the whole suite off the network and out of the real home folder, and makes property tests repeatable."""

import gc
import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from runner.commands.cli import call
from tests import support

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    gc.set_threshold(50_000)  # With this many libraries loaded, collecting at Python's pace takes a tenth of the time.
    # A shell starts a background job with SIGINT ignored, and child processes inherit that. They inherit no handler.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    home = tempfile.mkdtemp(prefix="ccpso-home-")
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    # A Ray head asks cloud metadata addresses where it is running, unless this file exists.
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    for name in list(os.environ):
        if name.startswith(("AWS_", "RAY_", "CCPSO_", "SLURM_", "XDG_STATE")):
            del os.environ[name]
    os.environ.update(
        HOME=home,
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="off",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        AWS_EC2_METADATA_DISABLED="true",
        OMP_NUM_THREADS="1",
    )


def pytest_collection_modifyitems(items):
    """Files that start Ray spend much of their time waiting. They are spread among the others, and end before them."""
    words = ("test_faults", "test_tutorial", "cluster/", "test_long_runs", "test_docs", "test_resuming", "execution/")
    words += ("test_notebook", "test_callers_state", "test_shards", "test_workspace")
    files = dict.fromkeys(item.path.as_posix() for item in items)
    waiting = dict.fromkeys(file for word in words for file in files if word in file)
    others = [file for file in files if file not in waiting]
    places = {file: at / len(others) for at, file in enumerate(others)}
    places |= {file: 0.7 * at / len(waiting) for at, file in enumerate(waiting)}
    items.sort(key=lambda item: (places[item.path.as_posix()], item.path))


@pytest.fixture(autouse=True)
def _end_started_processes():
    yield
    while support.started:
        support.started.pop().kill()


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """The command line inside this process, in an empty folder, for whatever does not start Ray."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        returned = call([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """For a report whose pictures the test does not look at. They are composed, but their files are empty."""
    monkeypatch.setattr("experiments.analysis.report.render", lambda figure, kind: b"")
