"""Taking a released commit from the repository's history, and running `probe.py` on it or on the working tree."""

import atexit
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pytest

WORKING_TREE = Path(__file__).parents[2]
FIRST, SECOND, THIRD = "1d444a4", "b6b060c", "484141f"
PACKAGES = ("algorithms", "ccpso", "experiments", "runner")


@cache
def released(commit):
    """A temporary folder that holds the commit's packages. Skips the test if the history lacks the commit."""
    try:
        present = _git("ls-tree", "--name-only", commit).decode().split()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and the released commit {commit} in the repository's history")
    folder = Path(tempfile.mkdtemp(prefix=f"ccpso-{commit}-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = _git("archive", commit, *(name for name in PACKAGES if name in present))
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def _git(*arguments):
    command = ["git", "-c", f"safe.directory={WORKING_TREE}", "-C", WORKING_TREE, *arguments]
    return subprocess.run(command, capture_output=True, check=True).stdout


@cache
def probe(tree, subject, *arguments):
    """What the function `subject` of probe.py returns, in a new process that imports the packages in `tree`."""
    command = [sys.executable, Path(__file__).with_name("probe.py"), subject, *arguments]
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # So that a release is compiled only once.
    with tempfile.TemporaryDirectory() as empty:
        done = subprocess.run(command, cwd=empty, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout.splitlines()[-1])
    assert Path(answer["tree"]) == tree.resolve(), "the probe imported another copy of the project"
    return answer["cases"]


def differences(then, now):
    """For each case of a release whose outcome is another today, the fields that differ."""
    assert then, "the release gave nothing to compare"
    changed = {
        case: [field for field, value in fields.items() if now.get(case, {}).get(field) != value]
        for case, fields in then.items()
    }
    return {case: fields for case, fields in changed.items() if fields}
