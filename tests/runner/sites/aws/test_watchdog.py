"""When the cluster ends, and what becomes of the head's disk. Its instances are only entries in moto's books."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import boto3
import pytest

from ccpso import InputError
from runner.errors import RunError
from runner.execution.connecting import launched
from runner.sites.aws import driving, instances
from runner.sites.aws.copies import head_files
from runner.sites.aws.head import ending, mailbox
from runner.sites.aws.head.activity import Activity, Program, users_programs
from runner.sites.aws.head.demand import Demand
from runner.sites.aws.head.worker_types import WorkerTypes
from runner.sites.aws.settings import headed_cluster
from tests import support
from tests.runner.sites.aws.test_copies import OUT, keys, run
from tests.support import write


@pytest.fixture
def launch(new_head, monkeypatch, tmp_path):
    """A function that gives the head, a worker and another cluster's worker their entries, and returns the `Head`."""
    ec2 = boto3.client("ec2", region_name="eu-west-1")
    monkeypatch.setattr(ending, "_LAUNCH_SECONDS", 0)
    monkeypatch.setattr(ending, "_FILE_SYSTEM", tmp_path / "root")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (tmp_path / "root").mkdir()

    def launch(**options):
        new_head(**options)
        for cluster, kind in (("other", "worker"), ("ccpso", "worker"), ("ccpso", "head")):
            tags = [{"Key": "ray-cluster-name", "Value": cluster}, {"Key": "ray-node-type", "Value": kind}]
            tagging = [{"ResourceType": "instance", "Tags": tags}]
            launched = ec2.run_instances(ImageId="ami-1", MinCount=1, MaxCount=1, TagSpecifications=tagging)
        own_address = SimpleNamespace(address=launched["Instances"][0]["PrivateIpAddress"])
        monkeypatch.setattr(instances.psutil, "net_if_addrs", lambda: {"eth0": [own_address]})
        return ending.Head(headed_cluster())

    return launch


def states():
    """Of the other cluster's worker, of ours, and of our head."""
    found = boto3.client("ec2", region_name="eu-west-1").describe_instances()["Reservations"]
    return [batch["Instances"][0]["State"]["Name"] for batch in found]


def test_the_head_is_deleted_once_the_bucket_has_all_that_was_written_on_it(launch):
    head = launch()
    run()
    write(Path("mine"), search_log="a log", uploaded_csv="from the laptop")
    os.utime("mine/uploaded.csv", (0, 0))
    os.utime("mine.toml", (0, 0))
    write(Path(OUT), report_html="written after the run")
    write(Path(".aws"), keys_txt="secret")
    assert head.end_cluster(headed_cluster(), "it is idle", lambda: True)
    assert states() == ["running", "terminated", "terminated"] and "report.html" in keys()
    assert {key.partition("/")[2] for key in keys("ccpso/results/_heads/")} == {"mine/search.log", "why-it-ended.txt"}


@pytest.mark.parametrize("cause", ["denied", "false", "finished runs", "outside the home folder", "more than 1 files"])
def test_a_head_with_a_file_that_the_bucket_lacks_is_only_stopped(launch, cloud, command, monkeypatch, tmp_path, cause):
    head = launch(bucket=cause != "false")
    if cause == "denied":
        cloud.denies_s3 = lambda method, path: "why-it-ended" in path
    elif cause == "finished runs":
        write(Path(".local/state/ccpso/unsaved/0/runs"), part_parquet="")
    elif cause == "outside the home folder":
        (tmp_path / "root" / "data").mkdir()
    elif cause == "more than 1 files":
        monkeypatch.setattr(head_files, "_MOST_OTHER_FILES", 1)
        write(Path("scratch"), first_txt="", second_txt="")
    run()
    assert head.end_cluster(headed_cluster(), "it is idle", lambda: True)
    assert states() == ["running", "terminated", "stopped"]
    told = command("fetch", tmp_path / "cluster.yaml", "--out", tmp_path, status=2 * (cause == "false")).err
    assert cause in next(line for line in told.splitlines() if "is stopped, and its disk is kept" in line)


def test_work_that_begins_during_the_last_copy_keeps_the_head(launch):
    assert not launch().end_cluster(headed_cluster(), "it is idle", lambda: False)
    assert states()[2] == "running" and not Path("why-it-ended.txt").exists()


