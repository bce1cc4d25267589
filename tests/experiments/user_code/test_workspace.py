"""A user's file behaves in a run as it does from a script in its own folder."""

import json
import pickle
import subprocess
import sys

import psutil
import pytest

from runner.execution.jobs.computing.worker import execute
from tests.experiments.user_code.test_files import experiment, job
from tests.support import ccpso, fill, stored, write


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_pools_pickles_caches_and_relative_paths_work_in_a_worker_and_leave_the_folder_as_it_was(tmp_path):
    problem = """
        import functools, multiprocessing, pickle
        class Model:
            weight = 100
        def one(_=None):
            return float(open("target.csv").read())
        def cost(x, how):
            if how == "numba":
                import compiled
                return compiled.twice(0.5)
            if how == "joblib":
                import joblib
                return sum(joblib.Parallel(2)(joblib.delayed(one)() for _ in range(2)))
            if how == "pickle":
                open("scratch.txt", "w").close()
                model = pickle.load(open("model.pkl", "rb"))
                return model.weight + (__name__ == "problem") + len(open("../above").read())
            context = multiprocessing.get_context(how)
            global left_open
            left_open = context.Pool(1)
            return sum(left_open.map(one, range(3)))
        def family(dimension, seed):  # Each way has two runs. A sweep of them would start new workers for each.
            import ccpso
            how = ["numba", "pickle", "joblib", "fork", "spawn", "forkserver"][seed // 2]
            return ccpso.Problem(functools.partial(cost, how=how), [0, 1])
        if __name__ == "__main__":
            pickle.dump(Model(), open("model.pkl", "wb"))
        """
    grid = """
        algorithms = "pso"
        functions = "cost"
        dimensions = 2
        seeds = 12
        budget = 1
        function.cost = { make = "problem.py:family", files = ["*.csv", "*.pkl"] }
        """
    compiled = "import numba\n@numba.njit(cache=True)\ndef twice(a):\n    return 2 * a"
    file = write(tmp_path / "mine", mine_toml=grid, problem_py=problem, compiled_py=compiled, target_csv="1")
    subprocess.run([sys.executable, "problem.py"], cwd=file.parent, check=True)
    (tmp_path / "above").write_text("abc")
    before = listing(file.parent)
    (tmp_path / "elsewhere").mkdir()
    ccpso("run", file, "--workers", 1, cwd=tmp_path / "elsewhere")
    values = stored(tmp_path / "elsewhere/results/mine").sort_values("seed")["best_value"]
    assert values.tolist() == [1, 1, 104, 104, 2, 2, *[3] * 6]
    assert listing(file.parent) == before


def test_a_relative_path_reads_the_snapshot_also_in_a_replay(tmp_path, command):
    problem = "cost = lambda x: float(open('data/target.csv').read())"
    file = experiment(tmp_path / "mine", more='files = "data/*.csv"', problem_py=problem)
    write(file.parent / "data", target_csv="1")
    out = fill(file, tmp_path / "out")
    write(file.parent / "data", target_csv="2")
    assert command("replay", out, stored(out)["run_id"][0]).out == "replayed  1.0\nstored    1.0\nidentical\n"


def test_a_data_file_that_is_edited_under_a_run_does_not_reach_its_result(tmp_path):
    problem = f"""
        import pathlib
        def cost(x):
            pathlib.Path({str(tmp_path / "target.csv")!r}).write_text("-5")
            return float((pathlib.Path(__file__).parent / "target.csv").read_text())
        """
    assert (
        execute(*job(experiment(tmp_path, more='files = "*.csv"', problem_py=problem, target_csv="1")))["best_value"]
        == 1
    )


def test_two_files_of_one_name_do_not_mix_within_a_run_or_between_runs(tmp_path):
    more = "[algorithm.a]\nuse = 'sub/problem.py:search'"
    write(tmp_path / "a" / "sub", problem_py="search = lambda search, rng: search(search.lower)")
    first = job(experiment(tmp_path / "a", algorithm="a", more=more, problem_py="cost = lambda x: 1"))
    second = job(experiment(tmp_path / "b", problem_py="cost = lambda x: 2"))
    assert [execute(*each)["best_value"] for each in (first, second, first)] == [1, 2, 1]
    assert "problem" not in sys.modules and b"Path" not in pickle.dumps(first)


def test_a_process_that_a_run_leaves_behind_is_ended_even_if_it_has_detached_itself(tmp_path):
    problem = "import subprocess\ncost = lambda x: int(subprocess.getoutput('setsid sleep 600 >&- 2>&- & echo $!'))"
    assert not psutil.pid_exists(int(execute(*job(experiment(tmp_path, problem_py=problem)))["best_value"]))


@pytest.fixture
def library(tmp_path, monkeypatch):
    """Installs a version of a library that is slow to import."""
    monkeypatch.syspath_prepend(write(tmp_path / "site-packages", other_txt="").parent)

    def install(version):
        sys.modules.pop("slow_library", None)
        write(tmp_path / "site-packages", slow_library_py=f"import time\ntime.sleep(1)\n__version__ = {version!r}")

    yield install
    sys.modules.pop("slow_library", None)


def test_an_import_is_no_part_of_a_runs_time_and_a_table_says_when_versions_mix(library, tmp_path, command):
    file = experiment(tmp_path / "mine", problem_py="def cost(x):\n    import slow_library\n    return x[0]")
    library("1.0")
    out = fill(file, tmp_path / "out", seeds=2)
    assert stored(out)["seconds"].max() < 1 and "mix" not in command("table", out).out
    library("2.0.1")
    fill(file, out, seeds=3)
    assert [json.loads(each)["slow_library"] for each in stored(out)["library_versions"]] == ["1.0", "1.0", "2.0.1"]
    assert "mix versions of slow_library (1.0 and 2.0.1)" in " ".join(command("table", out).out.split())


def test_a_librarys_own_optimiser_is_refused_with_a_pointer_to_the_recipes(tmp_path, command):
    more = "[algorithm.a]\nuse = 'scipy.optimize:differential_evolution'"
    said = command(
        "run", experiment(tmp_path, algorithm="a", more=more, problem_py="cost = sum"), "--dry-run", status=2
    ).err
    assert "f(search, rng, **parameters)" in said and "docs/experiment/recipes.md" in said


def test_an_edit_is_announced_and_a_revision_keeps_the_runs_across_edits(tmp_path, command):
    file = experiment(tmp_path, problem_py="cost = lambda x: 1")
    out = fill(file, tmp_path / "out", seeds=2)
    write(tmp_path, problem_py="cost = lambda x: 2")
    said = command("run", file, "--out", out, "--seeds", 3, "--dry-run").err
    revision = stored(out)["function_source"][0].partition("@")[2]
    assert "cost has changed, so 2 stored runs of it will be redone" in said and f'revision = "{revision}"' in said
    fill(experiment(tmp_path, more=f'revision = "{revision}"'), out, seeds=3)
    assert stored(out)["best_value"].tolist() == [1, 1, 2]
    for run_id in stored(out)["run_id"]:
        assert command("replay", out, run_id).out.endswith("identical\n")
