"""A real Ray cluster on loopback."""

import shutil

import pytest

from algorithms.callables.ownership import OUR_PACKAGES
from ccpso import InputError
from runner.execution.connecting.connection import choose_address
from tests import support
from tests.cluster import one_search
from tests.cluster.loopback import loopback_cluster
from tests.support import HANG, ROOT, ccpso, computed_here, fill, gated_experiment, start, stored, values_of, wait_for


@pytest.fixture
def cluster():
    with loopback_cluster() as cluster:
        yield cluster


def test_the_driver_waits_for_workers_refuses_a_different_one_and_survives_a_lost_one(cluster, tmp_path):
    file, log = gated_experiment(tmp_path, seeds=12, free=4), tmp_path / "log"
    driver = start("run", file, "--out", "out", "--address", "auto", cwd=tmp_path, env=cluster.env)
    wait_for(lambda: "waiting for workers (0 nodes, 0 CPUs)" in log.read_text())
    cluster.order("add")
    cluster.order("add")
    wait_for(lambda: "2 nodes, 2 CPUs" in log.read_text() and len(list(tmp_path.glob("waiting-*"))) == 2)

    for package in OUR_PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / "other" / package)
    with (tmp_path / "other" / "algorithms" / "methods" / "pso.py").open("a") as source:
        source.write("# changed\n")
    cluster.order(f"add {tmp_path}/other")
    wait_for(lambda: "Refused: the worker at" in log.read_text())

    cluster.order("kill 0")
    (tmp_path / "open").touch()
    assert driver.wait(HANG) == 0, log.read_text()
    assert values_of(stored(tmp_path / "out")) == computed_here(file)

    cluster.order("kill 1")
    environment = cluster.env | {"RAY_ADDRESS": cluster.address}
    refused = ccpso("run", file, "--out", tmp_path / "out", "--seeds", 20, env=environment, status=1)
    assert "RAY_ADDRESS is set" in refused.stderr and "Install the same on every machine" in refused.stderr
    assert len(stored(tmp_path / "out")) == 12


def test_one_search_uses_nodes_that_join_and_survives_a_killed_node_and_a_killed_driver(cluster, tmp_path):
    script = support.write(tmp_path, script_py=one_search.SCRIPT, model_py=one_search.MODEL)
    first, second = nodes = [cluster.scratch / f"node-{number}" for number in range(2)]

    driver = one_search.Driver(script, cluster)
    wait_for(lambda: "waiting for workers" in driver.log.read_text())
    assert "size: 1" in driver.log.read_text()
    cluster.order("add")
    on_lost_node, lost_point = driver.waiting_call(first, 11)
    cluster.order("add")
    driver.waiting_call(second, 2)
    cluster.order("kill 0")
    # The first of a batch, so all before it is logged.
    of_killed_driver, unfinished_point = driver.waiting_call(second, 15)
    assert len({pid for pid, _ in one_search.calls(second)}) == 1
    driver.process.kill()
    wait_for(lambda: not support.is_alive(on_lost_node) and not support.is_alive(of_killed_driver))

    one_search.allow(second, 999)
    printed = one_search.Driver(script, cluster).printed()
    one_search.check(printed, nodes, running=[lost_point, unfinished_point])


def test_on_the_head_of_a_launched_cluster_the_cluster_is_the_default(tmp_path, monkeypatch):
    assert choose_address(None, None)[0] is None
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ray_bootstrap_config.yaml").write_text('{"cluster_name": "ccpso"}')
    assert choose_address(None, None)[0] == "auto"
    assert choose_address(2, None)[0] is None
    with pytest.raises(InputError, match="give one of them"):
        choose_address(2, "auto")


def test_a_cluster_that_is_not_there_is_bad_input(tmp_path):
    out = fill("quick", tmp_path / "results" / "quick", seeds=1, budget=10)
    before = (out / "experiment.json").read_text()
    done = ccpso("run", "quick", "--address", "auto", cwd=tmp_path, env={"RAY_TMPDIR": str(tmp_path)}, status=2)
    assert "cannot join the Ray cluster at auto" in done.stderr
    assert (out / "experiment.json").read_text() == before
