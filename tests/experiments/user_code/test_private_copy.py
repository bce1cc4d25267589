"""Each run works in a private copy of the user's files, and what it writes there is kept with its row."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccpso
from experiments.user_code.surroundings import outputs, private_copy
from experiments.user_code.surroundings.survey import Limit
from runner.execution.jobs.computing.worker import attempt, execute
from runner.outcome import OUTPUT_FILES, REMARKS
from tests import support
from tests.experiments.user_code.test_files import experiment, job
from tests.experiments.user_code.test_workspace import listing
from tests.runner.execution.jobs.test_problems import job_for
from tests.support import stored, write

IMPORTS = "import glob, os, pathlib, shutil, sqlite3, subprocess, numpy as np\nHERE = pathlib.Path(__file__).parent\n"


def job_of(folder, body, more="", **files):
    """A job whose function runs the lines of `body`."""
    problem = IMPORTS + "def cost(x):\n" + "".join(f"    {line}\n" for line in body.split("\n"))
    return job(experiment(folder, more=more, problem_py=problem, **files))


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(private_copy, "AT_THE_START", Limit(1000, 10))
    monkeypatch.setattr(private_copy, "IN_ALL", Limit(10_000, 100))


def test_parallel_runs_that_write_and_read_back_a_file_of_the_users_each_get_their_own(tmp_path):
    problem = """
        import time
        def cost(x):
            with open("input.txt", "w") as file:
                file.write(repr(float(x @ x)))
            time.sleep(0.002)
            return float(open("input.txt").read())
        """
    file = experiment(tmp_path / "mine", problem_py=problem, input_txt="mine")
    support.ccpso("run", file, "--seeds", 6, "--workers", 2, cwd=file.parent)
    out = file.parent / "results/mine"
    runs = stored(out)
    assert runs["best_value"].tolist() == [x @ x for x in runs["best_x"]] and len(runs) == 6
    assert (file.parent / "input.txt").read_text() == "mine"
    assert sorted(out.glob("outputs/*/*")) == sorted(out / "outputs" / name / "input.txt" for name in runs["run_id"])


@pytest.mark.parametrize(
    "change",
    [
        "open(name, 'w').write('22')",
        "open(name, 'a').write('2')",
        "(HERE / name).write_text('22')",
        "open(os.path.realpath(name), 'w').write('22')",
        "os.system(f'echo 22 > {name}')",
        "subprocess.run(['truncate', '-s', '2', name], check=True)",
        "np.memmap(name, mode='r+')[0] = 50",
        "os.remove(name)",
        "os.rename(name, 'other')",
        "shutil.rmtree(os.path.dirname(name) or 'data')",
    ],
)
def test_no_change_to_a_file_reaches_the_user_or_the_next_run(change, tmp_path):
    folder = tmp_path / "project/code"
    for place in (folder, folder / "data", tmp_path / "project/shared", tmp_path / "linked"):
        write(place, a_txt="1")
    (folder / "link").symlink_to(tmp_path / "linked")
    body = f"""if not hasattr(cost, "total"):
        cost.total = 0
        for name in ["data/a.txt", "../shared/a.txt", "link/a.txt"]:
            cost.total += float(open(name).read()) + os.path.exists("other")
        for name in ["data/a.txt", "../shared/a.txt", "link/a.txt"]:
            {change}
