"""What a results folder holds, and what happens when it is extended, changed or damaged."""

import io
import json
import shutil
import sys
import threading
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from algorithms import kernels
from algorithms.registry import ALGORITHMS
from ccpso import load_results
from experiments.definition.resolving import load_experiment
from runner.planning.plan import Plan, read_stored_runs
from runner.storage.folders.local import LocalFolder
from runner.storage.rows import data_files
from runner.storage.store import Store
from tests.support import ROOT, ccpso, fill, own_algorithm, stored, values_of, write

SMALL = {"functions": ["rastrigin", "ackley"], "seeds": 3, "budget": 200}
OPTIONS = "--function", "rastrigin", "--function", "ackley", "--seeds", 3, "--budget", 200


@pytest.fixture
def out(tmp_path):
    return fill("quick", tmp_path / "out", **SMALL)


def to_do(out, **changes):
    plan = Plan(load_experiment("quick", SMALL | changes)[0], read_stored_runs(Store(out, print), thorough=True))
    return {(cell.algorithm, cell.function, seed) for cell, seeds in plan for seed in seeds}


def test_plain_pandas_finds_the_promised_columns(out):
    promised = "run_id algorithm function dimension seed budget parameters best_value evaluations seconds best_x"
    promised += " trace_evaluations trace_best ccpso_version numpy_version cpu_model finished_at"
    assert set(promised.split()) <= set(stored(out))
    assert json.loads(stored(out).set_index("algorithm")["parameters"]["ccpso"].iloc[0])["group_size"] == 5
    metadata = pq.read_metadata(next(out.glob("runs/*")))
    assert (metadata.metadata[b"ccpso_format_version"], metadata.row_group(0).column(0).compression) == (b"5", "ZSTD")


def test_more_seeds_algorithms_or_functions_run_only_the_new_cells(out):
    assert {seed for _, _, seed in to_do(out, seeds=5)} == {3, 4}
    assert {job[:2] for job in to_do(out, algorithms=["ccpso", "pso"], functions="ackley")} == {("pso", "ackley")}
    assert {function for _, function, _ in to_do(out, functions=["griewank", "ackley"])} == {"griewank"}


