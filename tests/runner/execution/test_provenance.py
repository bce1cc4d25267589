"""What a worker says about itself."""

import importlib.metadata
import platform
import runpy

import pandas as pd

from runner.execution import provenance
from runner.execution.jobs.computing.worker import attempt
from tests.experiments.user_code.test_files import experiment, job
from tests.support import fill


def test_a_worker_with_another_scipy_has_another_build_for_which_it_is_refused(monkeypatch):
    assert runpy.run_path(provenance.__file__)["BUILD"] == provenance.BUILD
    monkeypatch.setattr(importlib.metadata, "version", {"scipy": "0.9"}.get)
    other = runpy.run_path(provenance.__file__)["BUILD"]
    assert other != provenance.BUILD and "SciPy 0.9" in other


def test_the_worker_column_tells_machines_apart_without_naming_them(monkeypatch):
    machines = []
    for host in ("lab-node-1", "lab-node-2", "lab-node-1"):
        monkeypatch.setattr(platform, "node", lambda host=host: host)
        machines.append(provenance.provenance.__wrapped__()["worker"])
    assert machines[0] == machines[2] != machines[1] and "lab" not in "".join(machines)


def test_a_failure_names_neither_the_workers_machine_nor_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "node", lambda: "lab-node-1")
    problem = "import platform\ndef cost(x):\n    raise OSError(f'no licence on {platform.node()} for {__file__}')"
    file = experiment(tmp_path / "mine", problem_py=problem)
    assert "no licence on HOST" in attempt(*job(file)).error
    failure = pd.read_parquet(fill(file, tmp_path / "out") / "failures").iloc[0]
    assert failure["error"] == "OSError: no licence on HOST for .../problem.py"
    assert 'File ".../problem.py", line 3' in failure["traceback"] and '"/' not in failure["traceback"]
