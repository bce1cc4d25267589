"""`ccpso run DIR`: a results folder as the experiment."""

import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from algorithms.registry import ALGORITHMS
from ccpso import InputError, load_results, run
from tests.support import HANG, ROOT, computed_here, stored, values_of, write

FILE = """
    algorithms = ["pso", "mine"]
    functions = ["ackley", "own"]
    dimensions = [2, 3]
    seeds = 2
    budget = 20
    algorithm.mine.use = "code/search.py:search"
    function.own = { use = "problem.py:cost", bounds = [-1, 1], files = ["centre.txt"] }
    """
SEARCH = "def search(search, rng):\n    search.evaluate(search.sample(%s, rng))\n"
PROBLEM = "import numpy\ndef cost(x):\n    return float(sum((x - numpy.loadtxt('centre.txt')) ** 2))\n"


def authors_folder(tmp_path, search=SEARCH % 9):
    write(tmp_path / "author/code", search_py=search)
    file = write(tmp_path / "author", main_toml=FILE, problem_py=PROBLEM, centre_txt="0.25")
    run(file, tmp_path / "sent", quiet=True)
    return file


def test_a_coauthor_adds_seeds_with_nothing_but_the_folder(tmp_path, computed, command):
    expected = computed_here(authors_folder(tmp_path), seeds=3)
    shutil.rmtree(tmp_path / "author")
    computed.clear()
    assert "16 found in sent, 0 to do" in command("run", "sent").err
    command("run", "sent", "--seeds", 3)
    assert len(computed) == 8 and values_of(stored(tmp_path / "sent")) == expected


def test_the_authors_file_finds_the_runs_that_were_added_from_the_folder(tmp_path, computed, command):
    file = authors_folder(tmp_path)
    command("run", "sent/experiment.json", "--budget", "10*D", "--algorithm", "mine", "--dimension", 3)
    assert "0 to do" in command("run", file, "--out", "sent", "--budget", "10*D", "--algorithm", "mine").err
    assert set(load_results("sent")["algorithm"]) == {"pso", "mine"}


def test_another_out_computes_the_chosen_runs_again_to_the_bit(tmp_path, computed, command):
    authors_folder(tmp_path)
    shutil.rmtree(tmp_path / "author")
    command("run", "sent", "--out", "check", "--function", "own")
    again = values_of(stored(tmp_path / "check"))
    assert len(again) == 8 and again.items() <= values_of(stored(tmp_path / "sent")).items()
    assert "identical" in command("replay", "check", min(again)).out


def test_code_that_depends_on_a_variable_runs_only_with_its_value(tmp_path, computed, command, monkeypatch):
    monkeypatch.setenv("POINTS", "7")
    expected = computed_here(authors_folder(tmp_path, "import os\n" + SEARCH % "int(os.environ['POINTS'])"), seeds=3)
    shutil.rmtree(tmp_path / "author")
    monkeypatch.setenv("POINTS", "8")
    assert "depends on environment variables" in command("run", "sent", "--seeds", 3, status=2).err
    monkeypatch.setenv("POINTS", "7")
    command("run", "sent", "--seeds", 3)
    assert values_of(stored(tmp_path / "sent")) == expected


def test_an_edit_of_code_that_the_folder_lacks_is_refused(tmp_path, computed, command):
    write(tmp_path / "library", sizes_py="POINTS = 7")
    authors_folder(
        tmp_path, f"import sys\nsys.path.append('{tmp_path}/library')\nimport sizes\n" + SEARCH % "sizes.POINTS"
    )
    command("run", "sent", "--seeds", 3)
    write(tmp_path / "library", sizes_py="POINTS = 12")
    assert "code outside its own folder" in command("run", "sent", "--seeds", 4, status=2).err
    assert len(stored(tmp_path / "sent")) == 24


SCRIPT = """
    import functools, os, sys, numpy as np, pandas as pd
    from sizes import POINTS, scaled
    from tests.support import fill
    CENTRE, TABLE = np.arange(3.0) / 9, pd.DataFrame({"weight": [1.0, 2, 3]})
    class Model:
        def __init__(self):
            self.names = {"a", "b", "c"}
        def __call__(self, x, power):
            return float(scaled(TABLE["weight"].to_numpy() @ (x - CENTRE) ** power)) + len(self.names)
    def search(search, rng):
        search.evaluate(search.sample(POINTS + int(os.environ["MORE"]), rng))
    grid = {"algorithms": {"mine": search}, "dimensions": 3, "budget": 20}
    grid["functions"] = {"own": {"use": functools.partial(Model(), power=2), "bounds": [-1, 1]}}
    fill(grid, "sent", seeds=2), fill(grid, "expected", seeds=3)
    """


def test_a_study_of_callables_from_a_script_goes_on_without_the_script(tmp_path, computed, command, monkeypatch):
    monkeypatch.setenv("MORE", "1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    script = write(tmp_path / "author", study_py=SCRIPT, sizes_py="POINTS = 7\ndef scaled(y):\n    return 2 * y\n")
    subprocess.run([sys.executable, script], check=True, timeout=HANG)
    shutil.rmtree(tmp_path / "author")
    command("run", "sent", "--seeds", 3)
    assert values_of(stored(tmp_path / "sent")) == values_of(stored(tmp_path / "expected"))
    monkeypatch.setenv("MORE", "2")
    assert "depends on environment variables" in command("run", "sent", "--seeds", 4, status=2).err


def test_a_method_that_has_changed_since_is_only_shown(tmp_path, computed, command, monkeypatch):
    authors_folder(tmp_path)
    monkeypatch.setitem(ALGORITHMS, "pso", replace(ALGORITHMS["pso"], revision=99))
    assert "4 cells, such as pso on ackley" in command("run", "sent", "--seeds", 3).err
    assert load_results("sent")["algorithm"].value_counts().to_dict() == {"mine": 12, "pso": 8}


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_folder_of_an_earlier_release_can_be_continued(version, tmp_path, computed, command):
    folder = shutil.copytree(ROOT / f"tests/fixtures/format-{version}/results", tmp_path / "old")
    before = load_results(folder)
    command("run", folder, "--seeds", before["seed"].max() + 2)
    after = values_of(load_results(folder))
    assert values_of(before).items() < after.items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithms": "de"}, "to add one that the folder lacks"),
        ({"dimensions": 5}, "has 2 and 3, not 5"),
        ({"seeds": 0}, "seeds"),
        ({"seeds": 999_999}, "the limit is"),
        ({"name": "other"}, "name cannot be changed"),
    ],
)
def test_options_that_a_stored_experiment_cannot_take_are_refused(options, message, tmp_path, computed):
    authors_folder(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path / "sent", **options)


def test_a_folder_that_was_sent_without_its_inputs_says_so(tmp_path, computed, command):
    authors_folder(tmp_path)
    shutil.rmtree(tmp_path / "sent/inputs")
    assert "is missing; copy the whole folder" in command("run", "sent", "--seeds", 3, status=2).err
