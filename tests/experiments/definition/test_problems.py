"""A problem's keywords, from `x0` to `timeout`: in a `Problem`, in a function's table, and in run ids."""

import json
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import ccpso
from algorithms.registry import AUTO
from experiments.definition.resolving import load_experiment
from experiments.grid import Experiment, Job
from runner.execution.jobs.computing.worker import execute
from tests.support import write

CODE = """
    import ccpso
    from scipy.optimize import LinearConstraint

    def cost(x):
        return float(((x - 3) ** 2).sum())

    def total(x, limit=0):
        return limit - x.sum()

    def own(x, maximize=0, timeout=0, x0=0):
        return 100 * maximize + 10 * timeout + x0

    def family(dimension, seed):
        return ccpso.Problem(cost, [-5, 5], constraints={"type": "ineq", "fun": lambda x: -x[0]})

    def own_family(dimension, seed, maximize=False):
        return ccpso.Problem(lambda x: 7 * maximize, [0, 1])

    limits = [LinearConstraint([[1, 1]], ub=2)]
    """


def bowl(x):
    return float(((x - 3) ** 2).sum())


def run_one(experiment, said=None, **overrides):
    """The row of the first job, which has been through experiment.json."""
    resolved, bundles = load_experiment(experiment, overrides, [].append if said is None else said.append)
    setting = Experiment.from_json(json.loads(json.dumps(resolved.to_json(), allow_nan=False))).cells[0].setting
    assert setting.id == resolved.cells[0].setting.id
    return execute(Job(setting, 0), bundles)


def with_table(folder, table):
    grid = 'algorithms = "cma-es"\nfunctions = "f"\ndimensions = 2\nbudget = 1500\n[function.f]\n'
    return write(folder, mine_toml=grid + table, problem_py=CODE)


def id_of(problem):
    experiment, _ = load_experiment({"algorithms": "pso", "functions": [problem], "dimensions": 2})
    return experiment.cells[0].setting.id


@pytest.mark.parametrize(
    ("bounds", "keywords", "message"),
    [
        (None, {}, "bounds are required"),
        ([0, None], {}, "open bounds need a starting point"),
        ([-1, 1], {"log_scale": True}, "cannot reach or cross zero"),
        ([0.2, 0.8], {"integrality": True}, "hold no integer"),
        ([(0, 1)] * 3, {"integrality": [1, 0]}, "got 2 entries"),
        ([0, 9], {"integrality": [0, 2]}, "For indices"),
        ([0, 9], {"integrality": [1, 0], "log_scale": [0, 0, 0]}, "log_scale"),
        ([0, 1], {"x0": [0.5, 2]}, r"x0\[1\] is 2"),
        ([(0, 1)] * 3, {"x0": [0.5, 0.5]}, "x0 has shape"),
        ([0, 1], {"x0": []}, "x0 has shape"),
        ([0, 1], {"x_scale": 2}, "needs `x0`"),
        ([0, 1], {"maximize": "yes"}, "maximize"),
        ([0, 1], {"on_error": "ignore"}, "on_error"),
        ([0, 1], {"timeout": 0}, "timeout"),
        ([0, 1], {"constraints": bowl}, r"constraints\[0\] is a function"),
        ([(0, 1)] * 3, {"constraints": LinearConstraint([[1, 1]], 0, 1)}, "2 columns"),
    ],
)
def test_a_problem_that_contradicts_itself_is_refused_when_it_is_made(bounds, keywords, message):
    with pytest.raises(ccpso.InputError, match=message):
        ccpso.Problem(pytest.fail, bounds, **keywords)


def test_one_problem_serves_minimize_and_run():
    x0 = np.array([0.0, 1.0, 1.0])
    problem = ccpso.Problem(lambda x: 5 - bowl(x - 0.4), [0, None], x0=x0, integrality=[1, 0, 0], maximize=True)
    x0[0] = -1
    result = ccpso.minimize(pickle.loads(pickle.dumps(ccpso.Problem(bowl, x0=[1, 2]))), method="auto", budget=500)
    assert result.x == pytest.approx([3, 3], abs=1e-4)
    result = ccpso.minimize(problem, method="auto", budget=1500, rng=0)
    row = run_one({"algorithms": "auto", "functions": [problem], "budget": 1500})
    for x, value in ((result.x, result.fun), (row["best_x"], row["best_value"])):
        assert x[0] == 3 and value == pytest.approx(4.84, abs=1e-3)
    assert row["maximize"] and (np.diff(row["trace_best"]) >= 0).all() and row["trace_best"][-1] == row["best_value"]


