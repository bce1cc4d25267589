"""A folder of results version 4, which has no columns for logs."""

import shutil

import pandas as pd

from ccpso import load_logs, load_results
from experiments.traces import LOG
from tests.support import ROOT, fill, stored


def test_a_folder_of_format_4_opens_whole_and_keeps_every_value_when_runs_with_logs_join_it(tmp_path, command):
    old = shutil.copytree(ROOT / "tests" / "fixtures" / "format-4", tmp_path / "old")
    before = stored(out := old / "results").set_index("run_id").drop(columns="study")
    assert before["feasible"].tolist() == [True, True, False] and load_logs(out).empty
    pd.testing.assert_frame_equal(load_results(out).set_index("run_id")[list(before)], before, check_dtype=False)
    assert "3 found" in command("run", old / "mine.toml", "--out", out, "--dry-run").err

    fill(old / "mine.toml", out, algorithms=["pso", "ccpso"], algorithm={"ccpso": {"log": True}})
    after = stored(out).set_index("run_id")
    pd.testing.assert_frame_equal(after.loc[before.index, list(before)], before)
    assert after.loc[before.index, LOG].isna().all(axis=None) and set(load_logs(out)["algorithm"]) == {"ccpso"}
