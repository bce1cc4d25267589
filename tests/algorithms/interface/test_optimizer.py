"""Ask and tell gives what `minimize` gives, whatever way the values come by."""

import functools
import math
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.optimize import minimize as scipy_minimize

from algorithms.registry import ALGORITHMS
from algorithms.workers.tell import told
from ccpso import Optimizer, Outputs, Problem, minimize

BOX = [(-5, 5)] * 4
SWARM = {"method": "pso", "swarm_size": 10, "budget": 40, "rng": 0}


def cost(x):
    return np.nan if x[0] > 4.5 else float(((x - 1) ** 2).sum() + np.abs(np.diff(x)).sum())


def costs(points):
    return [cost(x) for x in points]


def sphere(x):
    return float(((x - 1 / 3) ** 2).sum())


def bits(result):
    arrays = (
        result.x,
        result.trace_best,
        result.trace_evaluations,
        *(each for each in result.get("history", {}).values() if each.dtype != object),
    )
    numbers = result.fun, result.nfev, result.nit, result.nfailed, result.constr_violation
    return *numbers, result.status, result.message, result.method, [array.tobytes() for array in arrays]


def finish(optimizer, function=cost):
    """Tells random portions in a random order."""
    chance = np.random.default_rng(0)
    with optimizer:
        while not optimizer.done:
            points = chance.permutation(optimizer.ask())
            points = points[: chance.integers(1, len(points) + 1)]
            optimizer.tell(points, [function(x) for x in points])
    return optimizer.result


def read_carelessly(text):
    """As many parsers do, pandas 2's among them: the first 17 digits, leading zeros included, times a power of ten."""
    mantissa, _, exponent = text.lstrip("-").partition("e")
    digits = mantissa.replace(".", "")[:17]
    power = int(exponent or 0) + len(mantissa.partition(".")[0]) - len(digits)
    number = functools.reduce(lambda number, digit: 10 * number + int(digit), digits, 0.0)
    return math.copysign(number * 10.0**power if power > 0 else number / 10.0**-power, float(text))


def through_a_file(points):
    return np.array([[read_carelessly(f"{number:.17g}") for number in row] for row in points])


def nelder_mead(search, rng, *, workers=None):
    assert workers == "mine"
    scipy_minimize(search, search.sample(1, rng)[0], method="Nelder-Mead")


@pytest.mark.parametrize("method", [*ALGORITHMS, "auto", nelder_mead])
def test_every_method_gives_the_bits_of_minimize(method):
    keywords = {"budget": 500, "rng": 3} | ({"workers": "mine"} if callable(method) else {})
    assert bits(finish(Optimizer(BOX, method, **keywords))) == bits(minimize(cost, BOX, method, **keywords))


KINDS = {
    "no bounds": (cost, {"bounds": None, "x0": [[0, 0, 0, 0], [2, 2, 2, 2]], "x_scale": 0.5}),
    "integers": (cost, {"bounds": [(0, 2)] * 3, "integrality": [True] * 3}),
    "logarithms": (cost, {"bounds": [(1e-9, 4)] * 4, "log_scale": [True, False] * 2, "history": True}),
    "maximised": (cost, {"maximize": True}),
    "pinned": (cost, {"bounds": [(1, 1)] * 3}),
    "residuals": (lambda x: np.nan if x[0] > 4 else Outputs(residuals=x**2 - 2), {}),
    "outputs": (lambda x: Outputs(cost(x), inequalities=[2 - x[1]], equalities=x[2] - x[3]), {}),
    "linear": (cost, {"constraints": LinearConstraint(np.ones(4), ub=1)}),
    "nonlinear": (cost, {"constraints": NonlinearConstraint(lambda x: x @ x, 9, 30)}),
    "target": (cost, {"target": 9}),
    "patience": (cost, {"patience": 17}),
}


