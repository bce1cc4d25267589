import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from algorithms import kernels
from ccpso import InputError, make_function
from experiments.functions import REACHING_ZERO
from experiments.functions.cec.arrays import pack
from experiments.functions.cec.cec2013 import DESIGNS
from experiments.functions.cec.cec2013_data import read_data
from tests.support import SHARED, make_up_cec2013_data, needs_cec2013_data


@needs_cec2013_data
@pytest.mark.parametrize("arithmetic", [kernels.POLYNOMIAL, kernels.TANGENT])
def test_values_equal_those_of_the_reference_code(arithmetic, monkeypatch):
    monkeypatch.setattr(kernels, "arithmetic", arithmetic)
    monkeypatch.setattr(kernels, "MIN_POLYNOMIAL_SIZE", 0)
    reference = pd.read_csv(SHARED / "cec2013" / "reference-values.csv")
    assert len(reference) == 44
    for row in reference.itertuples():
        f = make_function(f"cec2013-f{row.function}", cec2013_data=SHARED / "cec2013")
        if row.point == "near":
            x = f.optimum + (37 * np.arange(f.dimension) % 101 - 50) / 50 / 1024
        else:
            x = np.full(f.dimension, 0.0 if row.point == "zeros" else f.bounds[0][0])
        assert f(x) == pytest.approx(row.value, rel=1e-9, abs=1e-9), row


@pytest.mark.parametrize("number", range(1, 16))
def test_the_fast_path_equals_the_plain_one(number, tmp_path):
    make_up_cec2013_data(tmp_path, number)
    f, rng = make_function(f"cec2013-f{number}", cec2013_data=tmp_path), np.random.default_rng(0)
    n, limit = f.dimension, f.bounds[0][1]
    assert n == (905 if number in (13, 14) else 1000)
    centre = np.zeros(n) if f.optimum is None else f.optimum
    assert number == 14 or f(centre) < 1e-20
    for distance in (0.2 * limit, 1e-5):
        x = centre + rng.uniform(-distance, distance, n)
        context = f.context(x)
        for size in (1, 2, 7, 100, 100, n, 30):
            group, points = rng.permutation(n)[:size], np.tile(x, (3, 1))
            points[:, group] = blocks = centre[group] + rng.uniform(-distance, distance, (3, size))
            assert context.replaced(group, blocks) == pytest.approx(f(points), rel=1e-9, abs=0)
            context.adopt(group, blocks[2], 2)
            x = points[2]


@pytest.mark.parametrize("number", [1, 4, 14])
def test_both_layouts_give_the_same_bytes(number, tmp_path, monkeypatch):
    for layout in ("mat", "text"):
        make_up_cec2013_data(tmp_path / layout, number, layout)
    monkeypatch.setenv("CCPSO_CEC2013_DATA", str(tmp_path / "text"))
    name = f"cec2013-f{number}"
    assert pack(read_data(name, None)) == pack(read_data(name, tmp_path / "mat"))


@pytest.mark.parametrize(
    ("key", "spoil", "message"),
    [
        ("xopt", lambda a: a[:-1], "xopt has 999 numbers"),
        ("xopt", lambda a: a * 50, "outside the box"),
        ("p", lambda a: a - 1, "not a permutation"),
        ("s", lambda a: a + 1, "group sizes"),
        ("w", lambda a: a * np.nan, "w is not finite"),
        ("R50", lambda a: a * 2, "R50 is not a rotation"),
    ],
)
def test_wrong_data_is_refused(key, spoil, message, tmp_path):
    data = make_up_cec2013_data(tmp_path, 4)
    savemat(tmp_path / "f04.mat", data | {key: spoil(data[key])})
    with pytest.raises(InputError, match=rf"f04\.mat: .*{message}"):
        make_function("cec2013-f4", cec2013_data=tmp_path)


def test_without_the_data_the_error_says_where_to_get_it(tmp_path):
    for folder in (None, tmp_path):
        with pytest.raises(InputError, match=r"dmolina/cec2013lsgo.*CCPSO_CEC2013_DATA"):
            make_function("cec2013-f1", cec2013_data=folder)
    (tmp_path / "f01.mat").write_text("<html>not found</html>")
    with pytest.raises(InputError, match="cannot read it"):
        make_function("cec2013-f1", cec2013_data=tmp_path)


def test_f14_alone_is_not_taken_to_reach_zero():
    assert [name for name in DESIGNS if name not in REACHING_ZERO] == ["cec2013-f14"]
