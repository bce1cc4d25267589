"""A real Ray cluster on loopback, each node in a process group of its own."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from experiments import InputError
from experiments.bundle import OUR_PACKAGES
from runner.connection import choose_address
from tests.support import ROOT, ccpso, computed_here, free_port, gated_experiment, start, stored, values_of, wait_for


class Cluster:
    def __init__(self, scratch):
        self.env = {"RAY_TMPDIR": scratch, "RAY_AUTH_TOKEN": "0123456789abcdef" * 4}
        self.env |= {"RAY_health_check_period_ms": "1000", "RAY_health_check_initial_delay_ms": "1000"}
        self.address, self.nodes = f"127.0.0.1:{free_port()}", []
        self._start("--head", f"--port={self.address.partition(':')[2]}", "--num-cpus=0", "--include-dashboard=false")

    def add(self, **env):
        return self._start(f"--address={self.address}", "--num-cpus=1", **env)

    def _start(self, *options, **env):
        log = Path(self.env["RAY_TMPDIR"], f"node{len(self.nodes)}.log")
        command = [Path(sys.executable).parent / "ray", "start", "--block", "--disable-usage-stats", *options]
        command += [
            "--object-store-memory=100000000",
            "--memory=4000000000",
            "--min-worker-port=0",
            "--max-worker-port=0",
        ]
        with log.open("w") as file:
            environment = os.environ | self.env | env | {"PYTHONUNBUFFERED": "1"}
            node = subprocess.Popen(
                command, env=environment, cwd=log.parent, stdout=file, stderr=file, start_new_session=True
            )
        self.nodes.append(node)
        wait_for(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None)
        assert node.poll() is None, log.read_text()
        return node

    def kill(self, node):
        if node.poll() is None:
            for process in [psutil.Process(node.pid), *psutil.Process(node.pid).children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.send_signal(signal.SIGKILL)
            node.wait()


@pytest.fixture
def cluster():
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:  # Sockets need a short path.
        cluster = Cluster(scratch)
        yield cluster
        for node in cluster.nodes:
            cluster.kill(node)


def test_the_driver_waits_for_workers_refuses_a_different_one_and_survives_a_lost_one(cluster, tmp_path):
    file, log = gated_experiment(tmp_path, seeds=12, free=4), tmp_path / "log"
    driver = start("run", file, "--out", "out", "--address", "auto", cwd=tmp_path, env=cluster.env)
    wait_for(lambda: "waiting for workers (0 nodes, 0 CPUs)" in log.read_text())
    doomed, survivor = cluster.add(), cluster.add()
    wait_for(lambda: "2 nodes, 2 CPUs" in log.read_text() and len(list(tmp_path.glob("waiting-*"))) == 2)

    for package in OUR_PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / "other" / package)
    with (tmp_path / "other" / "algorithms" / "pso.py").open("a") as source:
        source.write("# changed\n")
    cluster.add(PYTHONPATH=str(tmp_path / "other"))
    wait_for(lambda: "Refused: the worker at" in log.read_text())

    cluster.kill(doomed)
    (tmp_path / "open").touch()
    assert driver.wait(120) == 0, log.read_text()
    assert values_of(stored(tmp_path / "out")) == computed_here(file)

    cluster.kill(survivor)
    environment = cluster.env | {"RAY_ADDRESS": cluster.address}
    refused = ccpso("run", file, "--out", tmp_path / "out", "--seeds", 20, env=environment, status=1)
    assert "RAY_ADDRESS is set" in refused.stderr and "Install the same on every machine" in refused.stderr
    assert len(stored(tmp_path / "out")) == 12


def test_on_the_head_of_a_launched_cluster_the_cluster_is_the_default(tmp_path, monkeypatch):
    assert choose_address(None, None)[0] is None
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ray_bootstrap_config.yaml").write_text('{"cluster_name": "ccpso"}')
    assert choose_address(None, None)[0] == "auto"
    assert choose_address(2, None)[0] is None
    with pytest.raises(InputError, match="give one of them"):
        choose_address(2, "auto")


def test_a_cluster_that_is_not_there_is_bad_input(tmp_path):
    done = ccpso("run", "quick", "--address", "auto", cwd=tmp_path, env={"RAY_TMPDIR": str(tmp_path)}, status=2)
    assert "cannot join the Ray cluster at auto" in done.stderr
