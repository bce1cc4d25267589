"""The manual's tables are those of the committed runs, and those runs are the ones that its commands ask for."""

import importlib
import re
from pathlib import Path

import pandas as pd
import pytest

from docs import kept
from docs.blocks import DOCS, PAGES, regenerated
from experiments.definition.resolving import load_experiment
from runner.commands.cli import app
from tests.support import ROOT, SHARED

RUN = ["algorithm", "function", "dimension", "seed", "budget", "parameters", "algorithm_source", "function_source"]


@pytest.mark.parametrize("name", ["reproduction", "benchmarks"])
def test_the_measured_tables_are_those_of_the_committed_runs(name):
    script = importlib.import_module(f"docs.{name}.regenerate")
    for text in map(Path.read_text, PAGES):
        assert set(re.findall(f"<!-- {script.KIND}: (.*?) -->", text)) <= set(script.BLOCKS)
        assert regenerated(text, script.KIND, script.BLOCKS) == text, f"run `make {name}`"


@pytest.mark.parametrize("file", sorted(DOCS.glob("*/*.parquet")), ids=lambda file: file.stem)
def test_the_command_beside_a_table_asks_for_exactly_its_runs(file, monkeypatch):
    stored = pd.read_parquet(file, columns=RUN)
    for suite in ("cec2010", "cec2013"):
        if stored["function"].str.startswith(suite).any() and not (SHARED / suite).is_dir():
            pytest.skip(f"needs ../shared/{suite}")
        monkeypatch.setenv(f"CCPSO_{suite.upper()}_DATA", str(SHARED / suite))
    monkeypatch.chdir(ROOT)
    text = file.parent.with_suffix(".md").read_text() + (file.parent / "tables.md").read_text()
    lines = {line.strip() for line in re.findall(r"ccpso (run [^#`\n]*)", text)}
    (line,) = (line for line in lines if Path(line.split()[1]).stem == file.stem)
    given = dict(app.parse_args(line, exit_on_error=False)[1].arguments)
    name, given["dimensions"] = given.pop("experiment"), given.pop("dimension", None)
    asked = pd.DataFrame(
        {"algorithm": cell.algorithm, "function": cell.function, "seed": seed, **cell.setting.columns}
        for cell in load_experiment(name, given)[0].cells
        for seed in cell.seeds
    )
    assert set(asked[RUN].itertuples(index=False)) == set(stored.itertuples(index=False))


def some_runs(**values):
    return pd.DataFrame(
        {"algorithm": list(values), "function": "sphere", "dimension": 2, "seed": 0, "best_value": values.values()}
    )


def test_only_a_finished_experiment_replaces_committed_runs(tmp_path, capsys):
    file = tmp_path / "study.parquet"
    assert kept.replace(some_runs(b=1.0, a=2.0), file)
    assert not kept.replace(some_runs(b=3.0, c=4.0), file)
    assert "study.parquet is kept" in capsys.readouterr().err
    assert pd.read_parquet(file).equals(some_runs(b=1.0, a=2.0))
    assert kept.replace(some_runs(b=3.0, a=4.0, c=5.0), file)
    assert pd.read_parquet(file).equals(some_runs(b=3.0, a=4.0, c=5.0))


def test_added_runs_leave_the_committed_ones_in_their_order(tmp_path):
    file = tmp_path / "study.parquet"
    kept.add(some_runs(c=1.0, b=2.0, d=3.0), file)
    kept.add(some_runs(a=4.0, b=5.0), file)
    assert pd.read_parquet(file).equals(some_runs(c=1.0, b=5.0, d=3.0, a=4.0))
