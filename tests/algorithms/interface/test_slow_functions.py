"""Workers, checkpoints, stopping rules, and what an exception carries."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import cma
import numpy as np
import psutil
import pytest

from algorithms.checkpoints.records import sound_records
from algorithms.registry import ALGORITHMS
from ccpso import make_function, minimize
from tests.support import CHECKS_ON_RESUME, is_alive, wait_for

BOX = [(-5, 5)] * 6


def cost(x):
    return np.nan if x[0] > 4.5 else float(((x - 1) ** 2).sum() + np.abs(np.diff(x)).sum())


class Counted:
    """Raises Ctrl-C at one call."""

    def __init__(self, fails_at=None):
        self.values, self.fails_at = [], fails_at

    def __call__(self, x):
        if len(self.values) + 1 == self.fails_at:
            raise KeyboardInterrupt
        self.values.append(cost(x))
        return self.values[-1]


def bits(result):
    return result.fun, result.nfev, result.x.tobytes(), result.trace_best.tobytes()


def pycma(search, rng):
    options = {"bounds": [search.lower, search.upper], "seed": int(rng.integers(1, 2**31)), "verbose": -9}
    cma.CMAEvolutionStrategy(search.sample(1, rng)[0], 2, options).optimize(search)


@pytest.mark.filterwarnings("ignore:checkpoint.*is damaged")
@pytest.mark.parametrize("method", [*ALGORITHMS, pycma])
def test_a_run_killed_at_random_points_and_resumed_gives_the_bits_of_an_unbroken_one(method, tmp_path):
    file, chance, calls = tmp_path / "state", np.random.default_rng(len(str(method)[:9])), 0
    for moment in chance.integers(20, 300, 3):
        with pytest.raises(KeyboardInterrupt):
            minimize(function := Counted(moment), BOX, method, budget=1000, rng=3, checkpoint=file)
        calls += len(function.values)
        file.write_bytes(file.read_bytes() + chance.bytes(int(chance.integers(40))))  # A torn write.
    resumed = minimize(function := Counted(), BOX, method, budget=1000, rng=3, checkpoint=file)
    assert bits(resumed) == bits(minimize(cost, BOX, method, budget=1000, rng=3))
    assert calls + len(function.values) == resumed.nfev + 3 * CHECKS_ON_RESUME


def test_a_file_cut_at_any_byte_resumes_also_without_a_seed_and_with_a_vectorized_function(tmp_path):
    file, options = tmp_path / "state", {"method": "pso", "budget": 30, "vectorized": True}
    whole = minimize(lambda x: x.sum(axis=1), BOX, checkpoint=file, **options)
    content = file.read_bytes()
    _, end_of_description = next(sound_records(content))
    for length in [*range(30), *range(30, len(content), 61)]:
        file.write_bytes(content[:length])
        resumed = minimize(lambda x: x.sum(axis=1), BOX, checkpoint=file, **options)
        assert (bits(resumed) == bits(whole)) == (length >= end_of_description)


def test_a_built_in_function_resumes_to_the_same_bits_without_a_seed(tmp_path):
    f = make_function("rastrigin-rotated", 6)
    assert len({bits(minimize(f, f.bounds, budget=500, checkpoint=tmp_path / "state")) for _ in range(2)}) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "cso"}, "its method"),
        ({"bounds": [(-5, 6)] * 6}, "its bounds"),
        ({"rng": 1}, "its seed"),
        ({"swarm_size": 9}, "its parameters"),
        ({"x0": np.zeros(6)}, "its x0"),
        ({"constraints": {"type": "ineq", "fun": sum}}, "its constraints"),
    ],
)
def test_another_search_is_refused_and_the_file_is_kept(change, message, tmp_path):
    call = {"bounds": BOX, "method": "cpso-h", "budget": 300, "rng": 0, "checkpoint": tmp_path / "state"}
    minimize(cost, **call)
    before = (tmp_path / "state").read_bytes()
    with pytest.raises(ValueError, match=message):
        minimize(Counted(fails_at=1), **call | change)
    assert (tmp_path / "state").read_bytes() == before


def test_a_file_of_another_kind_is_refused_and_kept(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="no checkpoint"):
        minimize(cost, BOX, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_raised_budget_goes_on_from_the_old_one(tmp_path):
    minimize(Counted(), BOX, "pso", budget=310, rng=0, checkpoint=tmp_path / "state")
    longer = minimize(function := Counted(), BOX, "pso", budget=900, rng=0, checkpoint=tmp_path / "state")
    assert len(function.values) == 590 + CHECKS_ON_RESUME
    assert bits(longer) == bits(minimize(cost, BOX, "pso", budget=900, rng=0))


@pytest.mark.parametrize("method", ["ccpso-rg", "cc-portfolio", pycma])
def test_an_interrupt_carries_the_best_so_far_counting_the_unfinished_batch(method):
    for moment in (1, 2, 7, 190):
        with pytest.raises(KeyboardInterrupt) as caught:
            minimize(function := Counted(moment), BOX, method, rng=0)
        result = caught.value.ccpso_result
        assert (result.nfev, result.fun) == (moment - 1, np.nanmin([*function.values, np.inf]))
        assert not result.success and (result.fun == np.inf or cost(result.x) == result.fun == result.trace_best[-1])


def test_the_target_and_the_time_limit_end_a_run_inside_a_batch_with_their_own_messages(capsys):
    reached = minimize(function := Counted(), BOX, rng=0, target=0.5, progress=True)
    assert reached.success and "target" in reached.message and reached.nfev == len(function.values)
    assert reached.fun == function.values[-1] <= 0.5 < np.nanmin(function.values[:-1])
    assert f"{reached.nfev:,}/200,000 evaluations" in capsys.readouterr().err
    late = minimize(lambda x: time.sleep(0.02) or 1.0, BOX, "cso", time_limit=0.1)
    assert "time limit" in late.message and 1 <= late.nfev <= 6
    f = make_function("ackley", 6)
    assert "target" in minimize(f, f.bounds, rng=0, target=1).message


def test_a_method_that_has_such_a_keyword_of_its_own_keeps_it():
    assert minimize(cost, BOX, lambda search, rng, target: search(np.full(6, target)), target=1).message.startswith(
        "The method"
    )


def test_workers_change_no_result_take_a_lambda_and_leave_no_process():
    before, centre = psutil.Process().children(recursive=True), 1.0
    options = {"method": "cc-portfolio", "budget": 600, "rng": 0, "target": 1e-3}
    alone = bits(minimize(cost, BOX, **options))
    assert bits(minimize(lambda x, c: cost(x * c), BOX, args=(centre,), workers=2, **options)) == alone
    assert set(psutil.Process().children(recursive=True)) <= set(before)
    with ThreadPoolExecutor(3) as pool:
        assert bits(minimize(cost, BOX, workers=pool.map, **options)) == alone
        rows = [
            minimize(lambda x: x.max(axis=1), BOX, budget=300, rng=0, vectorized=True, workers=each)
            for each in (1, pool.map)
        ]
        assert bits(rows[0]) == bits(rows[1])


def test_a_workers_error_passes_through_and_what_cannot_be_sent_is_refused():
    def failing(x, calls=[]):  # noqa: B006
        calls.append(x)
        return 1 / (31 - len(calls))

    before = psutil.Process().children(recursive=True)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(failing, BOX, workers=2)
    assert caught.value.ccpso_result.nfev > 0 and set(psutil.Process().children(recursive=True)) <= set(before)
    with pytest.raises(ValueError, match="cannot be sent"):
        minimize(lambda x, lock: 0, BOX, args=(threading.Lock(),), workers=2)
    with pytest.raises(ValueError, match="workers: expected a count"):
        minimize(cost, BOX, workers=0)


def test_a_killed_process_takes_its_workers_along_and_its_checkpoint_holds(tmp_path):
    call = "minimize(lambda x: time.sleep(pause) or x @ x, [(-5, 5)] * 3, 'pso', budget=400, rng=0, checkpoint='state'"
    script = f"import time; from ccpso import minimize; pause = 0.05; {call}, workers=2)"
    process, file = (
        psutil.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL),
        tmp_path / "state",
    )
    wait_for(lambda: file.exists() and file.stat().st_size > 3000)
    children = process.children(recursive=True)
    process.send_signal(signal.SIGKILL)
    process.wait()
    wait_for(lambda: not any(map(is_alive, children)))
    options = {"method": "pso", "budget": 400, "rng": 0, "revision": "without the pause"}
    results = (minimize(lambda x: x @ x, [(-5, 5)] * 3, checkpoint=each, **options) for each in (file, None))
    assert len(set(map(bits, results))) == 1
