import json

import numpy as np
import pandas as pd
import pytest

import ccpso
from experiments.analysis.iohprofiler import iohprofiler_files
from tests.support import fill

TARGETS = [10 ** (k / 5) for k in range(5, -41, -1)]


def counted_inside(folder):
    """pso on a sphere that writes down its own values. Returns the results folder and each run's values."""

    def sphere(dimension, seed):
        def cost(x):
            with (folder / f"seen-{seed}").open("ab") as file:
                ((x * x).sum(axis=1) - 3).tofile(file)
            return (x * x).sum(axis=1) - 3

        return ccpso.Problem(cost, [-5, 5], vectorized=True, optimal_value=-3)

    out = fill({"algorithms": "pso", "functions": sphere, "dimensions": 10, "seeds": 6, "budget": 4400}, folder / "out")
    # The best point is evaluated again after the budget.
    return out, [np.fromfile(folder / f"seen-{seed}")[:4400] + 3 for seed in range(6)]


def test_exported_running_times_are_exact_at_the_standard_targets(tmp_path, command):
    out, seen = counted_inside(tmp_path)
    assert not command("export", out, "ioh").err
    (tmp_path / "ioh" / ".DS_Store").touch()
    command("export", out, "ioh")
    texts = next(tmp_path.glob("ioh/**/*.dat")).read_text().split("evaluations raw_y\n")[1:]
    for text, values in zip(texts, seen, strict=True):
        counts, best = np.loadtxt(text.splitlines()).T
        for target in (target for target in TARGETS if values.min() <= target):
            assert counts[(best <= target).argmax()] == (values <= target).argmax() + 1
    assert len(ccpso.load_traces(out, levels=True)) == sum(len(text.splitlines()) for text in texts)


def test_a_run_without_a_value_is_exported_as_valid_json(tmp_path, command):
    problem = ccpso.Problem(lambda x: np.nan, [(0, 1)] * 2)
    command(
        "export", fill({"algorithms": "pso", "functions": problem, "seeds": 1, "budget": 9}, tmp_path / "out"), "ioh"
    )
    json.loads(next(tmp_path.glob("ioh/*/*.json")).read_text(), parse_constant=pytest.fail)
    manager = pytest.importorskip("iohinspector").DataManager()
    manager.add_folder(str(tmp_path / "ioh"))
    assert manager.load(monotonic=False)["raw_y"].min() == np.inf


def exported(sources, algorithms=("pso",), tell=pytest.fail):
    """The description files of one made-up run of each algorithm on each function, whose source is given by label."""
    trace = {"trace_evaluations": np.array([1]), "trace_best": np.array([2.0]), "evaluations": 1}
    runs = pd.DataFrame(
        {"algorithm": algorithm, "function": label, "function_source": f"{use}@1", "dimension": 20, "seed": 4, **trace}
        for algorithm in algorithms
        for label, use in sources.items()
    ).assign(algorithm_source="/home/ada/mine.py:climb@1", trace_hit_evaluations=None, trace_hit_best=None)
    return {name: json.loads(text) for name, text in iohprofiler_files(runs, tell) if name.endswith(".json")}


def test_exported_ids_and_names_do_not_depend_on_what_else_is_there_and_cocos_functions_have_cocos():
    sources = {name: name for name in ("rosenbrock", "bbob-largescale-f3", "bbob-constrained-f34")}
    sources |= {"renamed": "bbob-mixint-f7", "a": "mine.py:a", "b": "mine.py:b", "sphere": "mine.py:sphere"}
    whole = exported(sources, ["pso[n=1]", "pso[n=2]"])
    for label, use in sources.items():
        assert exported({label: use}, ["pso[n=2]"]).items() <= whole.items()
    ids = {file["function_name"]: (file["suite"], file["function_id"]) for file in whole.values()}
    assert list(ids.values())[1:4] == [("bbob-largescale", 3), ("bbob-constrained", 34), ("bbob-mixint", 7)]
    assert len({number for _, number in ids.values()}) == len(sources) and ids["rosenbrock"][1] > 54
    assert {file["scenarios"][0]["runs"][0]["instance"] for file in whole.values()} == {5}
    assert "ada" not in json.dumps(whole)


def test_two_functions_of_one_suite_never_share_an_exported_id():
    told = []
    files = exported({"again": "bbob-mixint-f7", "bbob-mixint-f7": "bbob-mixint-f7"}, tell=told.append)
    ids = {file["function_name"]: file["function_id"] for file in files.values()}
    assert ids["bbob-mixint-f7"] == 7 != ids["again"]
    assert told == [f"bbob-mixint-f7 has the id 7, so again gets {ids['again']} in this export."]
