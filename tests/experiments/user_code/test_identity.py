"""A file's name and line ends are no part of a run, and a folder's runs are found under the ids that they have."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import ccpso
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.driver import Driver
from runner.execution.jobs.computing.worker import execute
from runner.storage.store import Store
from tests.releases.history import SECOND, released
from tests.support import ROOT, computed_here, fill, stored, write

EXPERIMENT = """
    algorithms = "mine"
    functions = "f"
    dimensions = 2
    seeds = 2
    budget = 20
    algorithm.mine = {{ use = "{algorithm}.py:search"{pin} }}
    [function.f]
    use = "{function}.py:cost"
    bounds = [-1, 1]
    files = "shift.csv"
    constraints = {{ fun = "{function}.py:cost", ub = 50 }}
    """
SEARCH = "def search(search, rng):\n    search.evaluate(search.sample(search.budget, rng))\n"
COST = """
    import pathlib, numpy as np
    from helper import POWER
    SHIFT = np.loadtxt(pathlib.Path(__file__).resolve().parent / "shift.csv")
    def cost(x):
        return ((x - SHIFT) ** POWER).sum()
    if __name__ == "__main__":
        print(__file__)
    """


def project(folder, algorithm="alg", function="problem", pin="", search=SEARCH):
    files = {f"{algorithm}_py": search, f"{function}_py": COST, "helper_py": "POWER = 2\n", "shift_csv": "0.1\n0.2\n"}
    return write(folder, mine_toml=EXPERIMENT.format(algorithm=algorithm, function=function, pin=pin), **files)


def with_crlf(folder):
    for path in filter(lambda path: path.is_file(), folder.iterdir()):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))


def to_do(experiment, out):
    return Driver.prepare(experiment, out, {}, print).plan().to_do


def setting_of(experiment):
    return load_experiment(experiment)[0].cells[0].setting


def test_renamed_files_with_other_line_ends_give_the_same_ids_and_bits(tmp_path):
    renamed = project(tmp_path / "b", "mg", "model")
    with_crlf(renamed.parent)
    assert computed_here(renamed) == computed_here(project(tmp_path / "a"))


def test_runs_from_before_and_after_a_rename_are_one_cell(tmp_path):
    out = fill(project(tmp_path), tmp_path / "out")
    fill(project(tmp_path, "mg", "model"), out, seeds=3)
    for runs in (ccpso.load_results(out), pd.read_parquet(out / "runs")):
        assert len(runs) == 3 and len(ccpso.analysis.summarize(runs)) == 1


def test_an_edit_makes_new_runs_on_the_same_streams(tmp_path):
    before = computed_here(project(tmp_path))
    after = computed_here(project(tmp_path, search=SEARCH + "# Mended.\n"))
    assert before.keys().isdisjoint(after) and list(before.values()) == list(after.values())


def test_copies_of_a_file_that_reads_its_own_name_are_different_code(tmp_path):
    search = SEARCH + "import pathlib\nVARIANT = pathlib.Path(__file__).stem\n"
    assert len({setting_of(project(tmp_path, name, search=search)).id for name in ("a", "b")}) == 2


def test_a_pinned_file_keeps_its_runs_when_renamed_and_other_code_with_that_pin_does_not_get_them(tmp_path, command):
    pin = ', revision = "1"'
    out = fill(project(tmp_path, pin=pin), tmp_path / "out")
    assert to_do(project(tmp_path, "other", pin=pin, search=SEARCH + "STEP = 2\n"), out) == 2
    assert to_do(project(tmp_path, "mg", pin=pin), out) == 0
    fill(tmp_path / "mine.toml", out, seeds=3)
    for run_id in stored(out)["run_id"]:
        assert command("replay", out, run_id).out.endswith("identical\n")

    write(tmp_path, alg_py=SEARCH + "STEP = 3\n")
    both = {"algorithms": ["mine", "new"], "algorithm": {"new": {"use": "alg.py:search", "revision": "1"}}}
    with pytest.raises(ccpso.InputError, match=r"takes mg.py:search and alg.py:search for the same code"):
        Driver.prepare(tmp_path / "mine.toml", out, both, print)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_releases_runs_keep_their_ids_and_streams_after_a_rename_and_a_change_of_line_ends(version, tmp_path):
    folder = shutil.copytree(ROOT / f"tests/fixtures/format-{version}", tmp_path / "copy")
    file, out = folder / "mine.toml", folder / "results"
    missing = to_do(file, out)
    old = ccpso.load_results(out).query("function_source.str.contains('problem.py')", engine="python")
    old = old[old["algorithm"] != "cc-portfolio"]  # It has changed since.
    problems = {cell.setting.problem_id for cell in Store(out, print).experiment().cells}
    assert {cell.setting.problem_id for cell in load_experiment(file)[0].cells} == problems

    (folder / "problem.py").rename(folder / "model.py")
    file.write_text(file.read_text().replace("problem.py", "model.py"))
    with_crlf(folder)
    assert to_do(file, out) == missing
    fill(file, out)
    assert len(old) and set(old["run_id"]) <= set(ccpso.load_results(out)["run_id"])
    renamed = Driver.prepare(file, out, {}, print)
    jobs = {job.id: job for cell in renamed.experiment.cells for job in (Job(cell.setting, s) for s in cell.seeds)}
    again = [execute(jobs[run_id], renamed.bundles)["best_value"] for run_id in old["run_id"]]
    assert again == pytest.approx(old["best_value"].tolist())  # Another CPU rounds differently.


NOTEBOOK = """
    import sys, numpy as np, pandas as pd, ccpso
    from scipy import sparse
    from experiments.definition.resolving import load_experiment
    from runner.storage.store import Store
    data, matrix = pd.DataFrame({"a": [1.0, 2.0], "b": [3, 4]}), sparse.eye_array(2).tocsr()
    own = np.random.default_rng(0)
    def cost(x):
        return (matrix @ x - data["a"]).abs().sum()
    def sound(search, rng):
        search.evaluate(search.sample(5, rng))
    def copied(search, rng):
        search.evaluate(search.sample(5, own))
    def ids():
        grid = {"algorithms": [sound, copied], "functions": ccpso.Problem(cost, [0, 1]), "dimensions": 2}
        if sys.argv[1] == "today":
            from runner.driver import Driver
            driver = Driver.prepare(grid, "out", {}, print)
            experiment, bundles = driver.experiment, driver.bundles
        else:
            experiment, bundles = load_experiment(grid)
        Store("out", print).record_experiment(experiment, bundles)
        print(*(cell.setting.id for cell in experiment.cells))
    ids()
    if sys.argv[1] == "today":
        data = data.copy()
        print(matrix, file=sys.stderr)
        ids()
    """


def test_a_releases_runs_on_a_dataframe_are_found_unless_their_seeds_were_copies_of_one_run(tmp_path):

    def printed(tree, when):
        command = [sys.executable, write(tmp_path, script_py=NOTEBOOK), when]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    sound, copied = printed(released(SECOND), "then")
    today = printed(ROOT, "today")
    assert today[:2] == today[2:] and today[0] == sound and today[1] != copied


def test_the_problem_id_is_equal_exactly_where_the_problem_is_the_same():
    def problem_id(function=lambda x, shift=0: x[0], dimension=2, **keys):
        table = {"use": function, "bounds": [0, 1], **keys}
        return setting_of({"algorithms": "pso", "functions": {"f": table}, "dimensions": dimension}).problem_id

    def named(x, shift=0):
        return x[0]

    same = [{"function": named}, {"bounds": [[0, 1], [0, 1]]}, {"on_error": "skip"}, {"shift": 0}, {"maximize": False}]
    assert {problem_id(**keys) for keys in same} == {problem_id()}
    assert problem_id(integrality=True) == problem_id(integrality=[True, True])
    other = [
        *({}, {"function": lambda x: x[0] + 10}, {"dimension": 3}, {"bounds": [0, 2]}, {"shift": 1}),
        *({"maximize": True}, {"optimal_value": 1}, {"integrality": True}, {"integrality": [True, False]}),
        *({"x0": [0.5, 0.5]}, {"constraints": {"A": [[1, 1]], "ub": 1}}),
    ]
    assert len({problem_id(**keys) for keys in other}) == len(other)
