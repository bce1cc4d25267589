"""`make test-cluster`: the real `ray up`, `exec`, `rsync-up`, `rsync-down` and `down` with our cluster.yaml."""

import fnmatch
import json
import os
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import yaml
from scipy.io import savemat

from benchmarks.manual.tutorials import STUDY
from ccpso import load_search
from experiments import catalog, functions
from runner.execution.provenance import machine_code
from tests.cluster import one_search
from tests.cluster.cloud import NO_CAPACITY, NO_QUOTA
from tests.cluster.rig import Rig
from tests.examples import BLOCK, examples
from tests.support import ROOT, ccpso, computed_here, fill, make_up_cec2013_data, stored, values_of, wait_for, write

EXPERIMENT = """
algorithms = ["ccpso-rg-aw", "cso"]
functions = ["rastrigin-shifted-rotated", "own"]
dimensions = [20]
seeds = 60
budget = 4000
[function.own]
use = "problem.py:cost"
bounds = [-3, 4]
"""
PROBLEM = """
import os, time
from beside import CENTRE
if os.getuid():  # On the hosts: lasts until the test has killed a worker.
    time.sleep(1.5)
def cost(x):
    return ((x - CENTRE) ** 2).sum()
"""


SLOW = """
import os, time
def cost(x):
    with open(os.path.expanduser("~/calls"), "a") as calls:
        calls.write("x")
    time.sleep(0.5)
    return x @ x
"""


@pytest.fixture
def rig(tmp_path, monkeypatch):
    assert os.getpid() < 100, "run this with `make test-cluster`, which gives it a PID namespace of its own"
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.delenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER")
    rig = Rig(tmp_path, ROOT / "build" / "wheels")
    yield rig
    rig.close()


