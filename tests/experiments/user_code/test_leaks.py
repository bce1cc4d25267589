"""A results folder holds neither the values of environment variables nor the user's folders."""

import importlib
import os
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccpso
from experiments.grid.references import Concealer, revealed
from tests.support import fill, stored, write

SECRET = "s3cr3t-$tok3n"
GRID = {"algorithms": "pso", "dimensions": 2, "seeds": 1, "budget": 4}


@pytest.fixture(autouse=True)
def _surroundings(tmp_path, monkeypatch):
    monkeypatch.setenv("SERVICE", SECRET)
    monkeypatch.setenv("DB_PASSWORD", "hunter")
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("leaky", None)


def everything_in(out):
    contents = [path.read_bytes() for path in out.rglob("*.json")]
    for path in out.glob("inputs/*.zip"):
        with zipfile.ZipFile(path) as archive:
            contents += [archive.read(name) for name in archive.namelist()]
    return b"".join(contents).decode("latin-1") + pd.read_parquet(out / "runs").to_csv()


def test_a_callables_secrets_and_folders_reach_the_run_and_the_replay_but_not_the_folder(
    tmp_path, monkeypatch, command
):
    module = """
        import os, pathlib, types
        TOKEN = os.environ["SERVICE"]
        HERE = pathlib.Path(__file__).parent
        OPTIONS = types.SimpleNamespace(headers=[{"Authorization": f"Bearer {TOKEN} $5"}], raw=TOKEN.encode())
        def making(password, file):
            def cost(x):
                held = TOKEN, OPTIONS.headers[0]["Authorization"], OPTIONS.raw.decode(), password
                return len("".join(held)) + int((HERE / "data.txt").read_text()) + int(open(file).read())
            return cost
        """
    write(tmp_path, leaky_py=module, data_txt="1000")
    monkeypatch.syspath_prepend(tmp_path)
    cost = importlib.import_module("leaky").making(f"me:{os.environ['DB_PASSWORD']}@db", f"{tmp_path}/data.txt")
    out = fill(GRID | {"functions": ccpso.Problem(cost, [0, 1])}, tmp_path / "out")
    assert stored(out)["best_value"].tolist() == [cost(None)]
    assert not any(text in everything_in(out) for text in (SECRET, "hunter", tmp_path.name))

    assert command("replay", out, stored(out)["run_id"][0]).out.endswith("identical\n")
    monkeypatch.delenv("SERVICE")
    assert "environment variable SERVICE" in command("replay", out, stored(out)["run_id"][0], status=1).err


def test_a_secret_in_an_error_is_stored_as_a_reference(tmp_path):
    def cost(x):
        raise RuntimeError(f"401 for https://192.0.2.7/?key={os.environ['SERVICE']}")

    out = fill(GRID | {"functions": ccpso.Problem(cost, [0, 1])}, tmp_path / "out")
    failures = pd.read_parquet(out / "failures")
    assert "?key=${SERVICE}" in failures["error"][0] and SECRET not in failures.to_csv()


def test_parameters_defaults_and_labels_hold_references_and_the_runs_are_found_without_the_values(
    tmp_path, monkeypatch, command
):
    def cost(x, url, file, token=SECRET):
        return len(url) + len(token) + int(file.read_text())

    def search(search, rng, *, key):
        search([len(key[SECRET]) / 100] * 2)

    function = {"use": cost, "bounds": [0, 1], "url": [f"//{SECRET}@a", "b"], "file": write(tmp_path, data_txt="100")}
    grid = GRID | {"algorithms": {"a": {"use": search, "key": {SECRET: "hunter"}}}, "functions": {"f": function}}
    out = fill(grid, tmp_path / "out")
    assert not any(text in everything_in(out) for text in (SECRET, "hunter", tmp_path.name))
    runs = ccpso.load_results(out)
    assert runs["best_value"].tolist() == [2 * len(SECRET) + 104, len(SECRET) + 101]
    assert command("replay", out, runs["run_id"][0]).out.endswith("identical\n")
    monkeypatch.delenv("SERVICE")
    assert ccpso.load_results(out)["run_id"].tolist() == runs["run_id"].tolist()


@pytest.mark.parametrize(
    "hold",
    [
        *(lambda text: pd.DataFrame({"a": ["é", text]})["a"], lambda text: np.array([["a", text], ["b", "c"]]).T),
        *(np.str_, lambda text: bytearray(text.encode()), lambda text: f"é {text}".encode("latin-1")),
    ],
    ids=["table", "array", "NumPy's text", "bytearray", "bytes"],
)
def test_a_secret_inside_data_reaches_the_run_but_not_the_folder(hold, tmp_path):
    held = hold(SECRET)

    def cost(x):
        return zlib.crc32(repr(held).encode())

    out = fill(GRID | {"functions": ccpso.Problem(cost, [0, 1])}, tmp_path / "out")
    assert stored(out)["best_value"].tolist() == [cost(None)]
    assert SECRET not in everything_in(out).replace("\0", "")


def test_short_values_words_and_similar_folders_stay_as_they_are(tmp_path, monkeypatch):
    monkeypatch.setenv("VERBOSE", "true")
    monkeypatch.setenv("CONDA_DEFAULT_ENV", "optimize")
    for text in ("true", "scipy.optimize", f"{Path.home()}-2/data", "${HOME} $$"):
        assert Concealer().conceal(text) is None
    text = f"${{HOME}} $ {Path.home()}/a {SECRET}"
    assert revealed(Concealer().conceal(text)) == text
