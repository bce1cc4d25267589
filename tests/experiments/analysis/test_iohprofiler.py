import json

import numpy as np
import pytest

import ccpso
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
    return out, [np.fromfile(folder / f"seen-{seed}") + 3 for seed in range(6)]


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
