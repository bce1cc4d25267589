"""What is read from Slurm's variables. tests/cluster/slurm/ has real Slurm set them."""

import os

import pytest

from algorithms import machine
from runner.execution.connecting.connection import choose_address


@pytest.fixture
def slurm(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(machine, "_limits", lambda *_: [])
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return lambda variables: [monkeypatch.setenv(f"SLURM_{name}", str(value)) for name, value in variables.items()]


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, 64),
        ({"CPUS_ON_NODE": 1}, 1),
        ({"CPUS_PER_TASK": 8}, 8),
        ({"CPUS_PER_TASK": 4, "CPUS_ON_NODE": 64}, 4),
        ({"CPUS_PER_TASK": 2, "NTASKS": 4, "CPUS_ON_NODE": 8}, 8),
        ({"CPUS_PER_TASK": 2, "NTASKS": 8, "CPUS_ON_NODE": 6}, 6),
        ({"CPUS_PER_TASK": 2, "NTASKS": 4, "STEP_NUM_TASKS": 4, "CPUS_ON_NODE": 8}, 2),
        ({"NTASKS": 4, "STEP_NUM_TASKS": 4, "CPUS_ON_NODE": 4}, 1),
        ({"CPUS_ON_NODE": 128}, 64),
        ({"CPUS_PER_TASK": ""}, 64),
    ],
)
def test_a_process_keeps_to_its_share_of_the_jobs_cpus(variables, cores, slurm):
    slurm(variables)
    assert machine.usable_cores() == cores


def test_further_nodes_are_said_to_go_unused_unless_ray_or_srun_spans_them(slurm):
    slurm({"JOB_NUM_NODES": 3})
    assert "has given this job 3 nodes" in choose_address(None, None)[1]
    assert choose_address(None, "head:6379") == ("head:6379", "")
    slurm({"STEP_NUM_NODES": 3})
    assert choose_address(None, None) == (None, "")
