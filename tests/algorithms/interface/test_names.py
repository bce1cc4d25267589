"""The variables' names, and a printed result."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeResult

import ccpso

NAMES = ["rate", "mass", "fun"]
X0 = pd.Series([1.0, 20.0, 3.0], NAMES)


def cost(x):
    return float(np.square(x - [0.5, 30.2, 4.4]).sum())


def test_a_pandas_start_names_the_variables_and_orders_what_is_given_by_name(tmp_path):
    bounds = pd.DataFrame({"low": [0, 1, 0.7], "high": [9, 25, 2]}, ["fun", "mass", "rate"])
    keywords = {"integrality": ["fun"], "log_scale": "mass", "x_scale": {"mass": 5, "fun": 2, "rate": 1}}
    result = ccpso.minimize(cost, bounds, x0=X0, budget=300, rng=0, checkpoint=tmp_path / "state", **keywords)
    assert result.names == NAMES and result.x == pytest.approx([0.7, 25, 4])
    assert list(ccpso.load_search(tmp_path / "state").columns[:4]) == ["rate", "mass", "fun_", "fun"]


def test_names_reorder_a_pandas_start_and_its_rows():
    for x0 in X0[::-1], X0[::-1].to_frame().T:
        assert ccpso.minimize(cost, x0=x0, names=NAMES, budget=1).x.tolist() == X0.tolist()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"names": NAMES[:2], "x0": [1, 2, 3]}, "2 for 3 variables"),
        ({"names": ["a", "b", "a"], "x0": [1, 2, 3]}, '"a" stands for 2'),
        ({"names": "abc", "x0": [1, 2, 3]}, "a text for each"),
        ({"x0": X0, "log_scale": ["mas"]}, 'log_scale: .*did you mean "mass"'),
        ({"x0": [1, 2, 3], "log_scale": ["mass"]}, "needs `names`"),
        ({"x0": X0, "x_scale": {"rate": 1}}, 'no entry for "mass"'),
        ({"x0": X0, "bounds": [(0, 5)] * 3}, r'x0\["mass"\] is 20'),
        ({"names": NAMES, "bounds": [(0, 1), (2, 1), (0, 1)]}, 'bounds of variable "mass"'),
    ],
)
def test_an_error_speaks_of_names(keywords, message):
    with pytest.raises(ValueError, match=message):
        ccpso.minimize(cost, budget=5, **keywords)


def test_the_message_and_a_failure_name_the_variables():
    assert (
        'Variable "rate" is as far' in ccpso.minimize(lambda x: x[0] + x[1:] @ x[1:], x0=X0, budget=2000, rng=0).message
    )
    with pytest.warns(UserWarning, match="'mass': "):
        ccpso.minimize(lambda x: cost(x) / int(x[1] < 21), x0=X0, budget=99, rng=0, on_error="skip")


def test_a_fit_prints_a_row_for_each_parameter_with_the_digits_that_its_error_allows():
    times = np.arange(10.0)
    data = 1234.5678 + 0.25 * times + 0.1 * (-1) ** times
    result = ccpso.minimize(
        lambda p: ccpso.Outputs(residuals=p[0] + p[1] * times - data), x0=[1000, 1], names=["level", "slope"], rng=0
    )
    assert [line.split() for line in str(result).splitlines()[-3:]] == [
        ["variable", "value", "stderr"],
        ["level", "1234.595", "0.065"],
        ["slope", "0.244", "0.012"],
    ]
    assert "converged: True" in repr(result) and len(str(result).splitlines()) < 12
    assert isinstance(result, OptimizeResult) and str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_large_result_prints_in_a_few_lines():
    text = str(ccpso.minimize(lambda x: x @ x, [(-1, 1)] * 500, "pso", budget=60, history=True))
    assert len(text.splitlines()) < 18 and "x[499]" in text and "494 more" in text
