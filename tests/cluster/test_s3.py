"""Against a moto server on loopback."""

import io
import logging
import sys
import threading

import boto3
import pandas as pd
import pyarrow.parquet as pq
import pytest
from moto.server import DomainDispatcherApplication, ThreadedMotoServer, create_backend_app
from werkzeug.serving import make_server, make_ssl_devcert

from ccpso import InputError, load_results
from runner.errors import RunError
from runner.storage.folders.locations import open_folder
from runner.storage.outputs import read_outputs, write_outputs
from runner.storage.rows.data_files import DatasetWriter, file_names, read_file
from runner.storage.stale_runs import restore, set_stale_aside
from runner.storage.store import Store
from tests.support import (
    HANG,
    ccpso,
    computed_here,
    fill,
    free_port,
    gated_experiment,
    start,
    stored,
    values_of,
    wait_for,
    write,
)

OUT = "s3://bucket/some/prefix"


class Server:
    def __init__(self, port):
        self.port, self._server = port, None
        self.client = boto3.client("s3")

    def up(self):
        self._server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._server.start()

    def down(self):
        self._server.stop()
        self._server._server.server_close()

    def names(self, prefix=""):
        return [each["Key"] for each in self.client.list_objects_v2(Bucket="bucket", Prefix=prefix).get("Contents", [])]

    def runs(self):
        bodies = (self.client.get_object(Bucket="bucket", Key=key)["Body"] for key in self.names("some/prefix/runs/"))
        return pd.concat([pd.DataFrame(), *(pd.read_parquet(io.BytesIO(body.read())) for body in bodies)])


@pytest.fixture
def s3(monkeypatch):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    port = free_port()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    for name, value in (("ACCESS_KEY_ID", "test"), ("SECRET_ACCESS_KEY", "test"), ("DEFAULT_REGION", "us-east-1")):
        monkeypatch.setenv(f"AWS_{name}", value)
    server = Server(port)
    server.up()
    server.client.create_bucket(Bucket="bucket")
    yield server
    for key in server.names():
        server.client.delete_object(Bucket="bucket", Key=key)
    server.down()


def test_a_run_outlasts_a_killed_driver_and_an_outage_and_keeps_a_second_driver_out(s3, tmp_path):
    file, log = gated_experiment(tmp_path, seeds=10, free=4), tmp_path / "log"
    first = start("run", file, "--out", OUT, "--workers", 1, cwd=tmp_path)
    wait_for(lambda: len(s3.runs()) == 4)
    assert "another ccpso run is writing" in ccpso("run", file, "--out", OUT, status=2).stderr
    first.kill()
    first.wait()

    second = start("run", file, "--out", OUT, "--workers", 1, cwd=tmp_path)
    wait_for(lambda: "running" in log.read_text())
    assert "4 found" in log.read_text()
    s3.down()
    (tmp_path / "open").touch()
    wait_for(lambda: "trying again" in log.read_text())
    s3.up()
    assert second.wait(HANG) == 0, log.read_text()
    assert values_of(s3.runs()) == values_of(load_results(OUT)) == computed_here(file)
    assert not list(tmp_path.glob("s3*"))


def test_output_files_and_stale_runs_are_kept_in_a_bucket(s3):
    store = Store(
        fill({"algorithms": "pso", "functions": "ackley", "dimensions": 2, "seeds": 1, "budget": 9}, OUT), print
    )
    runs, files = load_results(OUT), {"new.log": b"1", "deep/a b+c.txt": b"2"}
    (run_id,) = runs["run_id"]
    assert not write_outputs(store.folder, run_id, files)
    set_stale_aside(store, runs)
    assert s3.runs().empty and not s3.names(f"some/prefix/outputs/{run_id}/new.log")
    restore(store, *store.stale_sets(), {run_id})
    store.record_experiment(store.experiment(), {})
    assert values_of(s3.runs()) == values_of(runs) and read_outputs(store.folder, run_id) == files


def test_a_driver_that_slept_through_its_lease_says_so_and_goes_on(s3, monkeypatch):
    monkeypatch.setattr("runner.storage.folders.lease._EXPIRE_SECONDS", 0)
    monkeypatch.setattr("runner.storage.folders.lease._RENEW_SECONDS", 0)
    sleeper, said = open_folder(OUT), []
    with sleeper.locked(said.append), open_folder(OUT).locked(print):
        sleeper.keep_lock()
    assert "counts once" in said[0]


@pytest.fixture
def refusing(monkeypatch):
    """Put an S3 error code into the list, and the server gives that answer to everything."""
    codes, serve = [], DomainDispatcherApplication.__call__

    def answer(application, environ, start_response):
        if not codes:
            return serve(application, environ, start_response)
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        start_response("403 Forbidden" if codes[0] == "AccessDenied" else "400 Bad Request", [])
        return [f"<Error><Code>{codes[0]}</Code><Message>no</Message></Error>".encode()]

    monkeypatch.setattr(DomainDispatcherApplication, "__call__", answer)
    yield codes
    codes.clear()


