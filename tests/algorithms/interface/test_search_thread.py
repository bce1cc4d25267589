"""An optimizer's thread ends with it, and what happens there reaches the caller."""

import signal
import subprocess
import sys
import threading
import time

import pytest

from algorithms.interface import search_thread
from ccpso import Optimizer
from tests.ccpso.test_notebook import outputs
from tests.support import HANG

BOX = [(-5, 5)] * 2


@pytest.fixture(autouse=True)
def _no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


def tell_one(optimizer):
    optimizer.tell(optimizer.ask()[0], 1.0)


def stubborn(search, rng):
    while True:
        try:
            search(search.sample(1, rng)[0])
        except BaseException:
            continue


@pytest.mark.parametrize("method", ["pso", "l-bfgs-b", stubborn])
def test_no_thread_is_left_when_it_is_closed_dropped_or_interrupted(method, tmp_path):
    threads = threading.active_count()
    for told, ending in enumerate(("closed", "dropped", "interrupted")):
        optimizer = Optimizer(BOX, method, checkpoint=tmp_path / "state")
        assert optimizer.result.nfev == told and threading.active_count() > threads
        tell_one(optimizer)
        if ending == "closed":
            optimizer.close()
        elif ending == "dropped":
            del optimizer
        else:
            with pytest.raises(KeyboardInterrupt), optimizer:
                raise KeyboardInterrupt
        assert threading.active_count() <= threads


def test_ctrl_c_while_the_method_computes_loses_nothing_and_closing_ends_it_at_its_next_request(monkeypatch):
    monkeypatch.setattr(search_thread, "_GRACE_SECONDS", 0.1)
    may_go_on = threading.Event()

    def slow(search, rng):
        for point in ([0, 0], [1, 1], [2, 2]):
            search(point)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while not may_go_on.is_set():
                time.sleep(0.01)
            may_go_on.clear()

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores the signal.
    try:
        with Optimizer(BOX, slow) as optimizer:
            with pytest.raises(KeyboardInterrupt):
                tell_one(optimizer)
            may_go_on.set()
            assert optimizer.ask().tolist() == [[1, 1]]
            with pytest.raises(KeyboardInterrupt):
                tell_one(optimizer)
    finally:
        signal.signal(signal.SIGINT, previous)
    (thread,) = (each for each in threading.enumerate() if each.name == "ccpso-search")
    assert thread.daemon and optimizer.result.nfev == 2
    may_go_on.set()
    thread.join(HANG)
    assert (optimizer.result.nfev, optimizer.result.status) == (2, -1)


def test_an_error_in_the_method_reaches_the_caller_and_the_value_is_kept(tmp_path):
    def faulty(search, rng):
        search([0, 0])
        raise KeyError("mine")

    optimizer = Optimizer(BOX, faulty, checkpoint=tmp_path / "state")
    for call in (lambda: tell_one(optimizer), optimizer.ask, lambda: optimizer.done):
        with pytest.raises(KeyError, match="mine"):
            call()
    assert (optimizer.result.fun, optimizer.result.status) == (1, 4)
    with pytest.raises(KeyError) as caught:
        Optimizer(BOX, faulty, checkpoint=tmp_path / "state")
    assert caught.value.ccpso_result.nfev == 1


def test_a_callback_may_read_the_result_and_stop_the_search():
    def callback(x):
        with pytest.raises(RuntimeError, match="not ask or tell"):
            optimizer.ask()
        if optimizer.result.nfev == 3:
            raise StopIteration

    with Optimizer(BOX, stubborn, callback=callback) as optimizer:
        while not optimizer.done:
            tell_one(optimizer)
    assert (optimizer.result.nfev, optimizer.result.status) == (3, 99)


@pytest.mark.parametrize("ending", ["pass", "os.kill(os.getpid(), 9)"])
def test_an_open_optimizer_does_not_hold_up_the_exit_and_a_killed_one_loses_nothing(ending, tmp_path):
    script = f"""
import os, ccpso
optimizer = ccpso.Optimizer({BOX}, "pso", swarm_size=5, checkpoint="state")
optimizer.tell(optimizer.ask()[[3, 1]], [1, 2])
print(optimizer.ask().tolist(), flush=True)
{ending}
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=HANG)
    with Optimizer(BOX, "pso", swarm_size=5, checkpoint=tmp_path / "state") as optimizer:
        assert (done.stdout.strip(), done.stderr) == (str(optimizer.ask().tolist()), "") and len(optimizer.ask()) == 3


def test_in_a_notebook_it_lasts_over_cells_and_its_cell_can_be_run_again(tmp_path):
    make = f"import ccpso; optimizer = ccpso.Optimizer({BOX}, 'pso', swarm_size=5, checkpoint='state')"
    tell = "optimizer.tell(optimizer.ask()[:2], [1, 2])"
    script = [make, tell, make, tell, "print(len(optimizer.ask()))"]
    assert [output["text"] for output in outputs(script, tmp_path)] == ["1\n"]