def test_a_machine_that_ec2_does_not_list_as_the_head_ends_nothing(launch, monkeypatch):
    launch()
    monkeypatch.setattr(instances.psutil, "net_if_addrs", dict)
    with pytest.raises(RunError, match="does not list this machine"):
        ending.Head(headed_cluster())


@pytest.mark.parametrize(
    ("demand", "program", "share_of_a_core", "since_input", "is_work", "delays_a_requested_end"),
    [
        (Demand.NONE, "tail", 0, 999, False, False),
        (Demand.NONE, "bash", 0, 30, True, True),
        (Demand.NONE, "julia", 1, 999, True, True),
        (Demand.NONE, "python3.12", 0, 999, True, True),
        (Demand.RUNNING, "bash", 0, 999, True, True),
        (Demand.WAITING, "python3.12", 0.05, 999, False, True),
        (Demand.WAITING, "python3.12", 1, 999, True, True),
    ],
)
def test_what_counts_as_work(demand, program, share_of_a_core, since_input, is_work, delays_a_requested_end):
    activity = Activity(0)
    for now in (60, 120):
        activity.look(now, demand, [Program(1, program, share_of_a_core * now)], since_input)
    assert (activity.last_work == 120, activity.last_program == 120) == (is_work, delays_a_requested_end)


def test_a_run_that_begins_just_before_the_idle_time_is_over_gets_all_of_it_to_wait_for_workers():
    activity = Activity(0)
    activity.look(7100, Demand.NONE, [], 9999)
    for now in (7160, 7220):
        activity.look(now, Demand.WAITING, [Program(1, "python3", 2)], 9999)
    assert activity.last_work == 7160


def test_the_users_programs_are_told_from_those_of_ray():
    def start(argument):
        command = [sys.executable, "-c", "print(flush=True); input()", argument]
        support.started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        support.started[-1].stdout.readline()
        return support.started[-1].pid

    users, rays = start("search.py"), start("venv/lib/site-packages/ray/dashboard/agent.py")
    programs = {program.pid: program.executable for program in users_programs()}
    assert programs[users].startswith("python") and not {rays, os.getpid()} & programs.keys()


def test_refused_types_go_to_the_end_of_the_queue_for_a_while(new_head):
    def order():
        types = launched.configuration()["available_node_types"]
        return sorted(types.keys() - {"head"}, key=lambda name: (-types[name].get("priority", 0), name))

    new_head()
    config = launched.configuration()
    config["available_node_types"]["on-demand"] = {"priority": -1}
    launched.reconfigure(config)
    types, (first, second, *others, on_demand) = WorkerTypes(), order()
    types.update(1000, [first, "gone"])
    assert order() == [second, *others, on_demand, first]
    types.update(1010, [second, *others])
    types.update(1020, [])
    assert order() == [on_demand, first, second, *others]
    types.update(9999, [])
    assert order() == [first, second, *others, on_demand]


def test_end_cluster_is_refused_before_any_run_where_it_could_not_work(new_head, command, tmp_path):
    assert "works only on the head" in command("run", "quick", "--end-cluster", status=2).err
    new_head()
    assert "watchdog is not running" in command("run", "quick", "--end-cluster", status=2).err
    assert not list(tmp_path.rglob("results"))


@pytest.mark.parametrize(("error", "ends"), [(RunError, True), (InputError, False), (KeyboardInterrupt, False)])
def test_end_cluster_holds_after_a_failure_but_not_after_bad_input_or_an_interrupt(new_head, error, ends):
    new_head()
    mailbox.appoint_watchdog(os.getpid())
    with pytest.raises(error), driving.ending_cluster(print):
        raise error
    assert mailbox.end_is_requested() == ends


def test_a_dry_run_does_not_end_the_cluster_and_a_real_one_does(new_head, command):
    new_head()
    run()
    mailbox.appoint_watchdog(os.getpid())
    command("run", "mine.toml", "--end-cluster", "--dry-run")
    assert not mailbox.end_is_requested()
    told = command("run", "mine.toml", "--end-cluster").err
    assert mailbox.end_is_requested() and "idle for 120 min" in told and "The cluster ends as soon as" in told