def test_when_the_token_expires_runs_go_to_local_disk_at_once_and_the_next_run_delivers_them(s3, refusing, tmp_path):
    file, state = gated_experiment(tmp_path, seeds=6, free=2), {"XDG_STATE_HOME": str(tmp_path / "state")}
    driver = start("run", file, "--out", OUT, "--workers", 1, cwd=tmp_path, env=state)
    wait_for(lambda: len(s3.runs()) == 2)
    refusing.append("ExpiredToken")
    (tmp_path / "open").touch()
    wait_for(lambda: sum(len(stored(folder)) for folder in tmp_path.glob("state/ccpso/unsaved/*")) == 4)
    driver.kill()
    driver.wait()
    refusing.clear()
    said = ccpso("run", file, "--out", OUT, env=state).stderr
    assert "Added 4 runs" in said and "0 to do" in said
    assert values_of(s3.runs()) == computed_here(file) and not list(tmp_path.glob("state/**/*.parquet"))


def test_the_warning_of_an_outage_is_repeated(s3, refusing, monkeypatch, capsys):
    for name, seconds in (("_REMIND_SECONDS", 0), ("_SAVE_SECONDS", 0.05), ("_PATIENCE_SECONDS", 2)):
        monkeypatch.setattr(f"runner.storage.recorder.{name}", seconds)
    with pytest.raises(RunError, match="It picks up 1 finished run from"):
        grid = {"algorithms": "pso", "functions": "ackley", "seeds": 1, "budget": 9}
        fill("quick", f"{OUT}/other", lambda *_: not refusing.append("ExpiredToken"), **grid)
    assert capsys.readouterr().out.count("Cannot write to") > 1


def test_a_denied_listing_names_the_right(s3, refusing, command):
    refusing.append("AccessDenied")
    assert "s3:ListBucket on bucket" in command("status", OUT, status=2).err


def test_a_versioned_bucket_keeps_under_ten_times_the_results(s3, tmp_path):
    s3.client.create_bucket(Bucket="versioned")
    s3.client.put_bucket_versioning(Bucket="versioned", VersioningConfiguration={"Status": "Enabled"})
    rows = pq.read_table(
        fill("quick", tmp_path, algorithms="pso", functions="ackley", seeds=90, budget=200) / "runs"
    ).to_pylist()
    with (folder := open_folder("s3://versioned")).locked(print):
        writer = DatasetWriter(folder, "runs")
        assert sum(writer.append([row]) for row in rows) == 90
    versions = s3.client.list_object_versions(Bucket="versioned")["Versions"]
    assert sum(each["Size"] for each in versions) < 10 * sum(each["Size"] for each in versions if each["IsLatest"])


@pytest.fixture
def requests(s3, monkeypatch):
    """The list of what the server is asked."""
    seen, serve = [], DomainDispatcherApplication.__call__

    def listening(application, environ, start_response):
        seen.append(dict(environ))
        return serve(application, environ, start_response)

    monkeypatch.setattr(DomainDispatcherApplication, "__call__", listening)
    return seen


@pytest.fixture
def use_profile(s3, tmp_path, monkeypatch):
    """Take the keys and the region from a profile in the given text, and not from the environment."""

    def use(name, config):
        monkeypatch.setenv("AWS_CONFIG_FILE", str(write(tmp_path, config_ini=config)))
        monkeypatch.setenv("AWS_PROFILE", name)
        for variable in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "DEFAULT_REGION"):
            monkeypatch.delenv(f"AWS_{variable}")

    return use


def test_a_profiles_region_and_role_are_followed(use_profile, requests):
    config = """
        [profile base]
        aws_access_key_id = base
        aws_secret_access_key = base
        [profile work]
        region = eu-north-1
        source_profile = base
        role_arn = arn:aws:iam::123456789012:role/runner
        """
    use_profile("work", config)
    open_folder(OUT).write("probe", b"")
    signature = requests[-1]["HTTP_AUTHORIZATION"]
    assert "Credential=ASIA" in signature and "/eu-north-1/s3/" in signature


def test_keys_that_are_renewed_in_the_credentials_file_are_used_at_once(use_profile, requests, tmp_path, monkeypatch):
    use_profile("default", "[default]")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    folder = open_folder(OUT)
    for key in ("OLD", "NEW"):
        (tmp_path / "credentials").write_text(f"[default]\naws_access_key_id = {key}\naws_secret_access_key = x\n")
        folder.write("probe", b"")
        assert f"Credential={key}/" in requests[-1]["HTTP_AUTHORIZATION"]


def test_the_endpoint_in_the_services_of_a_profile_with_a_quoted_name_is_used(s3, use_profile, monkeypatch):
    config = f"""
        [profile "my lab"]
        aws_access_key_id = lab
        aws_secret_access_key = lab
        services = minio
        endpoint_url = http://127.0.0.1:{free_port()}
        [services minio]
        s3 =
          endpoint_url = http://127.0.0.1:{s3.port}
        """
    use_profile("my lab", config)
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{free_port()}")  # Should this break, nothing reaches AWS.
    open_folder(OUT).write("probe", b"")
    assert s3.names() == ["some/prefix/probe"]