def launcher(tmp_path, first_on_workers=(), **options):
    """Write the cluster file, with these `options` of ccpso, and return a function that gives it to `ray`."""
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    config["provider"]["use_internal_ips"] = True  # moto's public addresses are other people's real ones.
    config["provider"]["ccpso"] |= options
    config["max_workers"] = 2
    for name, node_type in config["available_node_types"].items():
        if name != "head":
            node_type["resources"]["CPU"], node_type["max_workers"] = 1, 2
            if first_on_workers:
                node_type["initialization_commands"] = list(first_on_workers)
    text = yaml.safe_dump(config, width=10_000).replace("seconds_after_ray=300", "seconds_after_ray=40")
    (tmp_path / "cluster.yaml").write_text(text)

    def ray(command, *arguments):
        print(f"\n$ ray {command}", *arguments, flush=True)
        line = [Path(sys.executable).parent / "ray", command, tmp_path / "cluster.yaml", *arguments]
        done = subprocess.run(line, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
        return done.stdout

    return ray


def code_of(instance):
    """What the column `worker` calls a host, whose Python is the system's."""
    with mock.patch("sys.executable", "/usr/bin/python3"):
        return machine_code(instance["InstanceId"])


def test_an_experiment_survives_a_lost_worker_on_a_launched_cluster(rig, tmp_path):
    ray = launcher(tmp_path)
    mine = tmp_path / "mine"
    mine.mkdir()
    for name, text in {"mine.toml": EXPERIMENT, "problem.py": PROBLEM, "beside.py": "CENTRE = 1.25"}.items():
        (mine / name).write_text(text)

    ray("up", "--yes")
    (head,) = rig.instances(state="running")
    on_head = json.loads((rig.home(head) / "ray_bootstrap_config.yaml").read_text())
    del on_head["available_node_types"]["head"]
    assert {each["node_config"]["ImageId"] for each in on_head["available_node_types"].values()} == {head["ImageId"]}
    assert (rig.home(head) / ".ray" / "auth_token").read_text() == (Path.home() / ".ray" / "auth_token").read_text()

    ray("rsync-up", f"{mine}/", "~/mine/")
    ray("exec", "--tmux", "ccpso run mine/mine.toml > run.log 2>&1; echo $? > status")  # With no --address.
    results, status = rig.home(head) / "results" / "mine", rig.home(head) / "status"

    def hosts():
        assert not status.exists(), (rig.home(head) / "run.log").read_text()
        return {worker.partition(":")[0] for worker in stored(results).get("worker", [])}

    wait_for(lambda: len(hosts()) == 2, 900)
    lost = next(each["InstanceId"] for each in rig.instances("worker") if code_of(each) in hosts())
    rig.ec2.terminate_instances(InstanceIds=[lost])
    before = len(stored(results))
    wait_for(status.exists, 900)
    log = (rig.home(head) / "run.log").read_text()
    print(log)
    assert status.read_text().strip() == "0"
    assert "head of a launched cluster" in log and "waiting for workers" in log and "2 nodes, 2 CPUs" in log
    assert "240 done, 0 failed, 0 missing" in ray("exec", "ccpso status results/mine")

    ray("rsync-down", "~/results/", f"{tmp_path}/fetched/")
    fetched = stored(tmp_path / "fetched" / "mine")
    assert before < len(fetched)
    assert values_of(fetched) == computed_here(mine / "mine.toml")
    workers = rig.instances("worker")
    assert {name.partition(":")[0] for name in fetched["worker"]} <= {code_of(each) for each in workers}
    assert not any((rig.home(each) / "mine").exists() for each in workers)
    assert {each.get("InstanceLifecycle") for each in workers} == {"spot"}

    follow_the_tutorial(ray, tmp_path / "study")
    lose_a_node_during_a_slow_run(rig, ray, head)
    run_each_built_in_experiment(rig, ray, head)

    print("waiting for the idle workers to end", flush=True)
    wait_for(lambda: not rig.instances("worker", "running"), 400)
    ray("down", "--yes")
    assert {each["State"]["Name"] for each in rig.instances()} == {"terminated"}

    assert "results/mine is also kept in s3://ccpso-123456789012-us-east-1/ccpso/results/mine" in log
    assert {"results/mine", "study/results/study"} < set(fetch(tmp_path).stdout.split())
    assert values_of(stored(tmp_path / "laptop" / "results" / "mine")) == values_of(fetched)
    by_rsync, from_bucket = (stored(root / "study/results/study") for root in (tmp_path, tmp_path / "laptop"))
    assert values_of(from_bucket) == values_of(by_rsync)
    assert not list((tmp_path / "laptop").glob("results/slow/checkpoints/*"))


def fetch(tmp_path, *arguments):
    (tmp_path / "laptop").mkdir(exist_ok=True)
    done = ccpso("fetch", tmp_path / "cluster.yaml", *arguments, cwd=tmp_path / "laptop")
    print("\n$ ccpso fetch", done.stderr, done.stdout, sep="\n", flush=True)
    return done


def run_each_built_in_experiment(rig, ray, head):
    """With all its algorithms, on its first function. The two large-scale suites get made-up data."""
    home = rig.home(head)
    make_up_cec2013_data(home / "data", 1)
    savemat(home / "data" / "f01_o.mat", {"o": np.linspace(-90, 90, 1000)})
    commands = ["export CCPSO_CEC2010_DATA=~/data CCPSO_CEC2013_DATA=~/data"]
    for name, file in catalog.BUILT_IN.items():
        keys = tomllib.loads(file.read_text())
        function = fnmatch.filter(functions.FUNCTIONS, keys["functions"][0])[0]
        dimension = f"--dimension {keys['dimensions'][0]}" if "dimensions" in keys else ""
        commands.append(f"ccpso run {name} --function {function} {dimension} --seeds 1 --budget 500")
    ray("exec", "--tmux", f"({' && '.join(commands)}) > built-in.log 2>&1; echo $? > built-in-status")
    wait_for((home / "built-in-status").exists, 1800)
    assert (home / "built-in-status").read_text().strip() == "0", (home / "built-in.log").read_text()[-3000:]
    counts = {name: len(stored(home / "results" / name)) for name in catalog.BUILT_IN}
    print("runs of the built-in experiments:", counts)
    assert all(counts.values())


def follow_the_tutorial(ray, study):
    files = {name.replace(".", "_"): text.replace('"1000*D"', '"20*D"') for _, name, text in examples(STUDY) if name}
    write(study, **files)
    earlier = stored(fill(study / "study.toml", study / "results" / "study"))
    up, *commands, down = map(shlex.split, BLOCK.findall(STUDY.read_text())[-1][2].splitlines())
    assert [up, down] == [["ray", word, "cluster.yaml", "--yes"] for word in ("up", "down")]  # As this test does.
    for _, command, _, *arguments in commands:
        ray(command, *(f"{study.parent}/{word}" if word.startswith("study/") else word for word in arguments))
    fetched = stored(study / "results" / "study")
    assert len(fetched) == 2 * len(earlier) and set(earlier["finished_at"]) < set(fetched["finished_at"])


def lose_a_node_during_a_slow_run(rig, ray, head):
    home, grid = rig.home(head), 'algorithms = "pso"\nfunctions = "f"\ndimensions = 2\nseeds = 1\nbudget = 100\n'
    write(home / "slow", slow_toml=grid + 'function.f = { use = "problem.py:cost", bounds = [1, 2] }', problem_py=SLOW)
    ray("exec", "--tmux", "ccpso run slow/slow.toml > slow.log 2>&1; echo $? > slow-status")

    def calls():
        files = {each["InstanceId"]: rig.home(each) / "calls" for each in rig.instances("worker")}
        return {host: len(file.read_text()) for host, file in files.items() if file.exists()}

    (busy,) = wait_for(lambda: [host for host, count in calls().items() if count >= 70], 400)
    rig.ec2.terminate_instances(InstanceIds=[busy])
    wait_for((home / "slow-status").exists, 600)
    print((home / "slow.log").read_text(), "evaluations by host:", calls())
    assert (home / "slow-status").read_text().strip() == "0" and len(calls()) == 2
    assert 0 <= (sum(calls().values()) - 100) * 0.5 < 30 < 50 <= stored(home / "results" / "slow")["seconds"][0]


def test_one_search_survives_a_killed_node_and_a_killed_driver_on_a_launched_cluster(rig, tmp_path):
    ray = launcher(tmp_path)
    write(tmp_path / "mine", script_py=one_search.SCRIPT, model_py=one_search.MODEL)
    ray("up", "--yes")
    (head,) = rig.instances(state="running")
    ray("rsync-up", f"{tmp_path}/mine/", "~/mine/")
    mine = rig.home(head) / "mine"
    search = "cd mine; python script.py > result 2> log & echo $! > pid; wait $!; echo $? > status"

    def homes():
        return {each["InstanceId"]: rig.home(each) for each in rig.instances("worker")}

    def begun(count):
        assert not (mine / "status").exists(), (mine / "log").read_text()
        return [host for host, home in homes().items() if len(one_search.calls(home)) >= count]

    ray("exec", "--tmux", search)
    lost, survivor = wait_for(lambda: len(begun(1)) == 2 and begun(1), 900)  # The autoscaler has brought both.
    one_search.allow(homes()[lost], 2)
    wait_for(lambda: lost in begun(3))
    rig.ec2.terminate_instances(InstanceIds=[lost])
    one_search.allow(homes()[survivor], 6)  # The rest of the first batch, with the lost point.
    wait_for(lambda: survivor in begun(7) or len(begun(1)) == 3, 600)  # Or a new node has begun the lost point.
    ray("exec", "kill -9 $(cat mine/pid)")
    wait_for((mine / "status").exists)
    print((mine / "log").read_text())
    assert (mine / "status").read_text().strip() == "137" and "waiting for workers" in (mine / "log").read_text()
    assert "size: 2" in (mine / "log").read_text()  # Before any worker had started.

    (mine / "status").unlink()
    allowed = {lost: 2, survivor: 6}
    running = [point for host, home in homes().items() for _, point in one_search.calls(home)[allowed.get(host, 0) :]]
    ray("exec", "--tmux", search)

    def has_ended():
        for home in homes().values():  # A node that replaces the lost one may come at any time.
            if home.exists():
                one_search.allow(home, 999)
        return (mine / "status").exists()

    wait_for(has_ended, 600)
    print("evaluations by host:", {host: len(one_search.calls(home)) for host, home in homes().items()})
    assert (mine / "status").read_text().strip() == "0", (mine / "log").read_text()
    one_search.check((mine / "result").read_text(), homes().values(), running=running)
    assert not any((home / "mine").exists() for home in homes().values())

    # A worker whose setup is under way would wait for Ray much longer.
    wait_for(lambda: all(map(rig.has_started_ray, rig.instances(state="running"))))
    shut_down = "read pid _ < .local/state/ccpso/head/watchdog; kill $pid; tail --pid $pid -f /dev/null"
    ray("exec", shut_down)  # Its signal comes before the power goes.
    orphans = rig.instances("worker", "running")
    rig.ec2.terminate_instances(InstanceIds=[head["InstanceId"]])
    print(f"waiting for {len(orphans)} workers to end without their head", flush=True)
    wait_for(lambda: not rig.instances(state="running"), 600)
    assert orphans and all(map(rig.has_powered_off, orphans))
    assert {each["State"]["Name"] for each in rig.instances()} == {"terminated"}
    fetch(tmp_path)
    (checkpoint,) = (tmp_path / "laptop" / "results" / "_heads").glob("*/mine/state")
    assert len(load_search(checkpoint)) == one_search.BUDGET


def test_a_cluster_that_is_left_alone_says_why_no_worker_comes_and_ends_without_losing_a_file(rig, tmp_path):
    grid = 'algorithms = "pso"\nfunctions = "rastrigin"\ndimensions = 2\nseeds = 1\nbudget = 100\n'
    experiment, cloud = write(tmp_path / "mine", one_toml=grid), rig.cloud
    node_types = yaml.safe_load((ROOT / "cluster.yaml").read_text())["available_node_types"]
    spot_types = [each["node_config"]["InstanceType"] for name, each in node_types.items() if name != "head"]
    results = tmp_path / "laptop" / "results"

    def start_run(arguments, cause):
        (head,) = rig.instances("head", "running")
        ray("rsync-up", str(experiment), "~/")
        ray("exec", "--tmux", f"ccpso run one.toml {arguments} > run.log 2>&1; echo $? > status")
        log = rig.home(head) / "run.log"

        def says_why():
            assert not (rig.home(head) / "status").exists(), log.read_text()
            return log.exists() and f"waiting for workers, {cause}" in log.read_text()

        wait_for(says_why, 600)
        return head, log

    def state_of(instance):
        return next(each["State"]["Name"] for each in rig.instances() if each["InstanceId"] == instance["InstanceId"])

    print("A new account's quota. Then only one type can be had, for one job, and --end-cluster ends everything.")
    cloud.refused_types = dict.fromkeys(spot_types, NO_QUOTA)
    ray = launcher(tmp_path)
    ray("up", "--yes")
    head, log = start_run("--end-cluster", f"whose launch is refused with {NO_QUOTA[0]}")
    available = min(spot_types, key=cloud.launch_requests.count)
    cloud.refused_types = {name: NO_CAPACITY for name in spot_types if name != available}
    wait_for(lambda: state_of(head) != "running", 1200)
    print(log.read_text())
    assert log.read_text().count("L-34B43A08") == 1 and NO_QUOTA[1] in log.read_text()
    assert [each["InstanceType"] for each in rig.instances("worker")] == [available]
    assert {each["State"]["Name"] for each in rig.instances()} == {"terminated"}
    assert fetch(tmp_path).stdout.split() == ["results/one"]
    assert values_of(stored(results / "one")) == computed_here(experiment)
    (first,) = results.glob("_heads/*")
    assert (first / "run.log").read_text() == log.read_text() and (first / "status").read_text() == "0\n"
    assert "--end-cluster" in (first / "why-it-ended.txt").read_text()
    assert {file.name for file in first.iterdir()} == {"run.log", "status", "why-it-ended.txt"}

    print("A new head goes on from the bucket. Every worker's setup fails and so does S3, so it stops with its disk.")
    cloud.refused_types = {}
    ray = launcher(tmp_path, first_on_workers=["false"], idle_minutes=2)
    ray("up", "--yes")
    head, log = start_run("--seeds 3", "whose setup fails")
    cloud.denies_s3 = lambda method, path: True
    (rig.home(head) / "notes.txt").write_text("only here")
    wait_for(lambda: state_of(head) != "running", 900)
    print(log.read_text())
    assert "3 runs; 1 found in results/one, 2 to do" in log.read_text()
    assert "its work has waited for a worker for 2 min" in (rig.home(head) / "why-it-ended.txt").read_text()
    assert state_of(head) == "stopped" and len(rig.instances("worker")) > 2 and not rig.instances(state="running")
    cloud.denies_s3 = lambda method, path: False
    assert f"The head {head['InstanceId']} is stopped" in fetch(tmp_path).stderr

    print("Started again as the manual says, and left idle, it saves the rest and is deleted.")
    rig.ec2.start_instances(InstanceIds=[head["InstanceId"]])
    ray = launcher(tmp_path, idle_minutes=1)
    ray("up", "--yes")
    ray("rsync-down", "~/notes.txt", f"{tmp_path}/")
    assert (tmp_path / "notes.txt").read_text() == "only here"
    wait_for(lambda: state_of(head) != "running", 900)
    assert {each["State"]["Name"] for each in rig.instances()} == {"terminated"} and len(rig.instances("head")) == 2
    assert "stopped" not in fetch(tmp_path).stderr
    (second,) = results.glob(f"_heads/*{head['InstanceId']}")
    assert (second / "notes.txt").read_text() == "only here"
    assert "it has been idle for 1 min" in (second / "why-it-ended.txt").read_text()