def test_reordering_runs_nothing_and_does_not_start_ray(out, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    done = command("run", "quick", "--out", out, *OPTIONS[2:], *OPTIONS[:2])
    assert "30 found" in done.err and "0 to do" in done.err
    assert done.out.index("ackley") < done.out.index("rastrigin")


def test_a_dry_run_prints_the_plan_and_writes_nothing(out, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert (
        "30 done, 0 failed, 30 missing"
        in command("run", "quick", "--out", out, *OPTIONS[:4], "--seeds", 6, "--budget", 200, "--dry-run").out
    )
    assert before == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert "0 done, 0 failed, 4,000 missing" in command("run", "paper", "--dry-run").out
    assert not (out.parent / "results").exists()


def test_runs_of_another_budget_are_kept_but_left_out_and_mentioned(out, command):
    fill("quick", out, **SMALL | {"budget": 300})
    assert (len(stored(out)), set(load_results(out)["budget"])) == (30, {300})
    assert len(load_results(out, everything=True)) == 60
    assert "Left out: 30 runs" in command("table", out).err
    assert "identical" in command("replay", out, pd.read_parquet(out / "earlier")["run_id"][0][:10]).out


def test_a_new_revision_makes_new_runs(out, monkeypatch, command):
    monkeypatch.setitem(ALGORITHMS, "ccpso", replace(ALGORITHMS["ccpso"], revision=99))
    assert {algorithm for algorithm, _, _ in to_do(out)} == {"ccpso"}
    run_id = stored(out).query("algorithm == 'ccpso'")["run_id"].iloc[0]
    assert "this ccpso has 99" in command("replay", out, run_id, status=2).err


def test_labels_of_one_setting_share_its_runs(out, tmp_path):
    text = """
        algorithms = ["a", "ccpso"]
        functions = "ackley"
        dimensions = 30
        algorithm.a = { use = "ccpso", group_size = 5 }
        """
    fill(write(tmp_path, mine_toml=text), out, seeds=3, budget=200)
    runs = load_results(out, ["best_value"])
    assert (len(stored(out)), runs["algorithm"].tolist()) == (30, ["a"] * 3 + ["ccpso"] * 3)
    assert runs["best_value"][:3].tolist() == runs["best_value"][3:].tolist()


def flip(content):
    """Within a page's data, which its checksum covers."""
    chunk = pq.read_metadata(io.BytesIO(content)).row_group(0).column(12)
    assert chunk.path_in_schema.startswith("best_x")
    at = chunk.data_page_offset + chunk.total_compressed_size - 9
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize("damage", [lambda content: content[:-100], lambda content: b"", flip])
def test_a_damaged_data_file_is_named_set_aside_and_redone(out, command, damage, monkeypatch):
    (part,), redone = out.glob("runs/*"), []
    part.write_bytes(damaged := damage(part.read_bytes()))
    if damage is not flip:  # A reader checks only the columns that it reads.
        assert f"{part.name} is damaged" in command("status", out).err
        assert part.exists()
    monkeypatch.setattr("runner.driver.Driver._compute", lambda self, plan, *_: redone.append(plan.to_do) or 0)
    assert f"{part.name} is damaged" in command("run", "quick", "--out", out, *OPTIONS).err
    assert [path.read_bytes() for path in out.glob("damaged/*")] == [damaged]
    assert redone == [30] and stored(out).empty


def test_a_damaged_or_missing_manifest_is_restored_by_running_again(out, command):
    (out / "experiment.json").write_text('{"ccpso_form')
    assert "running the experiment restores it" in command("table", out, status=2).err
    assert "30 found" in command("run", "quick", "--out", out, *OPTIONS).err
    assert len(load_results(out)) == 30


@pytest.mark.parametrize("where", ["runs", "manifest"])
def test_a_newer_format_is_refused_by_name_and_left_alone(out, command, where):
    if where == "runs":
        (path,) = out.glob("runs/*")
        pq.write_table(pq.read_table(path).replace_schema_metadata({"ccpso_format_version": "7"}), path)
    else:
        (path := out / "experiment.json").write_text('{"ccpso_format_version": 7}')
    before = path.read_bytes()
    for arguments in (("run", "quick", "--out"), ("table",), ("status",)):
        assert f"{path.name} has format version 7" in command(*arguments, out, status=2).err
    assert path.read_bytes() == before


def test_folders_that_cannot_be_used_are_bad_input(tmp_path, command):
    write(tmp_path / "theirs", experiment_json='{"title": "not ours"}')
    assert "cannot write to" in command("run", "quick", "--out", "theirs/experiment.json/x", status=2).err
    assert "was not written by ccpso" in command("run", "quick", "--out", "theirs", status=2).err
    write(tmp_path / "project" / "runs", notes_txt="mine")
    assert "notes.txt was not written by ccpso" in command("run", "quick", "--out", "project", status=2).err
    assert "holds no results" in command("table", "~no-such-user", status=2).err
    assert "local folder or to s3://" in command("run", "quick", "--out", "gs://bucket", status=2).err
    assert "holds no results" in command("table", "nowhere", status=2).err
    assert "workers: expected a whole number" in command("run", "quick", "--workers", 0, status=2).err


def test_data_files_roll_over_and_a_reader_never_meets_an_error_or_a_doubled_row(out, tmp_path, monkeypatch):
    monkeypatch.setattr(data_files, "FILE_BYTES", 60_000)
    row, writer = (
        pq.read_table(out / "runs").to_pylist()[0],
        data_files.DatasetWriter(LocalFolder(tmp_path / "new"), "runs"),
    )

    def append():
        for number in range(300):
            writer.append([row | {"run_id": str(number)}])

    (thread := threading.Thread(target=append)).start()
    while thread.is_alive():
        assert stored(tmp_path / "new")["run_id"].is_unique
    assert stored(tmp_path / "new")["run_id"].tolist() == [str(number) for number in range(300)]
    assert 3 < len(list(tmp_path.glob("new/runs/*"))) < 25


def test_replay_uses_the_stored_code_and_shows_a_failure_as_a_traceback(tmp_path, command):
    file = own_algorithm(tmp_path, "assert rng.random() < 0.5, 'unlucky'", seeds=8)
    out = fill(file, tmp_path / "out")
    (tmp_path / "search.py").unlink()
    assert command("replay", out, stored(out)["run_id"][0]).out.endswith("identical\n")
    failed = command("replay", out, pd.read_parquet(out / "failures")["run_id"][0], status=1).err
    assert "Traceback (most recent call last)" in failed and "AssertionError: unlucky" in failed
    assert 'no run "zzz"' in command("replay", out, "zzz", status=2).err


def test_replay_notices_a_different_value(tmp_path, command):
    out = fill(own_algorithm(tmp_path, "rng.random(int(os.environ.get('SKIP', 0)))", seeds=1), tmp_path / "out")
    done = ccpso("replay", out, stored(out)["run_id"][0], env={"SKIP": "500"}, status=1)
    assert "different" in done.stdout and "not stored with it" in done.stderr and "NumPy" not in done.stderr


def without_its_runs(out):
    """A copy that still knows the user's code by the ids that the folder gave it."""
    return shutil.copytree(out, out.with_name("again"), ignore=shutil.ignore_patterns("runs", "earlier"))


def test_a_folder_of_format_1_opens_whole_and_can_be_extended(tmp_path, command):
    """Also guards run ids and results. A deliberate change of results raises a revision, and adds a fixture."""
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "old")
    file, out = tmp_path / "old" / "mine.toml", tmp_path / "old" / "results"
    before = stored(out)
    assert len(before) == 66 and values_of(load_results(out)) == values_of(before)
    assert "66 done, 22 failed, 0 missing" in command("status", out).out

    again = stored(fill(file, without_its_runs(out))).set_index("run_id").loc[before["run_id"]]
    assert np.stack(again["trace_best"]) == pytest.approx(np.stack(before["trace_best"]), rel=1e-6)

    assert "66 found" in ccpso("run", file, "--out", out, "--seeds", 3, "--workers", 1, status=1).stderr
    after = values_of(stored(out))
    assert len(after) == 99 and after.items() >= values_of(before).items()
    assert values_of(load_results(out)) == after
    assert duckdb.sql(f"select count(best_x) from '{out}/runs/*.parquet'").fetchall() == [(99,)]
    newer = duckdb.sql(f"select count(library_versions) from '{out}/runs/*.parquet'")
    assert newer.fetchall() == [(33,)] and load_results(out)["library_versions"].count() == 33
    assert pd.read_parquet(out / "runs")["arithmetic"].count() == 33
    assert "upper bounds for 66 runs" in command("export", out, "ioh").err


def test_a_dry_run_names_a_damaged_data_file_and_the_memory_that_a_run_needs(out, command):
    (part := max(out.glob("runs/*"))).write_bytes(b"")
    said = command("run", "quick", "--out", out, *OPTIONS, "--dry-run").err
    assert f"{part.name} is damaged" in said and "about 0.2 GB of memory" in said


def test_a_run_that_this_machine_cannot_hold_is_refused(tmp_path, command):
    text = 'algorithms = "pso"\nfunctions = "ackley"\ndimensions = 100_000\nalgorithm.pso.swarm_size = 1_000_000'
    file = write(tmp_path, mine_toml=text)
    assert "about 9,600 GB of memory" in command("run", file, "--dry-run").err
    assert "about 9,600 GB of memory" in command("run", file, status=2).err


def test_results_may_not_land_in_rays_cache_of_a_jobs_folder(tmp_path, command, monkeypatch):
    (cache := tmp_path / "session_1" / "runtime_resources" / "working_dir_files" / "_ray_pkg_1").mkdir(parents=True)
    monkeypatch.chdir(cache)
    assert "absolute path or s3://" in command("run", "quick", status=2).err
    assert not list(cache.iterdir())
    command("run", "quick", "--dry-run", "--out", tmp_path / "safe")


def test_discarded_runs_are_kept_aside_are_redone_and_do_not_come_back_with_an_old_copy(out, command, tmp_path):
    before, copy = values_of(stored(out)), shutil.copytree(out, tmp_path / "copy")
    assert 'did you mean "ccpso-rg"' in command("discard", out, "--algorithm", "ccpso-r", status=2).err
    assert "Set aside 3 runs" in command("discard", out, "--algorithm", "CCPSO", "--function", "ackley").out
    assert to_do(out) == {("ccpso", "ackley", seed) for seed in range(3)} and len(stored(out)) == 27
    assert values_of(stored(out)) | values_of(pd.read_parquet(out / "discarded")) == before
    shutil.copytree(copy / "runs", out / "runs", dirs_exist_ok=True)
    assert len(load_results(out)) == 27
    assert values_of(load_results(fill("quick", out, **SMALL))) == before
    assert "Set aside 30 runs" in command("discard", out).out and len(to_do(out)) == 30


def test_a_folder_of_format_2_opens_whole_and_its_runs_keep_their_ids_and_results(tmp_path, command):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-2", tmp_path / "old")
    before = load_results(tmp_path / "old" / "results")
    assert len(before) == 44 and values_of(before) == values_of(stored(tmp_path / "old" / "results"))
    assert before["feasible"].all() and not before["maximize"].any()
    assert before[["nfailed", "constr_violation"]].isna().all(axis=None)
    extended = load_results(fill(tmp_path / "old" / "mine.toml", tmp_path / "old" / "results", seeds=[0, 1, 7]))
    assert len(extended) == 66 and extended["nfailed"].count() == 22 + 4  # The portfolio has changed, and is redone.
    assert values_of(load_results(tmp_path / "old" / "results", everything=True)).items() >= values_of(before).items()
    again = load_results(fill(tmp_path / "old" / "mine.toml", without_its_runs(tmp_path / "old" / "results")))
    again, before = (runs.query("algorithm != 'cc-portfolio'") for runs in (again, before))
    assert again["run_id"].tolist() == before["run_id"].tolist()
    for new, old in zip(again.itertuples(), before.itertuples(), strict=True):
        assert new.trace_best[:9] == pytest.approx(old.trace_best[:9], rel=1e-6)
        # Which levels are hit within rounding of the optimum depends on the CPU.
        hits = [run.trace_hit_evaluations[run.trace_hit_best > 1e-9][:9].tolist() for run in (new, old)]
        assert hits[0] == hits[1]


def test_a_folder_of_format_3_opens_whole_and_its_runs_keep_their_ids(tmp_path, command):
    old = shutil.copytree(ROOT / "tests" / "fixtures" / "format-3", tmp_path / "old")
    runs = load_results(old / "results")
    assert values_of(runs.assign(best_value=runs["value_at_best_x"])) == values_of(stored(old / "results"))
    assert np.isinf(runs["best_value"]).tolist() == [False, False, True]
    assert runs["maximize"].tolist() == [True, False, False] and runs["feasible"].tolist() == [True, True, False]
    assert runs["nfailed"][0] > 0 and runs["constr_violation"].isna().tolist() == [True, False, False]
    assert "3 found" in command("run", old / "mine.toml", "--out", old / "results", "--dry-run").err
    assert command("replay", old / "results", runs["run_id"][0]).out.endswith("identical\n")


def test_replay_gives_the_bits_of_a_run_in_each_arithmetic(tmp_path, command, monkeypatch):
    grid, outs = {"algorithms": "pso", "functions": "rastrigin", "dimensions": 200, "seeds": 1, "budget": 999}, []
    for arithmetic in (kernels.POLYNOMIAL, kernels.TANGENT, kernels.SINE):
        with kernels.using(arithmetic):
            outs.append(fill("quick", tmp_path / arithmetic, **grid))
    assert (
        len({stored(out)["run_id"][0] for out in outs})
        == 1
        < len({stored(out)["trace_best"][0].tobytes() for out in outs})
    )
    for out in outs:
        assert command("replay", out, stored(out)["run_id"][0]).out.endswith("identical\n")