return cost.total"""
    prepared = job_of(folder, body)
    before = listing(tmp_path)
    assert [execute(*prepared)["best_value"] for _ in range(2)] == [3, 3]
    assert listing(tmp_path) == before


def test_thousands_of_files_beside_the_code_and_hundreds_above_it_are_found(tmp_path):
    write(tmp_path, data_txt="0.5", **{f"other{number}_txt": "" for number in range(310)})
    write(tmp_path / "code", **{f"sample{number}_txt": "" for number in range(5100)})
    body = "cost.count = getattr(cost, 'count', 0) or len(glob.glob('sample*.txt'))\n"
    body += "return cost.count + float(open('../data.txt').read())"
    assert execute(*job_of(tmp_path / "code", body))["best_value"] == 5100.5


@pytest.mark.parametrize(
    "reading",
    [
        "float(open('../../../far/a.txt').read())",
        "np.loadtxt(HERE.parents[2] / 'far' / 'a.txt')",
        "7 * os.path.exists('../../../far/a.txt')",
        "7 * pathlib.Path('../../../far/a.txt').is_file()",
        "7 * len(glob.glob('../../../f*/*.txt'))",
        "7 * sum(len(files) for _, _, files in os.walk('../../../far'))",
        "float(subprocess.getoutput('cat ../../../far/*.txt'))",
        "float(subprocess.check_output(['cat', 'a.txt'], cwd='../../../far'))",
        "len(glob.glob('many/*')) - 13",
        "len(__import__('concurrent.futures').futures.ThreadPoolExecutor().submit(os.listdir, 'many').result()) - 13",
        "float(subprocess.getoutput('ls many | wc -l')) - 13",
        "len(open('large.bin').read()) - 1993",
    ],
)
def test_what_was_not_copied_at_the_start_is_found_when_it_is_asked_for(reading, small_limits, tmp_path):
    write(tmp_path / "far", a_txt="7")
    write(tmp_path / "a/b/code/many", **{f"file{number}_txt": "" for number in range(20)})
    row = execute(*job_of(tmp_path / "a/b/code", f"return {reading}", large_bin="x" * 2000))
    assert row["best_value"] == 7 and OUTPUT_FILES not in row


def test_the_next_run_sees_what_the_user_has_edited_added_and_removed(tmp_path):
    prepared = job_of(tmp_path, "return sum(float(open(name).read()) for name in glob.glob('*.txt'))", a_txt="1")
    write(tmp_path, b_txt="20")
    assert execute(*prepared)["best_value"] == 21
    write(tmp_path, a_txt="1.5", c_txt="300")
    (tmp_path / "b.txt").unlink()
    assert execute(*prepared)["best_value"] == 301.5


@pytest.mark.parametrize("more", ["", "on_error = 'skip'"])
@pytest.mark.parametrize(
    "reading",
    ["len(open('huge.bin').read())", "len(glob.glob('*.bin'))", "len(subprocess.getoutput('ls'))"],
)
def test_a_run_that_needs_more_than_can_be_copied_is_refused_even_if_it_catches_errors(reading, more, tmp_path):
    prepared = job_of(tmp_path, f"try:\n    return {reading}\nexcept Exception:\n    return 0", more)
    with (tmp_path / "huge.bin").open("wb") as sparse:
        sparse.truncate(private_copy.IN_ALL.bytes + 1)
    error = attempt(*prepared).error
    assert "huge.bin" in error and "2,000 MB" in error and "absolute path" in error


def test_a_large_file_costs_nothing_if_it_is_left_alone_or_opened_by_its_absolute_path(small_limits, tmp_path):
    huge = write(tmp_path / "mine", huge_bin="x" * 20_000)
    body = f"return len(open({str(huge)!r}).read()) + subprocess.call('true', cwd={str(tmp_path)!r})"
    assert execute(*job_of(huge.parent, body))["best_value"] == 20_000


def test_a_distant_file_that_compiled_code_misses_is_named_with_the_way_out(tmp_path):
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "table.parquet")
    body = "import pyarrow.fs\nreturn pyarrow.fs.LocalFileSystem().open_input_file('../table.parquet').size()"
    error = attempt(*job_of(tmp_path / "code", body)).error
    assert "../table.parquet is not in the run's private copy" in error and "absolute path" in error


def test_a_callable_from_a_script_works_in_a_copy_of_the_working_folder(tmp_path, monkeypatch):
    def cost(x):
        with Path("input.txt").open("a") as file:
            file.write("x")
        return Path("input.txt").stat().st_size

    monkeypatch.chdir(write(tmp_path, input_txt="mine").parent)
    prepared = job_for(ccpso.Problem(cost, [0, 1]))
    first, second = (execute(*prepared)[OUTPUT_FILES] for _ in range(2))
    assert first == second and first["input.txt"].startswith(b"minex")
    assert (tmp_path / "input.txt").read_text() == "mine" and Path.cwd() == tmp_path


def test_a_callable_that_would_overwrite_the_users_file_by_a_path_made_earlier_is_refused(tmp_path, monkeypatch):
    path = write(tmp_path, input_txt="mine")
    monkeypatch.chdir(tmp_path)
    failure = attempt(*job_for(ccpso.Problem(lambda x: path.write_text("theirs"), [0, 1])))
    assert "would overwrite" in failure.error and path.read_text() == "mine"


@pytest.mark.parametrize("more", ["", "on_error = 'skip'"])
def test_a_run_keeps_the_files_that_it_made_or_changed_and_no_others(more, tmp_path):
    body = """os.makedirs("logs", exist_ok=True)
for name in ("new.log", "logs/deep.log", "input.txt", "../above.log", "temporary"):
    pathlib.Path(name).write_text(name)
os.remove("temporary")
return float(open("data.txt").read())"""
    row = execute(*job_of(tmp_path / "mine", body, more, input_txt="mine", data_txt="1"))
    assert row[OUTPUT_FILES] == {
        "new.log": b"new.log",
        "logs/deep.log": b"logs/deep.log",
        "input.txt": b"input.txt",
        "_above/above.log": b"../above.log",
    }


def test_files_beyond_the_limit_are_named_and_do_not_displace_the_small_ones(tmp_path):
    body = f"open('dump.bin', 'w').truncate({outputs.KEPT.bytes})\nreturn pathlib.Path('new.log').write_text('kept')"
    row = execute(*job_of(tmp_path, body))
    assert row[OUTPUT_FILES] == {"new.log": b"kept"}
    assert "10 MB" in row[REMARKS][0] and "dump.bin" in row[REMARKS][0]


def test_the_code_in_finally_runs_when_the_budget_ends_an_algorithms_loop(tmp_path):
    search = """
        def search(search, rng):
            try:
                while True:
                    search.evaluate(search.sample(7, rng))
                open("after.txt", "w").close()
            finally:
                with open("finally.txt", "w") as file:
                    file.write(str(search.evaluations))
        """
    more = "[algorithm.a]\nuse = 'search.py:search'"
    file = experiment(tmp_path, algorithm="a", more=more, problem_py="cost = sum", search_py=search)
    assert execute(*job(file))[OUTPUT_FILES] == {"finally.txt": b"30"}


def test_reading_an_experiment_leaves_the_process_as_it_was(tmp_path):
    problem = """
        import os, warnings, numpy as np
        np.seterr(all="raise")
        warnings.simplefilter("ignore", UserWarning)
        os.environ["SET_" + str.upper("on_import")] = "1"
        os.chdir("..")
        cost = sum
        """

    def state():
        return np.geterr(), list(warnings.filters), dict(os.environ), Path.cwd()

    before = state()
    job(experiment(tmp_path, problem_py=problem))
    assert state() == before
