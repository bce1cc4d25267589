"""What a release left unfinished, the working tree finishes with the bits of an uninterrupted run."""

import numpy as np

from ccpso import load_results
from tests.releases.history import SECOND, WORKING_TREE, probe, released
from tests.support import ccpso, stored, write


def test_a_released_checkpoint_of_minimize_resumes_without_repeating_an_evaluation(tmp_path):
    whole = probe(released(SECOND), "checkpointed", tmp_path / "whole", "1500")
    broken_off = probe(released(SECOND), "checkpointed", tmp_path / "broken", "900")
    assert all(outcome == {"calls": 900} for outcome in broken_off.values())

    resumed = probe(WORKING_TREE, "checkpointed", tmp_path / "broken", "1500")
    assert resumed == {method: outcome | {"calls": 600} for method, outcome in whole.items()}


def test_a_released_folder_opens_and_its_long_run_goes_on_from_its_journal(tmp_path):
    calls, out = tmp_path / "calls", tmp_path / "out"
    file = write(
        tmp_path / "project",
        mine_toml="""
            algorithms = "cc-portfolio"
            functions = "f"
            dimensions = 6
            seeds = 3
            budget = 900
            function.f = { use = "problem.py:cost", bounds = [-1, 2] }
            """,
        problem_py=f"""
            def cost(x):
                with open({str(calls)!r}, "a") as calls:
                    calls.write(".")
                return float(abs(x - 0.3).sum() + (x[0] - x[1]) ** 2)
            """,
    )
    expected = probe(released(SECOND), "unfinished_folder", file, out, "500")
    assert list(load_results(out)["seed"]) == [0] and list(out.glob("checkpoints/*"))

    calls.unlink()
    ccpso("run", file, "--out", out, "--workers", 1)
    assert len(calls.read_text()) == (900 - 500) + 900
    columns = ("best_value", "best_x", "trace_best")
    runs = stored(out).to_dict("records")
    assert len(runs) == 3 and not list(out.glob("checkpoints/*"))
    assert {run["run_id"]: {name: np.asarray(run[name]).tolist() for name in columns} for run in runs} == expected