def test_minimize_does_not_take_one_pair_for_all_variables_as_one_variable():
    with pytest.raises(ValueError, match="pair of finite numbers for each variable"):
        ccpso.minimize(ccpso.Problem(bowl, [-5, 5]))
    assert ccpso.minimize(ccpso.Problem(bowl, [(-5, 5)]), budget=5).x.shape == (1,)
    assert ccpso.minimize(ccpso.Problem(bowl, [-5, 5]), x0=[0, 0, 0], budget=5).x.shape == (3,)


def test_each_keyword_enters_the_id_unless_it_is_at_its_default():
    def identity(**keywords):
        return id_of(ccpso.Problem(bowl, [1, 5], **keywords))

    def at_least(limit):
        return {"type": "ineq", "fun": lambda x, limit: x[0] - limit, "args": (limit,)}

    defaults = {"maximize": False, "integrality": False, "on_error": "raise", "constraint_tolerance": None}
    assert identity() == identity(**defaults, constraints=[])
    changes = [{}, {"x0": [2, 2]}, {"x0": [2, 3]}, {"x0": [2, 2], "x_scale": 1}, {"log_scale": True}]
    changes += [{"integrality": True}, {"maximize": True}, {"constraint_tolerance": 0}, {"on_error": "skip"}]
    changes += [{"constraint_tolerance": 1e-6}, {"timeout": 9}]
    changes += [{"constraints": at_least(2)}, {"constraints": at_least(3)}]
    changes += [{"constraints": NonlinearConstraint(bowl, 0, ub)} for ub in (1, 2)]
    changes += [{"constraints": LinearConstraint([row], 0, 4)} for row in ([1, 0], [0, 1], [0, 2])]
    assert len({identity(**keywords) for keywords in changes}) == len(changes)
    assert identity(x0=(2, 2), integrality=[1, 0]) == identity(x0=np.full(2, 2.0), integrality=[True, False])
    matrices = [[0, 1]], sparse.csc_array([[0.0, 1.0]])
    assert len({identity(constraints=LinearConstraint(matrix, 0, 4)) for matrix in matrices}) == 1


def test_live_constraints_travel_with_their_arguments_and_share_the_functions_state():
    latest = {}

    def cost(x):
        latest["first"] = x[0]
        return bowl(x)

    given = [
        {"type": "ineq", "fun": lambda x, limits: limits.max() - latest["first"], "args": (np.array([0, 1]),)},
        LinearConstraint([[0, 1]], ub=2),
    ]
    grid = {"algorithms": "cma-es", "dimensions": 2, "budget": 2500}
    for entry in (
        ccpso.Problem(cost, [-5, 5], constraints=given),
        {"use": cost, "bounds": [-5, 5], "constraints": given},
    ):
        row = run_one(grid, functions={"f": entry})
        assert row["feasible"] and row["best_x"] == pytest.approx([1, 2], abs=0.05)


@pytest.mark.parametrize(
    "constraints",
    [
        '"problem.py:limits"',
        '["more/limits.py:below_two"]',
        '{ type = "ineq", fun = "problem.py:total", args = [2] }',
        '[{ fun = "problem.py:total", lb = -2, ub = inf }]',
        "{ A = [[1, 1]], ub = 2 }",
    ],
)
def test_a_table_takes_constraints_in_each_form(tmp_path, constraints):
    write(tmp_path / "more", limits_py="below_two = {'type': 'ineq', 'fun': lambda x: 2 - x.sum()}")
    table = f'use = "problem.py:cost"\nbounds = [-inf, 9]\nx0 = [4, 4]\nconstraints = {constraints}'
    row = run_one(with_table(tmp_path, table))
    assert row["feasible"] and row["constr_violation"] <= 1e-6 and row["best_value"] == pytest.approx(8, abs=0.1)


