"""Which cells a command shows and which it computes: chosen entries, and methods that have changed or gone."""

import shutil
from dataclasses import replace

import pytest

from algorithms.registry import ALGORITHMS, AUTO
from ccpso import load_results, run
from tests.support import ROOT, stored, values_of, write

FILE = """
    algorithms = ["pso", "sweep", "mine"]
    functions = ["ackley", "griewank"]
    dimensions = [2, 3]
    seeds = 2
    budget = 20
    compare = ["mine", "pso"]
    algorithm.sweep = { use = "pso", swarm_size = [5, 6] }
    algorithm.mine.use = "search.py:search"
    """
SEARCH = "def search(search, rng):\n    search.evaluate(search.sample(%d, rng))\n"


@pytest.fixture
def file(tmp_path, computed):
    run(path := write(tmp_path, main_toml=FILE, search_py=SEARCH % 3), tmp_path / "out", quiet=True)
    computed.clear()
    return path


def counts(runs):
    return runs["algorithm"].value_counts().to_dict()


def test_choosing_an_algorithm_after_a_fix_redoes_it_and_keeps_the_other_columns(file, computed, command):
    before = stored(file.parent / "out")
    write(file.parent, search_py=SEARCH % 20)
    table = command("run", file, "--out", "out", "--algorithm", "mine").out
    after = stored(file.parent / "out")
    assert {cell.algorithm for cell in computed} == {"mine"} and "sweep[swarm_size=6]" in table
    assert counts(after) == counts(before) and set(after.query("algorithm == 'mine'")["evaluations"]) == {20}
    assert set(after["study"]) == set(before["study"])


def test_chosen_functions_dimensions_and_settings_restrict_the_work_in_python_too(file, computed):
    chosen = {"algorithms": "sweep[swarm_size=5]", "functions": "Griewank", "dimensions": 3}
    runs = run(file, file.parent / "out", seeds=3, quiet=True, **chosen)
    assert list(map(str, computed)) == ["sweep[swarm_size=5] on griewank, 3-D"]
    assert len(runs) == 33 and set(runs["planned_runs"]) == {3}


def test_a_study_grows_by_the_entries_that_are_chosen_in_turn(file):
    assert counts(run(file, file.parent / "new", algorithms="pso", quiet=True)) == {"pso": 8}
    assert counts(run(file, file.parent / "new", algorithms="mine", quiet=True)) == {"pso": 8, "mine": 8}


def test_an_algorithm_that_the_file_lacks_replaces_its_list(file):
    assert counts(run(file, file.parent / "out", algorithms=["cso", "pso"], quiet=True)) == {"cso": 8, "pso": 8}


def test_a_changed_method_is_announced_and_its_old_column_can_be_kept(file, computed, command, monkeypatch):
    out, before = file.parent / "out", load_results(file.parent / "out")
    monkeypatch.setitem(ALGORITHMS, "pso", replace(ALGORITHMS["pso"], revision=2))
    said = command("run", file, "--out", out, "--dry-run").err
    assert "pso has changed from revision 1 to 2, so 8 stored runs" in said and 'add "pso@1" to `algorithms`' in said
    assert "so 16 stored runs" in said and 'add "sweep@1"' in said
    run(file, out, quiet=True)
    computed.clear()

    write(file.parent, main_toml=FILE.replace('"sweep", ', '"sweep", "pso@1", "sweep@1", ').replace("s = 2", "s = 3"))
    for _ in range(2):
        runs = run(file, out, quiet=True)
        assert len(computed) == 16 and values_of(stored(out)) == values_of(runs)
        for old, new in {"pso": "pso@1", "sweep[swarm_size=6]": "sweep@1[swarm_size=6]"}.items():
            assert values_of(runs[runs["algorithm"] == new]) == values_of(before[before["algorithm"] == old])
    assert runs.groupby("algorithm")["planned_runs"].max()[["pso", "pso@1"]].tolist() == [3, 2]


def test_an_earlier_version_of_ones_own_algorithm_can_be_shown_too(file):
    revision = load_results(file.parent / "out").query("algorithm == 'mine'")["algorithm_source"].iloc[0].split("@")[1]
    write(file.parent, search_py=SEARCH % 20)
    runs = run(file, file.parent / "out", algorithms=["mine", f"mine@{revision}"], quiet=True)
    assert runs.groupby("algorithm")["evaluations"].max().to_dict() == {"mine": 20, f"mine@{revision}": 3}


@pytest.mark.parametrize("word", ["cc-portfolio-2", "cc-portfolio-2@{revision}", "table"])
def test_a_method_that_has_gone_shows_the_runs_that_the_folder_has(word, tmp_path, computed, command, monkeypatch):
    old = shutil.copytree(ROOT / "tests" / "fixtures" / "formats-mixed", tmp_path / "old")
    before = load_results(old / "results").query("algorithm == 'cc-portfolio-2' and function == 'ackley'")
    word = word.format(revision=before["algorithm_source"].iloc[0].split("@")[1])
    monkeypatch.delitem(ALGORITHMS, "cc-portfolio-2", raising=False)
    grid = {"algorithms": ["pso", word], "functions": ["ackley", "griewank"], "dimensions": 2, "budget": 40, "seeds": 2}
    tables = {"algorithm": {"table": {"use": "cc-portfolio-2"}}} if word == "table" else {}
    runs = run(grid | tables, old / "results", quiet=True)
    assert values_of(runs[runs["algorithm"] == word]) == values_of(before)
    assert {cell.algorithm for cell in computed} == {"pso"}
    assert word in command("table", old / "results").out and "0 missing" in command("status", old / "results").out


def test_the_method_that_auto_stood_for_is_announced_when_it_has_gone(file, command, monkeypatch):
    monkeypatch.delitem(ALGORITHMS, "pso")
    write(file.parent, main_toml='algorithms = "auto"\nfunctions = "ackley"\ndimensions = 2\nbudget = 20')
    said = command("run", file, "--out", "out", "--dry-run").err
    assert f"{AUTO} has replaced pso, so 2 stored runs" in said and '@1" to `algorithms`' in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--algorithm", "pso@7"], "It has runs of"),
        (["--algorithm", "pso@1", "--budget", 21], "none has this experiment's"),
        (["--algorithm", "psoo"], 'did you mean "pso"'),
    ],
)
def test_stored_runs_that_the_folder_lacks_are_refused(options, message, file, command):
    assert message in command("run", file, "--out", "out", *options, status=2).err
    assert len(load_results(file.parent / "out")) == 32