@pytest.mark.parametrize("method", ["auto", "cso"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_problem_gives_the_bits_of_minimize_also_with_a_new_optimizer_midway(kind, method, tmp_path):
    function, keywords = KINDS[kind]
    keywords = {"bounds": BOX, "method": method, "budget": 300, "rng": 1} | keywords
    for _ in range(4):
        with Optimizer(**keywords, checkpoint=tmp_path / "state") as optimizer:
            points = optimizer.ask()[::-2]
            optimizer.tell(points, [function(x) for x in points])
    result = finish(Optimizer(**keywords, checkpoint=tmp_path / "state"), function)
    assert bits(result) == bits(minimize(function, **keywords))


def test_a_problem_and_the_outputs_of_a_vectorized_function_are_taken():
    problem = Problem(lambda x: Outputs(x[:, 0], residuals=x - 1, inequalities=x[:, 1]), BOX, vectorized=True)
    with Optimizer(problem, **SWARM) as optimizer:
        while not optimizer.done:
            optimizer.tell(points := optimizer.ask(), problem.function(points))
    assert bits(optimizer.result) == bits(minimize(problem, **SWARM))


def test_a_checkpoint_goes_from_minimize_to_an_optimizer_and_back(tmp_path):
    file, calls = tmp_path / "state", []

    def interrupted(x):
        calls.append(x)
        if len(calls) == 14:
            raise KeyboardInterrupt
        return cost(x)

    with pytest.raises(KeyboardInterrupt):
        minimize(interrupted, BOX, **SWARM, checkpoint=file)
    with Optimizer(BOX, **SWARM, checkpoint=file) as optimizer:
        points = optimizer.ask()
        assert len(points) == 7 and (points[0] == calls[-1]).all()
        optimizer.tell(points[2:], costs(points[2:]))
    assert bits(minimize(interrupted, BOX, **SWARM, checkpoint=file)) == bits(minimize(cost, BOX, **SWARM))


def test_without_a_seed_a_new_optimizer_asks_for_the_same_points_and_its_checkpoint_serves_minimize(tmp_path):
    keywords = SWARM | {"rng": None, "checkpoint": tmp_path / "state"}
    points = Optimizer(BOX, **keywords).ask()  # It is dropped, which releases the file.
    with Optimizer(BOX, **keywords) as optimizer:
        assert (optimizer.ask() == points).all()
        optimizer.tell(points, [sphere(x) for x in points])
    with pytest.raises(ValueError, match="another function"):
        minimize(cost, BOX, **keywords)
    assert minimize(sphere, BOX, **keywords).nfev == 40


def test_a_value_is_synced_before_tell_returns(tmp_path, monkeypatch):
    file, synced = tmp_path / "state", []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_size))
    with Optimizer(BOX, **SWARM, checkpoint=file) as optimizer:
        while not optimizer.done:
            size, point = file.stat().st_size, optimizer.ask()[-1]
            assert size in synced
            optimizer.tell(point, cost(point))
            assert size < file.stat().st_size in synced


def test_a_bad_tell_says_why_and_changes_nothing(tmp_path):
    file = tmp_path / "state"
    with Optimizer(BOX, **SWARM, checkpoint=file) as optimizer:
        first = optimizer.ask()
        optimizer.tell(first, costs(first))
        old, a, b = optimizer.ask()[:3]
        optimizer.tell(old, cost(old))
        before = optimizer.ask().tobytes(), file.read_bytes()
        for points, values, message in [
            ([a, b * (1 + 1e-13)], [1, 2], r"points\[1\] = .* never asked for"),
            ([a, b * np.nan], [1, 2], "never asked for"),
            ([a, b.astype(np.float32)], [1, 2], "17 digits"),
            ([a, old], [1, 2], r"points\[1\] = .* already told, with the value .*, not 2.0"),
            ([a, first[3]], [1, np.nan], "already told"),
            ([a, a], [1, 2], "already told, with the value 1.0, not 2.0"),
            ([a, b], [1], "got 1 for 2"),
            (a, [1, 2], "residuals"),
            ([a, b], [1, None], r"values\[1\]: got None.*tell NaN"),
            ([a, b], [1, "2"], r"values\[1\]"),
            ([a, b], {1, 2}, "in the order of the points"),
            ([a, b], [1, Outputs(2, inequalities=[0])], "1 inequalities, and another has 0"),
            ([a, b], Outputs(value=[1, 2, 3]), "a row for each of 2 points"),
            ([a[:3]], [1], "a row of 4 numbers"),
            ("points.csv", [1], "rows of 4 numbers"),
        ]:
            with pytest.raises(ValueError, match=f"^tell: .*{message}.*Nothing of this call was taken"):
                optimizer.tell(points, values)
            assert (optimizer.ask().tobytes(), file.read_bytes()) == before
        assert bits(finish(optimizer)) == bits(minimize(cost, BOX, **SWARM))