def test_an_edit_to_the_constraints_own_file_makes_new_runs(tmp_path):
    file = with_table(tmp_path, 'use = "problem.py:cost"\nx0 = 0\nconstraints = "limits.py:limit"')
    ids = set()
    for limit in (1, 2):
        write(
            tmp_path,
            limits_py="from helper import limit",
            helper_py=f"limit = dict(type='eq', fun=lambda x: x - {limit})",
        )
        ids.add(load_experiment(file)[0].cells[0].setting.id)
    assert len(ids) == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("bounds = [-inf, inf]", "bounds: .*need a starting point"),
        ("bounds = [0, 9]\nintegrality = [1, 0, 0]", "integrality: .*got 3 entries"),
        ("bounds = [0, 9]\nintegrality = [0, 2]", "integrality: .*For indices"),
        ("bounds = [-1, 9]\nlog_scale = true", "log_scale: "),
        ("x0 = [nan, 1]", "x0: expected finite"),
        ("x0 = 1\nmaximise = true", 'no key "maximise"; did you mean "maximize"'),
        ('x0 = 1\nconstraints = "problem.py:total"', "constraints: .*does not say where it is feasible"),
        ('x0 = 1\nconstraints = "problem.py:limit"', 'constraints: .*did you mean "limits"'),
        ('x0 = 1\nconstraints = "../outside.py:limits"', "constraints: .*must lie in or below"),
        ('x0 = 1\nconstraints = { fun = "problem.py:total" }', r"constraints\[0\]: expected"),
        ("x0 = 1\nconstraints = { A = [[1, 1, 1]], ub = 0 }", r"constraints\[0\]: its matrix has 3 columns"),
        ("x0 = 1\nconstraints = 3", "constraints: expected"),
    ],
)
def test_a_mistake_in_a_table_is_named_before_any_run(tmp_path, keys, message):
    write(tmp_path, outside_py="limits = []")
    with pytest.raises(ccpso.InputError, match=f"function.f: {message}"):
        load_experiment(with_table(tmp_path / "study", f'use = "problem.py:cost"\n{keys}'))


def test_code_that_takes_a_keyword_itself_keeps_it(tmp_path):
    row = run_one(with_table(tmp_path, 'use = "problem.py:own"\nbounds = [0, 1]\nmaximize = 1\ntimeout = 2\nx0 = 3'))
    assert (row["best_value"], row["maximize"]) == (123, False)
    row = run_one(with_table(tmp_path, 'make = "problem.py:own_family"\nmaximize = true'))
    assert (row["best_value"], row["maximize"]) == (7, False)


def test_a_problems_keywords_never_go_to_its_function():
    problem = ccpso.Problem(lambda x, maximize=2, **more: maximize + len(more), [0, 1], maximize=True, x0=[0, 0])
    row = run_one({"algorithms": "pso", "functions": [problem], "budget": 9})
    assert (row["best_value"], row["maximize"]) == (2, True)


def test_a_table_adds_keywords_and_constraints_to_a_familys_problems(tmp_path):
    keys = "integrality = true\nconstraints = { A = [[0, 1]], ub = 1.5 }"
    assert run_one(with_table(tmp_path, f'make = "problem.py:family"\n{keys}'))["best_x"].tolist() == [0, 1]


def test_a_timeout_in_a_table_is_said_to_be_for_one_evaluation(tmp_path):
    said = []
    experiment, _ = load_experiment(
        with_table(tmp_path, 'use = "problem.py:cost"\nx0 = 1\ntimeout = 60'), {}, said.append
    )
    assert experiment.timeout is None and "is for one evaluation" in said[0]


def test_auto_runs_under_the_name_that_it_stands_for_unless_the_user_has_taken_either():
    def labels_and_sources(**keys):
        experiment, _ = load_experiment({"functions": "ackley", "dimensions": 2, **keys})
        return [(cell.algorithm, cell.setting.algorithm.use) for cell in experiment.cells], experiment.compare

    assert labels_and_sources(algorithms=["Auto", AUTO, "pso"], compare=["auto", "pso"]) == (
        [(AUTO, AUTO), ("pso", "pso")],
        [AUTO, "pso"],
    )
    assert labels_and_sources(algorithms={"best": "auto"})[0] == [("best", AUTO)]
    assert labels_and_sources(algorithms={"auto": "pso"})[0] == [("auto", "pso")]
    taken = labels_and_sources(algorithms=["auto", AUTO], algorithm={AUTO: {"use": "pso"}})
    assert taken[0] == [("auto", AUTO), (AUTO, "pso")]


def test_a_pattern_names_a_suite_and_a_label_wins_over_a_built_in_name():
    def functions(**keys):
        experiment, _ = load_experiment({"algorithms": "pso", "dimensions": 80, **keys})
        return [cell.setting.function.source.use for cell in experiment.cells]

    assert functions(functions="bbob-l*") == [f"bbob-largescale-f{number}" for number in range(1, 25)]
    assert len(functions(functions="bbob-m*")) == 24
    assert functions(functions={"bbob-mixint-f1": "ackley"}) == ["ackley"]
