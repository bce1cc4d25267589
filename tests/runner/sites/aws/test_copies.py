"""The copy of a head's results in its bucket, and `ccpso fetch`."""

import os
import shutil
import sys
from pathlib import Path

import boto3
import pytest

from ccpso import InputError, load_results
from runner.errors import RunError
from runner.sites.aws import driving
from runner.sites.aws.copies.bucket import Bucket
from runner.sites.aws.copies.head_files import copy_of_results
from runner.sites.aws.settings import headed_cluster
from runner.storage.folders.locations import open_folder
from tests.runner.sites.aws.conftest import BUCKET
from tests.support import computed_here, fill, stored, values_of, wait_for, write

OUT = "results/mine"


def run(out=OUT, **overrides):
    """What a driver does, without Ray. Returns its messages."""
    told, folder = [], open_folder(out)
    driving.bring_back(folder, told.append)
    with driving.keeping_a_copy(folder, told.append):
        fill("mine.toml", out, **overrides)
    return "\n".join(told)


def keys(prefix=f"ccpso/{OUT}/", bucket=BUCKET):
    listed = boto3.client("s3").list_objects_v2(Bucket=bucket, Prefix=prefix)
    return {each["Key"].removeprefix(prefix) for each in listed.get("Contents", [])}


def copy():
    return copy_of_results(Bucket(headed_cluster()), Path(OUT))


def test_results_go_to_a_private_bucket_of_the_account_and_can_be_fetched_without_the_head(
    new_head, cloud, command, tmp_path
):
    home = new_head()
    assert f"{OUT} is also kept in s3://{BUCKET}/ccpso/{OUT}." in run()
    assert {owner for _, path, owner in cloud.s3_requests if path != f"/{BUCKET}"} == {"123456789012"}
    s3 = boto3.client("s3")
    assert all(s3.get_public_access_block(Bucket=BUCKET)["PublicAccessBlockConfiguration"].values())
    assert s3.get_bucket_location(Bucket=BUCKET)["LocationConstraint"] == "eu-west-1"
    assert len(load_results(f"s3://{BUCKET}/ccpso/{OUT}")) == 2

    expected = computed_here("mine.toml")
    os.chdir(tmp_path)
    shutil.rmtree(home)
    assert command("fetch", "cluster.yaml").out == f"{OUT}\n"
    assert values_of(stored(tmp_path / OUT)) == expected
    assert "Fetched 0 files" in command("fetch", "cluster.yaml", f"~/{OUT}/").err
    assert command("fetch", "cluster.yaml", "results", "--out", "other").out == f"other/{OUT}\n"
    assert f"holds nothing; it has {OUT}" in command("fetch", "cluster.yaml", "results/min", status=2).err


def test_the_command_says_where_the_copy_is_and_a_new_head_goes_on_from_it(new_head, command):
    new_head()
    run()
    new_head()
    told = command("run", "mine.toml").err
    assert f"back from s3://{BUCKET}/ccpso/{OUT}" in told and f"2 found in {OUT}, 0 to do" in told
    assert "is also kept in" in told and "billed until `ray down`, since its watchdog is not running" in told


def test_the_copy_stays_right_in_plain_pandas_when_a_later_head_supersedes_runs(new_head, command, tmp_path):
    new_head()
    run()
    new_head()
    run(budget=20)
    command("fetch", tmp_path / "cluster.yaml", "--out", "fetched")
    assert list(stored(Path("fetched", OUT))["budget"]) == [20, 20]
    assert len(load_results(Path("fetched", OUT))) == 2 and list(Path("fetched", OUT).glob("earlier/*"))


def test_a_head_that_dies_while_runs_are_being_moved_leaves_every_run_in_the_bucket(new_head, cloud):
    folder = new_head() / OUT
    run()
    first = set(stored(folder)["run_id"])
    for file in folder.glob("runs/*"):
        os.utime(file, (0, file.stat().st_mtime + 1))
    pushing = copy()
    scan = pushing._scan

    def scan_and_then_move():
        pushing._scan, found = scan, scan()
        fill("mine.toml", OUT, budget=20)
        return found

    pushing._scan = scan_and_then_move
    cloud.denies_s3 = lambda method, path: method == "PUT" and "earlier/" in path
    with pytest.raises(OSError, match="denied"):
        pushing.push()
    assert first == set(load_results(f"s3://{BUCKET}/ccpso/{OUT}")["run_id"])


