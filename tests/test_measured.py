"""The manual's tables are those of the committed runs, and those runs are the ones that its commands ask for."""

import importlib
import math
import os
import re
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from benchmarks import committed_runs, csv_runs
from benchmarks.fitting import nist
from benchmarks.measure import MEASUREMENTS, measure
from benchmarks.measurement import OURS, Measurement, NotMeasured, grid
from benchmarks.pages import DOCS, PAGES, regenerated
from benchmarks.portfolio import small_real, trials
from benchmarks.portfolio.tables.coco import share_of_targets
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


@pytest.mark.parametrize("name", ["fitting", "constraints", "portfolio", "workers"])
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
    text = "".join(map(Path.read_text, sorted((DOCS / "evidence").rglob("*.md"))))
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


def test_the_evidence_gives_the_command_for_each_measurement_and_has_each_table_once():
    commands = re.findall("^python -m benchmarks.measure --anew (.*)", (DOCS / "evidence/README.md").read_text(), re.M)
    assert sorted(" ".join(commands).split()) == sorted(MEASUREMENTS)
    blocks = [(page, name) for page in PAGES[1:] for name in re.findall(r"<!-- (\w+: .*?) -->", page.read_text())]
    assert len({name for _, name in blocks}) == len(blocks)
    assert all(DOCS / "evidence" in page.parents for page, name in blocks if not name.startswith("reference:"))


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


def test_a_measurement_resumes_passes_over_a_failed_run_and_keeps_the_peers_runs_when_ours_are_redone(tmp_path, capsys):
    file = tmp_path / "runs.csv"
    runs = partial(grid, solver=[OURS, "peer"], seed=range(3))
    # The trial is `dict`, which a process can be sent. It returns its arguments, and this result.
    first, second = (Measurement(file, partial(dict, error=error), runs) for error in (1.0, 2.0))
    csv_runs.append(file, {"solver": OURS, "seed": 1, "error": 7.0})
    assert measure({"broken": Measurement(file, os.getpid, runs)}) == 2
    assert capsys.readouterr().err.count("FAILED: broken") == 2 and len(csv_runs.read(file)) == 1
    assert measure({"first": first}) == 0
    with pytest.raises(NotMeasured):
        first.recorded()
    measure({"first": first}, peers=True)
    assert first.recorded()["error"].tolist() == [1, 7, 1, 1, 1, 1]
    measure({"second": second}, 2, anew=True)
    assert second.recorded()["error"].tolist() == [2, 2, 2, 1, 1, 1]


def test_an_expected_running_time_charges_the_whole_budget_for_a_run_that_failed():
    never = [math.inf] * 4
    hits = [[10, 30, 90, *never], [20, 60, math.inf, *never], [100, math.inf, math.inf, *never]]
    runs = pd.DataFrame(hits, columns=trials.HIT_COLUMNS).assign(function=1)
    assert share_of_targets(runs, 100) == 2 / 7  # The first three times are 43, 95 and 290.


def test_a_median_that_is_infeasible_ranks_last_and_medians_that_agree_to_five_digits_tie():
    def ranks(values, violations):
        runs = pd.DataFrame({"problem": "CEC2020_p15", "budget": 90, "value": values, "violation": violations})
        return small_real.medians(runs, "10n+20").set_index("solver")["rank"].to_dict()

    assert ranks([0, 2994.41, 2990], [5, 1e-9, 0]) == {OURS: 2, "COBYQA": 2, "SLSQP": 2, "TPE": 4, "random": 5}
    assert ranks([0, 1, 2], [5, 1, 0]) == {"COBYQA": 1.5, "SLSQP": 1.5, "TPE": 3, "random": 4, OURS: 5}


@pytest.mark.skipif(not (SHARED / "nist").is_dir(), reason="needs ../shared/nist")
def test_each_of_nists_models_has_the_certified_sum_at_the_certified_parameters(monkeypatch):
    monkeypatch.setenv("CCPSO_NIST_DATA", str(SHARED / "nist"))
    for name in nist.MODELS:
        residuals, _, certified, _, least_sum = nist.read(name)
        assert (residuals(certified) ** 2).sum() == pytest.approx(least_sum, rel=1e-8, abs=1e-20), name
