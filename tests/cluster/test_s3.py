"""Against a moto server on loopback."""

import io
import logging

import boto3
import pandas as pd
import pytest
from moto.server import ThreadedMotoServer

from runner import load_results
from runner.errors import RunError
from runner.storage.places import open_folder
from tests.support import ccpso, computed_here, fill, free_port, gated_experiment, start, values_of, wait_for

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
    assert second.wait(120) == 0, log.read_text()
    assert values_of(s3.runs()) == values_of(load_results(OUT)) == computed_here(file)
    assert not list(tmp_path.glob("s3*"))


def test_a_driver_that_slept_through_its_lease_stops_and_undoes_nothing(s3, monkeypatch):
    monkeypatch.setattr("runner.storage.s3._EXPIRE_SECONDS", 0)
    monkeypatch.setattr("runner.storage.s3._RENEW_SECONDS", 0)
    grid = {"algorithms": "pso", "functions": "ackley", "budget": 10}
    sleeper = open_folder(fill("quick", OUT, seeds=2, **grid))
    (part,) = s3.names("some/prefix/runs/")
    stale = sleeper.read(name := part.removeprefix("some/prefix/"))
    with sleeper.locked():
        with open_folder(OUT).locked():
            fill("quick", OUT, seeds=5, **grid)
        with pytest.raises(RunError, match="has taken over"):
            sleeper.keep_lock()
        sleeper.write(name, stale)
    assert sorted(s3.runs()["seed"]) == [0, 1, 2, 3, 4]


def test_status_table_and_report_read_from_s3(s3, command):
    fill("quick", OUT, budget=100, seeds=2, functions="rastrigin")
    assert "8 done, 0 failed, 0 missing" in command("status", OUT).out
    assert len(command("table", OUT, "--format", "csv").out.splitlines()) == 5
    assert command("report", OUT).out == f"{OUT}/report.html\n"
    assert {"some/prefix/report.html", "some/prefix/figures/ecdf-30d.pdf"} <= set(s3.names())


def test_a_missing_bucket_is_reported_before_any_job(s3, command):
    assert "cannot write to s3://nowhere/x" in command("run", "quick", "--out", "s3://nowhere/x", status=2).err