def test_outputs_that_contradict_the_problem_and_a_constraint_that_raises_lose_nothing():
    def constraint(x):
        return 1 / int(x[0] > 0)

    keywords = SWARM | {"maximize": True, "constraints": {"type": "ineq", "fun": constraint}}
    with Optimizer(BOX, **keywords) as optimizer:
        points = optimizer.ask()
        with pytest.raises(ValueError, match="does not go with residuals"):
            optimizer.tell(points[points[:, 0].argmax()], Outputs(residuals=[1, 2]))
        with pytest.raises(ZeroDivisionError):
            optimizer.tell(points, costs(points))
        assert (optimizer.ask() == points).all()
    with pytest.warns(match="the search goes on"):
        skipping = finish(Optimizer(BOX, **keywords, on_error="skip"))
        assert bits(skipping) == bits(minimize(cost, BOX, **keywords, on_error="skip")) and skipping.nfailed


@pytest.mark.parametrize("method", ["cma-es", "ccpso-rg", "auto"])
def test_telling_everything_twice_is_harmless_even_when_points_differ_in_their_last_bits(method):
    keywords = {"method": method, "budget": 1500, "rng": 0}
    with Optimizer(BOX[:2], **keywords) as optimizer:
        while not optimizer.done:
            points = optimizer.ask()
            for _ in range(2):
                optimizer.tell(points, [sphere(x) for x in points])
    assert bits(optimizer.result) == bits(minimize(sphere, BOX[:2], **keywords))


def test_a_growing_table_of_all_results_can_be_told_to_each_new_optimizer_through_a_file(tmp_path):
    bounds = [(-5, 5), (1e-4, 1e-3), (-1e-200, 1e-200), (0, 1e30)]
    table, changed = np.empty((0, 5)), 0
    for _ in range(9):
        with Optimizer(bounds, **SWARM, checkpoint=tmp_path / "state") as optimizer:
            if len(table):
                read = through_a_file(table)
                changed += (read != table).sum()
                optimizer.tell(read[:, :4], table[:, 4])
                optimizer.tell(read[:, :4], read[:, 4])
            points = optimizer.ask()[:7]
        table = np.vstack([table, np.column_stack([points, [np.sin(x).sum() for x in points]])])
    assert changed and bits(optimizer.result) == bits(minimize(lambda x: np.sin(x).sum(), bounds, **SWARM))


def test_points_through_a_file_are_recognised_until_a_search_has_converged_to_the_last_bit():
    with Optimizer(BOX[:2], "cma-es", budget=1500, rng=0) as optimizer:
        while not optimizer.done:
            told_before, points = optimizer.result.nfev, through_a_file(optimizer.ask())
            optimizer.tell(points, [sphere(x) for x in points])
            assert optimizer.result.nfev > told_before
    assert optimizer.result.fun < 1e-20


def test_points_with_the_fifteen_digits_of_a_spreadsheet_are_recognised():
    with Optimizer(BOX, **SWARM) as optimizer:
        while not optimizer.done:
            points = optimizer.ask()[::-1]
            optimizer.tell([[float(f"{number:.15g}") for number in row] for row in points], costs(points))
    assert bits(optimizer.result) == bits(minimize(cost, BOX, **SWARM))


def test_a_point_with_changed_digits_fills_the_missing_neighbour_of_a_told_one(tmp_path):
    def neighbours(search, rng):
        search([0.3])
        search([np.nextafter(0.3, 1)])

    for _ in range(2):
        with Optimizer([(0, 1)], neighbours, checkpoint=tmp_path / "state") as optimizer:
            optimizer.tell([0.3], 1.0)
    assert optimizer.done


def test_each_copy_of_a_point_gets_its_own_value():
    seen = []

    def repeating(search, rng):
        seen.extend(search.evaluate(np.array([[1.2], [0.9], [2.0]])))
        seen.append(search([1.0]))

    with Optimizer([(0, 3)], repeating, integrality=[True]) as optimizer:
        assert optimizer.ask().tolist() == [[1], [1], [2]]
        optimizer.tell([[2], [1]], [20, 10])
        assert optimizer.ask().tolist() == [[1]]
        optimizer.tell([1], 11)
        optimizer.tell([[1], [1], [2], [1]], [10, 11, 20, 12])
    assert seen == [10, 11, 20, 12]


