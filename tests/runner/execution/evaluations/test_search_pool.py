"""`ccpso.cluster` on this machine. The searches are those of one script, so that Ray starts only once."""

import subprocess
import sys

import pytest

import ccpso
from tests.support import GROWING_TIMEOUTS, HANG, write

MODEL = """
import os, signal, subprocess, time
import numpy as np
import psutil

CENTRE = 0.0

class Diverged(Exception):
    pass

def note(file, *words):
    with open(file, "a") as lines:
        print(*words, file=lines)

class Data:
    def __init__(self):
        self.numbers = np.arange(300_000.0)

    def __setstate__(self, state):
        note("loads", os.getpid())
        vars(self).update(state)

def cost(x, data=None):
    import helper
    print("discarded")
    return helper.square(x - CENTRE).sum() * float(os.environ["LOAD"]) + (data.numbers[-1] if data else 0)

def hang():
    note("hanging", subprocess.Popen(["sleep", "9999"]).pid, os.getpid())
    time.sleep(9999)

def is_hanging():
    return os.path.exists("hanging") and os.path.getsize("hanging") > 0

def troubled(x):
    if x[0] == 1:
        raise Diverged("at one")
    if x[0] == 2:
        os._exit(3)
    if x[0] == 3:
        hang()
    if x[0] == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    if x[0] == 6 or (x[0] == 5 and not os.path.exists("lost")):
        note("lost", x[0])
        psutil.Process().parent().kill()
        time.sleep(9999)
    while x[0] == 7 and not is_hanging():
        time.sleep(0.05)
    return x[0]

def each(search, rng, *, points):
    search.evaluate(np.array(points, float)[:, None])
"""

SCRIPT = """
import os, sys, threading, time, warnings
from pathlib import Path
import numpy as np, psutil, pytest
import ccpso, model

def have_died(pids):
    while True:
        if not any(each.pid in pids and each.info["status"] != "zombie" for each in psutil.process_iter(["status"])):
            return True
        time.sleep(0.1)

def bits(result):
    return result.fun, result.x.tobytes(), result.trace_best.tobytes(), result.nfev, result.nfailed

def have_ended(file):
    pids = [int(word) for word in Path(file).read_text().split()]
    assert have_died(pids)
    Path(file).unlink()
    return pids

def troubled(*points, **keywords):
    return ccpso.minimize(model.troubled, [(0, 9)], model.each, points=points, workers=pool, **keywords)

warnings.simplefilter("ignore")
before = dict(os.environ)
with ccpso.cluster(workers=2) as pool:
    print(pool.size, "OPENBLAS_NUM_THREADS" in os.environ)
    box, keywords = [(-5, 5)] * 3, {"method": "pso", "swarm_size": 10, "budget": 100, "rng": 0}

    # Searches in turn, each with the state of its moment, which a worker loads once and gives up afterwards.
    for model.CENTRE, os.environ["LOAD"] in (1.0, "2"), (3.0, "5"):
        there = ccpso.minimize(model.cost, box, args=model.Data(), workers=pool, **keywords)
        assert bits(there) == bits(ccpso.minimize(model.cost, box, args=model.Data(), **keywords))
        assert 1 <= len(have_ended("loads")) <= 2

    def rows(x):
        return ccpso.Outputs(residuals=x - 1, inequalities=x[:, 0])

    keywords |= {"vectorized": True, "constraints": {"type": "ineq", "fun": lambda x: x[1] - 2}}
    assert bits(ccpso.minimize(rows, box, workers=pool, **keywords)) == bits(ccpso.minimize(rows, box, **keywords))

    result = troubled(0, 1, 2, 4, 5, 9, on_error="skip", history=True)
    assert result.history["failed"].tolist() == [False, True, True, True, False, False]
    for failure, words in zip(result.failures, ["Diverged: at one", "exit code 3", "SIGKILL"]):
        assert words in failure["error"]
    kinds = [failure["error"].partition(":")[0] for failure in result.failures[1:]]
    assert kinds == ["TerminatedWorkerError", "KilledWorkerError"], kinds
    assert Path("lost").read_text() == "5.0\\n"

    for timeout in map(int, sys.argv[1:]):
        result = troubled(0, 3, 9, on_error="skip", timeout=timeout, history=True)
        if model.is_hanging() and result.nfailed == 1:
            break
    assert result.history["failed"].tolist() == [False, True, False]
    assert f"timeout of {timeout} s" in result.failures[0]["error"] and have_ended("hanging")

    with pytest.raises(model.Diverged) as caught:
        troubled(0, 1)
    assert "in troubled" in "".join(caught.value.__notes__) and caught.value.ccpso_result.nfev == 1

    assert troubled(7, 3, target=7).nfev == 1 and have_ended("hanging")

    from runner.execution.evaluations import source
    source.MOST_LOSSES = 2
    with pytest.raises(Exception, match="its Ray worker, 2 times"):
        troubled(6)

    class Unloadable:
        def __reduce__(self):
            return int, ("no licence",)

    with pytest.raises(RuntimeError, match="could not load the function.*no licence"):
        ccpso.minimize(model.cost, box, args=Unloadable(), workers=pool)
    with pytest.raises(ValueError, match="workers: .*cannot be sent"):
        ccpso.minimize(model.cost, box, args=threading.Lock(), workers=pool)
    sys.path.append("site-packages")
    import library
    library.centre = 3.0
    with pytest.raises(ValueError, match="in a worker and .* here"):
        ccpso.minimize(library.cost, box, "pso", budget=10, workers=pool)
    assert troubled(8, 9).fun == 8
    started = psutil.Process().children(recursive=True)

assert have_died([each.pid for each in started])
assert os.environ == before | {"LOAD": "5"}
"""


def test_a_pool_serves_searches_in_turn_as_one_worker_would_whatever_their_functions_do(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    script = write(tmp_path, script_py=SCRIPT, model_py=MODEL, helper_py="def square(x): return x * x")
    write(tmp_path / "site-packages", library_py="centre = 0.0\ndef cost(x): return ((x - centre) ** 2).sum()")
    command = [sys.executable, script, *map(str, GROWING_TIMEOUTS)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=HANG)
    assert done.returncode == 0, done.stderr
    in_the_caller = 2 * (100 + 3)  # The searches without the pool, and the comparisons with its workers.
    assert done.stdout.splitlines() == ["2 False"] + ["discarded"] * in_the_caller


def test_bad_arguments_and_a_pool_that_is_not_open_are_refused():
    for arguments, message in [((4,), "given as `workers`"), (("auto", 2), "one of them"), ((None, 0), "workers")]:
        with pytest.raises(ccpso.InputError, match=message):
            ccpso.cluster(*arguments)
    with pytest.raises(ValueError, match=r"with ccpso\.cluster\(\) as pool"):
        ccpso.minimize(sum, [(0, 1)], workers=ccpso.cluster(workers=1))
