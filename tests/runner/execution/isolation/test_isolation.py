"""With real Ray: what a run leaves to the next one in its worker, and to the machine's other users."""

import subprocess
import sys
import textwrap

import pandas as pd
import pytest

from runner.execution.connecting import connection
from tests.support import GROWING_TIMEOUTS, HANG, ccpso, is_running, stored, wait_for, write

BRIDGE = """
    import subprocess
    class Session:
        def __init__(self):
            script = "while read seconds value; do sleep $seconds; echo $value; done"
            self.process = subprocess.Popen(["sh", "-c", script], stdin=-1, stdout=-1, text=True, bufsize=1)
        def ask(self, value, seconds=0):
            print(seconds, value, file=self.process.stdin)
            return float(self.process.stdout.readline())
    """


def install_bridges(folder):
    """Two libraries with a helper process each. One starts it on import, and one on first use."""
    lazy = """
        from session import Session
        sessions = {}
        def ask(value):
            if not sessions:
                sessions["default"] = Session()
            return sessions["default"].ask(value)
        """
    eager = "from session import Session\nsession = Session()\nask = session.ask"
    write(folder / "site-packages", session_py=BRIDGE, eager_py=eager, lazy_py=lazy)
    return {"PYTHONPATH": str(folder / "site-packages")}


def family(folder, code, seeds, more=""):
    grid = f'algorithms = "pso"\nfunctions = "f"\ndimensions = 1\nseeds = {seeds}\nbudget = 3\n{more}\n'
    code = code.replace("HERE", repr(str(folder / "mine")))
    return write(folder / "mine", mine_toml=grid + 'function.f.make = "problem.py:family"', problem_py=code)


def test_a_runs_processes_end_with_it_and_the_next_run_finds_its_libraries_working(tmp_path):
    code = """
        import pathlib, psutil, ccpso, eager, lazy, session
        def family(dimension, seed):
            global own
            own = session.Session()
            note = pathlib.Path(HERE, "own")
            assert not (note.exists() and psutil.pid_exists(int(note.read_text())))
            note.write_text(str(own.process.pid))
            note.with_name("helper").write_text(str(eager.session.process.pid))
            return ccpso.Problem(lambda x: eager.ask(seed) + lazy.ask(10) + own.ask(100), [0, 1])
        """
    file = family(tmp_path, code, seeds=4)
    ccpso("run", file, "--out", tmp_path / "out", "--workers", 1, env=install_bridges(tmp_path))
    assert sorted(stored(tmp_path / "out")["best_value"]) == [110, 111, 112, 113]
    helper = int((file.parent / "helper").read_text())
    wait_for(lambda: not is_running(helper))


def test_the_run_after_a_timeout_gets_a_helper_that_is_not_still_busy(tmp_path):
    code = """
        import ccpso, eager
        family = lambda dimension, seed: ccpso.Problem(lambda x: eager.ask(seed, 600 if seed == 0 else 0), [0, 1])
        """
    for timeout in GROWING_TIMEOUTS[1:]:
        file, out = family(tmp_path, code, seeds=3, more=f"timeout = {timeout}"), tmp_path / str(timeout)
        done = ccpso("run", file, "--out", out, "--workers", 1, env=install_bridges(tmp_path), status=1)
        if set(pd.read_parquet(out / "failures").query("error.str.startswith('JobTimeout')")["seed"]) == {0}:
            break
    assert "JobTimeout" in done.stderr
    runs = stored(out)
    assert dict(zip(runs["seed"], runs["best_value"], strict=True)) == {1: 1, 2: 2}


def test_what_an_entry_sets_in_its_process_reaches_no_other_entry(tmp_path):
    experiment = """
        algorithms = ["mine", "de"]
        functions = "f"
        dimensions = [2, 3]
        seeds = 2
        budget = 5
        algorithm.mine = { use = "code_of_mine.py:search", how = ["raise", "leave"] }
        function.f = { use = "code_of_mine.py:cost", bounds = [0, 1] }
        """
    code = """
        import numpy as np
        def search(search, rng, how):
            if how == "raise":
                np.seterr(all="raise")
                np.a_setting_that_nothing_restores = True
            search.evaluate(search.sample(5, rng))
        def cost(x):
            return float(np.geterr()["under"] == "raise" or hasattr(np, "a_setting_that_nothing_restores"))
        """
    ccpso("run", write(tmp_path, mine_toml=experiment, code_of_mine_py=code), "--workers", 1, cwd=tmp_path)
    runs = stored(tmp_path / "results" / "mine")
    assert len(runs) == 12 and (runs["best_value"] == runs["algorithm"].str.contains("raise")).all()
    assert (runs.groupby("worker")["algorithm"].nunique() == 1).all()


def test_the_private_ray_has_a_token_a_closed_folder_and_no_log_of_what_a_run_prints(tmp_path):
    script = """
        import os, pathlib, stat, subprocess, sys, pytest
        os.environ["RAY_AUTH_MODE"] = "disabled"
        os.environ["RAY_AUTH_TOKEN_PATH"] = "missing"  # Another test's `ray.init` may have left a token in HOME.
        import ccpso, ray
        ray._raylet.get_authentication_mode()  # Ray remembers the mode that it first reads.
        def cost(x):
            import ctypes, psutil, ray
            print("x" * 500_000), print("x" * 500_000, file=sys.stderr)
            ctypes.CDLL(None).puts(b"x" * 500_000), os.system("head -c 500000 /dev/zero")
            __import__("HELPER".lower())
            session = pathlib.Path(ray._private.worker.global_worker.node.get_session_dir_path())
            assert sum(log.stat().st_size for log in session.glob("logs/worker-*")) < 100_000
            assert stat.S_IMODE(session.parents[1].stat().st_mode) == 0o700
            assert session.parents[1].name.startswith("ccpso-")
            raylet = psutil.Process().parent().environ()
            assert raylet["RAY_AUTH_MODE"] == "token" and len(raylet["RAY_AUTH_TOKEN"]) == 64
            assert ray._raylet.get_authentication_mode() == ray._raylet.AuthenticationMode.TOKEN
            return 7
        grid = dict(algorithms="pso", functions=[ccpso.Problem(cost, [(0, 1)] * 2)], seeds=2, budget=3)
        with pytest.warns(UserWarning, match="helper.py, which its id does not cover") as warned:
            runs = ccpso.run(**grid, out="out", workers=1, quiet=True)
        assert runs["best_value"].tolist() == [7, 7] and sum("helper.py" in str(each.message) for each in warned) == 1
        assert ray._raylet.get_authentication_mode() == ray._raylet.AuthenticationMode.DISABLED  # For that cluster.
        """
    write(tmp_path, helper_py="", script_py=textwrap.dedent(script))
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, timeout=HANG, check=True)


@pytest.mark.parametrize(("name", "value"), [("RAY_AUTH_TOKEN", ""), ("RAY_AUTH_TOKEN_PATH", "missing")])
def test_a_token_that_is_exported_but_unusable_is_replaced(name, value, monkeypatch):
    monkeypatch.setenv(name, value)
    assert len(connection._token()["RAY_AUTH_TOKEN"]) == 64