def test_the_oldest_points_are_forgotten_and_the_error_says_so(monkeypatch):
    monkeypatch.setattr(told, "MOST_BYTES", 8000)
    with Optimizer(BOX, **SWARM) as optimizer:
        batches = []
        while not optimizer.done:
            batches.append(optimizer.ask())
            optimizer.tell(batches[-1], costs(batches[-1]))
        optimizer.tell(batches[-1], costs(batches[-1]))
        with pytest.raises(ValueError, match="among the first 20 points, which are no longer kept"):
            optimizer.tell(batches[0], costs(batches[0]))


def test_a_target_ends_a_batch_early_and_late_values_are_harmless(tmp_path):
    keywords = SWARM | {"checkpoint": tmp_path / "state"}
    with Optimizer(BOX, **keywords, target=0) as optimizer:
        points = optimizer.ask()
        optimizer.tell(points[:5], [3, -1, -2, 4, 5])
        assert optimizer.done and optimizer.ask().shape == (0, 4)
        optimizer.tell(points[5], -9)
    with Optimizer(BOX, **keywords, target=0) as later:
        later.tell(points[6], -9)
    assert bits(later.result) == bits(optimizer.result) and (later.result.fun, later.result.nfev) == (-1, 2)
    with Optimizer(BOX, **keywords) as without_target:
        assert (without_target.ask() == points[5:]).all()


def test_the_first_batch_stays_open_when_its_first_value_shows_constraints(tmp_path):
    keywords = {"method": "cso", "budget": 300, "rng": 0, "checkpoint": tmp_path / "state"}
    with Optimizer(BOX, **keywords) as optimizer:
        points = optimizer.ask()
        optimizer.tell(points[0], Outputs(1, inequalities=0))
        np.testing.assert_array_equal(optimizer.ask(), points[1:])
    with Optimizer(BOX, **keywords) as later:
        later.tell(through_a_file(points[-2:]), Outputs([2, 3], inequalities=[0, 0]))
        assert later.result.nfev == 3


def test_the_result_before_the_end_has_the_best_of_all_that_was_told():
    def in_tens(search, rng):
        while True:
            search.evaluate(search.sample(10, rng))

    with Optimizer(BOX, in_tens, rng=0, maximize=True) as optimizer:
        assert (optimizer.result.nfev, optimizer.result.fun) == (0, -np.inf)
        first = optimizer.ask()
        optimizer.tell(first, [0, 1, 2, 3, 4, 5, 4, 3, 2, 1])
        points = optimizer.ask()
        optimizer.tell(points[[8, 9]], [np.nan, 4])
        assert optimizer.result.fun == 5 and (optimizer.result.x == first[5]).all()
        optimizer.tell(points[4], 7)
        early = optimizer.result
    for result in (early, optimizer.result):
        assert (result.fun, result.nfev, result.nfailed, result.status, result.success) == (7, 13, 1, -1, False)
        assert (result.x == points[4]).all()
    assert not optimizer.done
    with pytest.raises(ValueError, match="closed"):
        optimizer.ask()


def test_the_result_before_the_end_prefers_a_feasible_point():
    with Optimizer(BOX, **SWARM, constraints=LinearConstraint(np.eye(4)[0], ub=0)) as optimizer:
        points = optimizer.ask()[1:]
        optimizer.tell(points, -points[:, 0])
        assert optimizer.result.x[0] == points[points[:, 0] <= 0, 0].max() < points[:, 0].max()


def test_several_threads_may_tell():
    with Optimizer(BOX, **SWARM) as optimizer, ThreadPoolExecutor(4) as pool:
        while not optimizer.done:
            list(pool.map(lambda x: optimizer.tell(x, cost(x)), optimizer.ask()))
    assert bits(optimizer.result) == bits(minimize(cost, BOX, **SWARM))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"timeout": 5}, "tell NaN"), ({"args": (1,)}, "args"), ({"workers": map}, "workers"), ({"seed": 1}, "`rng`")],
)
def test_a_keyword_that_does_not_fit_is_refused_at_once(keywords, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(BOX, **keywords)


def test_a_function_and_pickling_are_refused_with_the_way_out():
    with pytest.raises(TypeError, match="bounds first"):
        Optimizer(cost, BOX)
    with Optimizer(BOX) as optimizer, pytest.raises(TypeError, match="checkpoint"):
        pickle.dumps(optimizer)