def test_only_finished_checkpoints_and_the_old_names_of_moved_files_are_deleted_from_the_bucket(new_head):
    folder = new_head() / OUT
    run()
    for name in ("checkpoints/a", "outputs/run/moved", "outputs/run/.deleted", ".shards/1"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("alike")
        os.utime(folder / name, (0, 0))
    copy().push()
    before = keys()
    assert "checkpoints/a" in before and not any(key.startswith(".") for key in before)
    (folder / "checkpoints/a").unlink()
    (folder / "outputs/run/.deleted").unlink()
    (folder / "outputs/run/moved").rename(folder / "outputs/moved")
    copy().push()
    assert keys() == before - {"checkpoints/a", "outputs/run/moved"} | {"outputs/moved"}
    assert copy().pull() == 0

    before = keys()
    shutil.rmtree(folder)
    copy().push()
    assert keys() == before
    assert copy().pull() == len(before)


def test_an_older_file_that_is_put_back_on_the_head_does_not_replace_the_newer_in_the_bucket(new_head):
    folder = new_head() / OUT
    run()
    file = max(folder.glob("runs/*"), key=lambda file: file.stat().st_size)
    whole = file.read_bytes()
    file.write_bytes(b"fewer runs")
    os.utime(file, (0, file.stat().st_mtime - 3600))
    copy().push()
    assert copy().pull() == 1 and file.read_bytes() == whole


def test_fetching_replaces_no_newer_file_and_writes_nothing_outside_its_folder(new_head, command, tmp_path):
    new_head()
    run()
    boto3.client("s3").put_object(Bucket=BUCKET, Key="ccpso/results/../../outside", Body=b"")
    mine = write(tmp_path / "here" / OUT, experiment_json="later")
    command("fetch", tmp_path / "cluster.yaml", "--out", tmp_path / "here")
    assert mine.read_text() == "later" and len(stored(mine.parent)) == 2 and not (tmp_path / "outside").exists()


def test_a_copy_that_was_emptied_by_hand_is_made_again(new_head):
    new_head()
    run()
    before = keys()
    for key in before:
        boto3.client("s3").delete_object(Bucket=BUCKET, Key=f"ccpso/{OUT}/{key}")
    run()
    assert keys() >= before


def test_keys_stay_on_the_head_even_if_its_home_is_the_results_folder(new_head):
    home = new_head()
    write(home / ".ssh", id_pem="secret")
    write(home / "venv", pyvenv_cfg="", large_py="")
    run(out=".")
    names = {Path(key).name for key in keys("ccpso/_root/")}
    assert "experiment.json" in names and not [name for name in names if name.endswith((".pem", ".yaml", ".py"))]


def test_during_an_outage_the_runs_go_on_and_the_copy_catches_up(new_head, cloud, monkeypatch):
    new_head()
    monkeypatch.setattr(driving, "_COPY_SECONDS", 0.05)
    told = []
    with driving.keeping_a_copy(open_folder(OUT), told.append):
        cloud.denies_s3 = lambda method, path: True
        fill("mine.toml", OUT)
        wait_for(lambda: "Cannot copy to the bucket: access is denied" in told[-1])
        cloud.denies_s3 = lambda method, path: False
        wait_for(lambda: "up to date again" in told[-1])
        assert len(load_results(f"s3://{BUCKET}/ccpso/{OUT}")) == 2


def test_a_run_whose_last_copy_fails_is_an_error_that_says_not_to_end_the_head(new_head, cloud, monkeypatch):
    new_head()
    monkeypatch.setattr(driving, "_PATIENCE_SECONDS", 0)
    with pytest.raises(RunError, match="rsync-down` before `ray down"), driving.keeping_a_copy(open_folder(OUT), print):
        fill("mine.toml", OUT)
        cloud.denies_s3 = lambda method, path: method == "PUT"


def test_an_interrupted_run_is_copied_too(new_head):
    new_head()
    with pytest.raises(KeyboardInterrupt), driving.keeping_a_copy(open_folder(OUT), print):
        fill("mine.toml", OUT)
        raise KeyboardInterrupt
    assert len(load_results(f"s3://{BUCKET}/ccpso/{OUT}")) == 2


def test_a_head_without_rights_to_s3_is_refused_before_the_first_run(new_head, cloud, command):
    new_head()
    cloud.denies_s3 = lambda method, path: method == "PUT"
    told = command("run", "mine.toml", status=2).err
    assert "s3:CreateBucket" in told and "provider.ccpso.bucket" in told and not Path(OUT).exists()


def test_the_users_own_bucket_is_used_but_never_made(new_head):
    new_head(bucket="s3://lab/ann/")
    with pytest.raises(InputError, match='there is no bucket "lab"'):
        run()
    boto3.client("s3").create_bucket(Bucket="lab")
    assert f"kept in s3://lab/ann/ccpso/{OUT}." in run()
    assert "experiment.json" in keys(f"ann/ccpso/{OUT}/", "lab")


def test_without_a_bucket_nothing_leaves_the_head_and_the_run_says_so(new_head, cloud):
    new_head(bucket=False)
    assert "on the head's disk alone" in run() and not cloud.s3_requests


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (None, "cannot read it"),
        ("a: [", "it is not YAML"),
        ("algorithms = 'pso'", "expected a cluster file for AWS"),
        ("{cluster_name: a, provider: {type: gcp, region: b}}", "expected a cluster file for AWS"),
        ("{cluster_name: a, provider: {type: aws, region: b, ccpso: {buckit: 1}}}", "keys bucket and idle_minutes"),
        ("{cluster_name: a, provider: {type: aws, region: b, ccpso: {bucket: 'no'}}}", "provider.ccpso.bucket: "),
        ("{cluster_name: a, provider: {type: aws, region: b, ccpso: {idle_minutes: 0}}}", "or false for never"),
        ("{cluster_name: a, provider: {type: aws, region: us-east-1}}", "check the account, `cluster_name`"),
    ],
)
def test_a_wrong_cluster_file_gets_advice(cloud, command, text, advice):
    if text:
        Path("cluster.yaml").write_text(text)
    assert advice in command("fetch", "cluster.yaml", status=2).err


def test_off_a_head_neither_boto3_nor_aws_is_needed(cloud, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "runner.sites.aws.copies.bucket", None)
    monkeypatch.chdir(tmp_path)
    write(tmp_path, mine_toml='algorithms = "pso"\nfunctions = "rastrigin"\ndimensions = 2\nseeds = 1\nbudget = 10')
    assert run() == "" and not cloud.s3_requests