def test_a_misspelt_profile_is_refused_before_any_request(use_profile, requests, command):
    use_profile("wrok", "[profile work]")
    for arguments in (("status", OUT), ("run", "quick", "--out", OUT)):
        assert "profile (wrok) could not be found" in command(*arguments, status=2).err
    assert not requests


def test_a_servers_own_certificate_is_trusted_only_with_aws_ca_bundle(s3, tmp_path, monkeypatch):
    files = make_ssl_devcert(str(tmp_path / "server"), host="localhost")
    server = make_server("127.0.0.1", 0, DomainDispatcherApplication(create_backend_app), True, ssl_context=files)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"https://localhost:{server.port}")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    try:
        with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
            open_folder(OUT).write("probe", b"")
        monkeypatch.setenv("AWS_CA_BUNDLE", files[0])
        open_folder(OUT).write("probe", b"")
    finally:
        server.shutdown()
    assert s3.names() == ["some/prefix/probe"]


def test_without_boto3_the_message_says_what_to_install(s3, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    monkeypatch.delitem(sys.modules, "runner.storage.folders.s3_client", raising=False)
    assert "needs boto3; install it, or ccpso[aws]" in command("status", OUT, status=2).err


def test_a_few_columns_are_read_without_fetching_the_whole_file(s3, requests):
    folder = open_folder(fill("quick", OUT, algorithms="pso", functions="ackley", dimensions=900, seeds=20, budget=9))
    (name,) = file_names(folder, "runs")
    requests.clear()
    assert read_file(folder, name, ["seed"])["seed"].to_pylist() == list(range(20))
    ranges = [each["HTTP_RANGE"].removeprefix("bytes=").split("-") for each in requests[1:]]
    assert 0 < sum(int(last) - int(first) for first, last in ranges) < len(folder.read(name)) / 2


def test_status_table_and_report_read_from_s3(s3, command, undrawn):
    fill("quick", OUT, budget=100, seeds=2, functions="rastrigin")
    assert "10 done, 0 failed, 0 missing" in command("status", OUT).out
    assert len(command("table", OUT, "--format", "csv").out.splitlines()) == 6
    assert command("report", OUT).out == f"{OUT}/report.html\n"
    assert {"some/prefix/report.html", "some/prefix/figures/ecdf-30d.pdf"} <= set(s3.names())


@pytest.mark.parametrize("out", ["s3://nowhere", "s3://nowhere/x"])
def test_every_command_names_a_missing_bucket(s3, command, out):
    run = "run", "quick", "--out", out
    for arguments in (
        run,
        (*run, "--dry-run"),
        ("status", out),
        ("table", out),
        ("report", out),
        ("discard", out, "--algorithm", "pso"),
    ):
        assert 'there is no bucket "nowhere"' in command(*arguments, status=2).err, arguments
    with pytest.raises(InputError, match='there is no bucket "nowhere"'):
        load_results(out, everything=True)


@pytest.mark.parametrize("out", ["s3://bucket", "s3://bucket/new/", "S3://bucket/a b/é"])
def test_a_dry_run_on_an_empty_bucket_or_a_new_prefix_writes_nothing(s3, command, out):
    assert "0 found" in command("run", "quick", "--out", out, "--dry-run").err and not s3.names()


@pytest.mark.parametrize(
    ("out", "advice"),
    [
        ("s3://bucket/a//b", "did you mean s3://bucket/a/b?"),
        ("s3://bucket//a///b/", "did you mean s3://bucket/a/b?"),
        ("s3://bucket/./a", "did you mean s3://bucket/a?"),
        ("s3://bucket/a/../b", "did you mean s3://bucket/b?"),
        ("s3://bucket/../b", "expected s3://bucket/prefix"),
        ("s3://", "names no bucket"),
        ("s3://my bucket/a", "cannot be the name of a bucket"),
        ("s3://s3://bucket/a", "cannot be the name of a bucket"),
        ("s3://127.0.0.1:9000/bucket", "AWS_ENDPOINT_URL"),
        ("s3://bucket/a\n", "control character"),
    ],
)
def test_a_malformed_address_gets_advice(s3, command, out, advice):
    for arguments in (("run", "quick", "--out", out), ("run", "quick", "--out", out, "--dry-run"), ("status", out)):
        assert advice in command(*arguments, status=2).err
    assert not s3.names()


@pytest.mark.parametrize("is_remote", [True, False])
def test_a_missing_file_is_treated_alike_in_s3_and_on_disk(s3, tmp_path, is_remote):
    said = []
    store = Store(OUT if is_remote else tmp_path, said.append)
    folder = store.folder
    folder.write("runs/there", b"1")
    for action in (folder.read, folder.open, lambda name: folder.move(name, "damaged/gone")):
        with pytest.raises(FileNotFoundError):
            action("runs/gone")
    folder.remove("runs/gone")
    assert folder.names_in("gone") == []

    store.damaged = {"runs/gone": "torn", "runs/there": "torn"}
    store.set_damaged_aside()
    assert "moved away already" in said[0] and "It is kept as damaged/runs-there" in said[1]
    assert folder.names_in("runs") == [] and len(folder.names_in("damaged")) == 1
