"""Exceptions, crashes and hung evaluations; patience; and which method a call gets."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from scipy import optimize
from scipy.optimize import OptimizeWarning

from algorithms.registry import AUTO
from ccpso import load_search, minimize
from tests.support import GROWING_TIMEOUTS, is_running, wait_for

BOX = [(-5, 5)] * 3
pytestmark = pytest.mark.filterwarnings("ignore:the function failed")


def sphere(x):
    return float(((x - 1) ** 2).sum())


def fragile(x):
    if x[0] > 3:
        raise ArithmeticError("the mesh is tangled")
    return sphere(x)


def bits(result):
    return result.fun, result.nfev, result.nfailed, result.x.tobytes(), result.trace_best.tobytes()


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_keeps_its_type_and_names_the_point_and_the_way_to_skip(workers):
    with pytest.raises(ArithmeticError, match=r'tangled\n.* x = \[4.0, 0.5, 0.0\].*on_error="skip"'):
        minimize(fragile, BOX, x0=[4, 0.5, 0], workers=workers)


def test_a_skipped_error_is_reported_with_its_point_and_traceback_also_after_a_resume(tmp_path):
    options = {"x0": [4, 0, 0], "on_error": "skip", "budget": 300, "rng": 0, "checkpoint": tmp_path / "state"}
    with pytest.warns(OptimizeWarning, match=r"x = \[4.0, 0.0, 0.0\](?s:.*)in fragile") as caught:
        result = minimize(fragile, BOX, "pso", **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    tasks = []
    again = minimize(fragile, BOX, "pso", workers=lambda f, new: map(f, tasks.extend(new) or new), **options)
    assert len(tasks) == 2  # The best and the first value are checked.
    assert bits(again) == bits(result) and f"{result.nfailed} of 300 evaluations failed" in again.message
    assert "in fragile" in again.failures[0]["traceback"] and len(again.failures) == result.nfailed > 1
    assert all(each["x"][0] > 3 and "tangled" in each["error"] for each in again.failures)


def test_a_vectorized_function_that_raises_loses_only_the_guilty_points():
    options = {"method": "pso", "on_error": "skip", "budget": 300, "rng": 0}
    result = minimize(lambda rows: [fragile(x) for x in rows], BOX, vectorized=True, **options)
    assert bits(result) == bits(minimize(fragile, BOX, **options))


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_crashed_worker_costs_one_evaluation(vectorized):
    def crashing(x):
        if (np.atleast_2d(x)[:, 0] == 4).any():
            os.kill(os.getpid(), signal.SIGKILL)
        return ((x - 1) ** 2).sum(axis=-1)

    before, options = set(psutil.Process().children(recursive=True)), {"method": "pso", "budget": 60, "rng": 4}
    options["x0"] = [4, 0, 0]
    result = minimize(crashing, BOX, workers=2, on_error="skip", vectorized=vectorized, **options)
    assert bits(result) == bits(minimize(lambda x: np.nan if x[0] == 4 else sphere(x), BOX, **options))
    assert "SIGKILL" in result.failures[0]["error"] and set(psutil.Process().children(recursive=True)) <= before


def test_a_crash_that_is_not_skipped_names_the_point():
    with pytest.raises(RuntimeError, match=r"exit code 3\n.*x = \[1.0, 2.0, 3.0\]"):
        minimize(lambda x: os._exit(3), BOX, x0=[1, 2, 3], workers=2)


def test_a_hung_evaluation_is_ended_with_the_programs_that_it_started(tmp_path):
    def hanging(x):
        if x[0] == 4:
            (tmp_path / "pid").write_text(str(subprocess.Popen(["sleep", "9999"]).pid))
            time.sleep(9999)
        return float(x @ x)

    for timeout in GROWING_TIMEOUTS:
        result = minimize(hanging, BOX, "pso", x0=[4, 0, 0], timeout=timeout, on_error="skip", budget=40, rng=0)
        if result.nfailed == 1 and (tmp_path / "pid").exists():
            break
    assert (result.nfev, result.nfailed) == (40, 1) and f"timeout of {timeout} s" in result.message
    wait_for(lambda: not is_running(int((tmp_path / "pid").read_text())))
    with pytest.raises(TimeoutError, match='on_error="skip"'):
        minimize(hanging, BOX, x0=[4, 0, 0], timeout=0.2)


@pytest.mark.parametrize("budget", [10, 10**6])
def test_a_function_that_always_fails_ends_soon_with_that_error(budget):
    with pytest.raises(KeyError, match="licence") as caught:
        minimize(lambda x: {}["licence"], BOX, on_error="skip", budget=budget)
    assert caught.value.ccpso_result.nfailed == caught.value.ccpso_result.nfev == min(budget, 50)


def test_the_search_goes_on_from_its_checkpoint_once_such_a_function_is_mended(tmp_path):
    options = {"method": "pso", "on_error": "skip", "budget": 300, "checkpoint": tmp_path / "state"}
    with pytest.raises(SystemExit):
        minimize(lambda x: sys.exit("no licence"), BOX, **options)
    assert minimize(sphere, BOX, **options).nfailed == 0


@pytest.mark.parametrize(("kind", "budget"), [("raises", 800), ("raises", 40), ("gives NaN", 800)])
@pytest.mark.parametrize("method", ["pso", "auto"])
def test_an_outage_ends_the_search_with_its_error_and_resuming_repeats_its_points(method, kind, budget, tmp_path):
    def licensed(x):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(".")
        if (tmp_path / "calls").stat().st_size > 30 and not (tmp_path / "renewed").exists():
            return {}["licence"] if kind == "raises" else np.nan
        return sphere(x)

    options = {"method": method, "on_error": "skip", "budget": budget, "rng": 0}
    with pytest.raises(KeyError if kind == "raises" else RuntimeError, match="the best point does too") as caught:
        minimize(licensed, BOX, checkpoint=tmp_path / "state", **options)
    assert not caught.value.ccpso_result.success and caught.value.ccpso_result.nfev <= 80
    (tmp_path / "renewed").touch()
    assert bits(minimize(licensed, BOX, checkpoint=tmp_path / "state", **options)) == bits(
        minimize(sphere, BOX, **options)
    )


def test_many_failures_in_a_row_are_no_outage_if_the_best_point_still_works():
    def into_the_failing_half(search, rng):
        search.evaluate(np.full((30, 3), -1.0))
        while not search.spent:
            search.evaluate(rng.uniform(3.5, 4, (10, 3)))

    calls = []
    result = minimize(lambda x: calls.append(x) or fragile(x), BOX, into_the_failing_half, on_error="skip", budget=1000)
    assert result.success and result.nfailed == 970 and 1000 < len(calls) < 1008


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_random_failures_are_no_outage(rate):
    chance = np.random.default_rng(0)
    result = minimize(lambda x: sphere(x) / int(chance.random() > rate), BOX, "de", on_error="skip", budget=5000, rng=0)
    assert result.success and result.nfailed == pytest.approx(5000 * rate, rel=0.15)


def test_a_value_too_large_for_a_float_is_infinity():
    result = minimize(lambda x: 10**400 if x[0] > 0 else 5, BOX, "pso", budget=50, rng=0, history=True)
    assert set(result.history["fun"]) == {5, np.inf} and (result.fun, result.nfailed) == (5, 0)


def test_patience_ends_at_the_same_evaluation_with_workers_and_after_a_resume(tmp_path):
    def plateau(x):
        return round(sphere(x)) + 1 + 1e-15 * x[0]

    options = {"method": "pso", "patience": 77, "history": True, "rng": 0}
    whole = minimize(plateau, BOX, **options)
    assert whole.status == 5 and whole.success and whole.nfev == whole.history["fun"].round().argmin() + 1 + 77
    minimize(plateau, BOX, checkpoint=tmp_path / "state", budget=whole.nfev - 30, **options)
    resumed = minimize(plateau, BOX, checkpoint=tmp_path / "state", workers=2, **options)
    assert bits(resumed) == bits(whole)
    np.testing.assert_array_equal(resumed.history["x"], whole.history["x"])


def test_a_target_has_the_users_sign():
    result = minimize(lambda x: 10 - sphere(x), BOX, maximize=True, target=9.5, rng=0, history=True)
    assert result.status == 2 and result.fun >= 9.5 > result.history["fun"][:-1].max()


@pytest.mark.parametrize("keywords", [{}, {"history": True}, {"on_error": "raise"}, {"method": "auto"}])
def test_a_call_that_names_no_method_gets_auto_whatever_its_other_keywords(keywords):
    result = minimize(optimize.rosen, [(-5, 5)] * 10, budget=2000, rng=0, **keywords)
    assert (
        result.method == AUTO and result.fun == minimize(optimize.rosen, [(-5, 5)] * 10, AUTO, budget=2000, rng=0).fun
    )


def test_a_missed_target_and_a_point_at_the_end_of_an_open_bound_are_no_success():
    missed = minimize(lambda x: 10 - sphere(x), BOX, maximize=True, target=11, budget=200, rng=0)
    assert not missed.success and missed.status == 0 and "The target of 11 is missed" in missed.message
    unbounded = minimize(lambda x: x[0], x0=[0.0], budget=500, rng=0)
    assert not unbounded.success and "unbounded" in unbounded.message


@pytest.mark.parametrize("options", [{"method": "auto"}, {"patience": 500}])
def test_auto_resumes_through_scipy(tmp_path, options):
    def search(function, **more):
        settings = {"budget": 100, "rng": 0} | options | more
        return optimize.minimize(function, [0, 0, 0], method=minimize, bounds=BOX, options=settings)

    def counted(x):
        calls.append(x)
        if len(calls) == 70:
            raise KeyboardInterrupt
        return sphere(x)

    calls = []
    with pytest.raises(KeyboardInterrupt):
        search(counted, checkpoint=tmp_path / "log")
    resumed = search(counted, checkpoint=tmp_path / "log")
    assert resumed.method == AUTO and bits(resumed) == bits(search(sphere)) and len(calls) < 110


def test_a_method_that_takes_any_keyword_captures_none_of_ours(tmp_path):
    def own(search, rng, **keywords):
        seen.append(keywords)
        search.evaluate(search.sample(search.remaining, rng))

    seen, below_one = [], {"type": "ineq", "fun": lambda x: 1 - x[0]}
    options = {"maximize": True, "constraints": below_one, "checkpoint": tmp_path / "state", "budget": 500, "rng": 0}
    result = minimize(lambda x: x[0], BOX, own, step=3, **options)
    assert 0.9 < result.fun <= 1 + 1e-6 and seen[0] == {"step": 3} and len(load_search(tmp_path / "state")) == 500


def test_a_method_that_declares_a_new_keyword_keeps_it():
    def own(search, rng, patience, timeout=5, maximize=False):
        seen.extend([patience, timeout, maximize, search(np.zeros(3))])

    seen = []
    assert minimize(sphere, BOX, own, patience="much", timeout=None, maximize=True).fun == 3
    assert seen == ["much", None, True, 3]


def test_a_start_that_a_users_method_leaves_out_is_evaluated():
    for own in (lambda search, rng: None, lambda search, rng: search.in_context([0], [[4.0]])):
        assert minimize(sphere, BOX, own, x0=[1, 1, 1]).fun == 0


@pytest.mark.parametrize(
    ("method", "keyword", "advice"),
    [
        ("cma-es", "sigma0", "`step`"),
        ("auto", "sigma0", "`x_scale`"),
        ("cc-portfolio", "popsize", "chooses its population sizes itself"),
        ("cc-portfolio", "mutation", "chooses its settings itself"),
        ("cc-portfolio", "bugdet", 'did you mean "budget"'),
        ("pso", "integers", "`integrality`"),
    ],
)
def test_an_unknown_keyword_gets_the_one_that_does_its_job(method, keyword, advice):
    with pytest.raises(ValueError, match=advice):
        minimize(sphere, BOX, method, **{keyword: 1})


@pytest.mark.parametrize("call", ["10**7, 'cc-portfolio'", "1000, 'ccpso-rg', swarm_size=10**5"])
def test_a_search_that_cannot_fit_in_memory_is_refused_before_any_evaluation(call):
    script = f"""if True:
        import resource, numpy, ccpso
        def search(n, method, **parameters):
            ccpso.minimize(lambda x: exit("evaluated"), numpy.tile([0.0, 1], (n, 1)), method, **parameters)
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
        search({call})
        """
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "ValueError" in error and "needs about" in error and "GB of memory" in error


def test_a_workers_traceback_names_the_users_file():
    def failing(x):
        raise KeyError("no mesh")

    with pytest.raises(KeyError) as caught:
        minimize(failing, [(0, 1)] * 3, "pso", budget=10, workers=2)
    assert f'"{__file__}"' in "".join(caught.value.__notes__)
