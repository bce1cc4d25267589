"""The manual's tables are those of the committed runs, and those runs are the ones that its commands ask for."""

import importlib
import re
from pathlib import Path

import pandas as pd
import pytest

from benchmarks import committed_runs
from benchmarks.pages import DOCS, PAGES, regenerated
from benchmarks.speed.__main__ import PARTS
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.commands.cli import app
from tests.support import ROOT, SHARED

RUN = ["run_id", "algorithm", "function", "dimension", "seed"]
RUN += ["budget", "parameters", "algorithm_source", "function_source"]
PAGE_OF = {"reproduction": "reproduction", "quality": "benchmarks"}
"""For each folder of benchmarks/, the name of its page and of its make target."""
COMMITTED = sorted(ROOT.glob("benchmarks/*/runs/*.parquet"))


@pytest.mark.parametrize("name", PAGE_OF)
def test_the_measured_tables_are_those_of_the_committed_runs(name):
    script = importlib.import_module(f"benchmarks.{name}.tables")
    assert (
        {script.RUNS / f"{each}.parquet" for each in script.EXPERIMENTS} == set(script.RUNS.iterdir()) <= set(COMMITTED)
    )
    for text in map(Path.read_text, PAGES):
        assert set(re.findall(f"<!-- {script.KIND}: (.*?) -->", text)) <= set(script.BLOCKS)
        assert regenerated(text, script.KIND, script.BLOCKS) == text, f"run `make {PAGE_OF[name]}`"


@pytest.mark.parametrize("name", ["fitting", "constraints", "portfolio"])
def test_the_tables_beside_other_packages_are_those_of_the_committed_runs(name):
    script = importlib.import_module(f"benchmarks.{name}.tables")
    text = "".join(map(Path.read_text, PAGES))
    assert set(re.findall(f"<!-- {script.KIND}: (.*?) -->", text)) == set(script.BLOCKS)
    assert regenerated(text, script.KIND, script.BLOCKS) == text, "run `make benchmarks`"


@pytest.mark.parametrize("file", COMMITTED, ids=lambda file: file.stem)
def test_the_command_beside_a_table_asks_for_exactly_the_ids_of_its_committed_runs(file, monkeypatch):
    stored = pd.read_parquet(file, columns=RUN)
    for suite in ("cec2010", "cec2013"):
        if stored["function"].str.startswith(suite).any() and not (SHARED / suite).is_dir():
            pytest.skip(f"needs ../shared/{suite}")
        monkeypatch.setenv(f"CCPSO_{suite.upper()}_DATA", str(SHARED / suite))
    monkeypatch.chdir(ROOT)
    page = PAGE_OF[file.parents[1].name]
    text = (DOCS / f"{page}.md").read_text() + "".join(map(Path.read_text, (DOCS / page).glob("*.md")))
    lines = {line.strip() for line in re.findall(r"ccpso (run [^#`\n]*)", text)}
    (line,) = (line for line in lines if Path(line.split()[1]).stem == file.stem)
    given = dict(app.parse_args(line, exit_on_error=False)[1].arguments)
    name, given["dimensions"] = given.pop("experiment"), given.pop("dimension", None)
    asked = pd.DataFrame(
        {"algorithm": cell.algorithm, "function": cell.function, "seed": seed, **cell.setting.columns}
        | {"run_id": Job(cell.setting, seed).id}
        for cell in load_experiment(name, given)[0].cells
        for seed in cell.seeds
    )
    assert set(asked[RUN].itertuples(index=False)) == set(stored.itertuples(index=False))


def test_each_part_of_make_bench_can_be_imported_and_has_a_block_in_the_manual():
    blocks = {name for page in PAGES for name in re.findall("<!-- bench: (.*?) -->", page.read_text())}
    assert blocks == {*PARTS, "headline"}
    for part in PARTS.values():
        assert callable(importlib.import_module(f"benchmarks.speed.{part.module}").main)


def some_runs(**values):
    return pd.DataFrame(
        {"algorithm": list(values), "function": "sphere", "dimension": 2, "seed": 0, "best_value": values.values()}
    )


def test_only_a_finished_experiment_replaces_committed_runs(tmp_path, capsys):
    file = tmp_path / "study.parquet"
    assert committed_runs.replace(some_runs(b=1.0, a=2.0), file)
    assert not committed_runs.replace(some_runs(b=3.0, c=4.0), file)
    assert "study.parquet is kept" in capsys.readouterr().err
    assert pd.read_parquet(file).equals(some_runs(b=1.0, a=2.0))
    assert committed_runs.replace(some_runs(b=3.0, a=4.0, c=5.0), file)
    assert pd.read_parquet(file).equals(some_runs(b=3.0, a=4.0, c=5.0))


def test_added_runs_leave_the_committed_ones_in_their_order(tmp_path):
    file = tmp_path / "study.parquet"
    committed_runs.add(some_runs(c=1.0, b=2.0, d=3.0), file)
    committed_runs.add(some_runs(a=4.0, b=5.0), file)
    assert pd.read_parquet(file).equals(some_runs(c=1.0, b=5.0, d=3.0, a=4.0))
