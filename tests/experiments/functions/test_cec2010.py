import numpy as np
import pytest
from scipy.io import loadmat

from algorithms.evaluation.context_vector import ContextVector
from ccpso import Evaluator, InputError, make_function
from tests.support import SHARED, fill

pytestmark = pytest.mark.skipif(not (SHARED / "cec2010").is_dir(), reason="needs ../shared/cec2010")
DATA = SHARED / "cec2010"
AT_ZERO = """2.0001357484e11 1.7053186505e4 21.056672819 7.6880217916e15 1.0100975741e9 2.0927444776e7 2.0462163869e13
6.7190632641e16 2.4085397120e11 1.7426670902e4 231.68201480 3.3824183134e7 7.0123647194e11 2.7290053964e11
1.7402178853e4 419.58943230 7.6484601847e7 1.4756404535e12 3.3478468733e9 1.6567531496e12"""


@pytest.mark.parametrize("number", range(1, 21))
def test_it_matches_the_reference_values_and_its_fast_paths_equal_the_plain_one(number):
    f, rng = make_function(f"cec2010-f{number}", cec2010_data=DATA), np.random.default_rng(number)
    assert f(np.zeros(1000)) == pytest.approx(float(AT_ZERO.split()[number - 1]), rel=1e-8)
    assert f(f.optimum) < 1e-15
    anchor = ContextVector(Evaluator.of(f, f.box, 10**6), f.box.sample(1, rng)[0])
    for size in (1, 50, 400):
        group, points = rng.permutation(1000)[:size], np.tile(anchor.x, (size, 1))
        points[np.arange(size), group] = f.optimum[group]
        assert anchor.probed(group, f.optimum[group]) == pytest.approx(f(points), rel=1e-10)
        assert anchor.improve(group, points[:, group]) == pytest.approx(f(points), rel=1e-10)


def as_octave_text(arrays):
    text = "# Created by Octave 3.2.4\n"
    for name in (name for name in arrays if not name.startswith("_")):
        rows = "\n".join(" " + " ".join(map(repr, row)) for row in arrays[name].tolist())
        text += f"# name: {name}\n# type: matrix\n# rows: {len(arrays[name])}\n# columns: 50\n{rows}\n\n\n"
    return text


def test_octaves_text_under_the_same_name_gives_the_same_function(tmp_path):
    (tmp_path / "f09_opm.mat").write_text(as_octave_text(loadmat(DATA / "f09_opm.mat")), newline="\r\n")
    ours, theirs = (make_function("cec2010-f9", cec2010_data=folder) for folder in (tmp_path, DATA))
    assert ours(np.ones(1000)) == theirs(np.ones(1000))


@pytest.mark.parametrize(
    "content",
    [
        lambda: (DATA / "f09_opm.mat").read_bytes()[:9000],
        lambda: (DATA / "f07_op.mat").read_bytes(),
        lambda: (DATA / "f10_opm.mat").read_bytes(),
        lambda: as_octave_text(loadmat(DATA / "f09_opm.mat")).encode()[:-20],
        lambda: b"<html>Not found</html>",
    ],
)
def test_a_wrong_or_damaged_file_is_named(content, tmp_path):
    (tmp_path / "f09_opm.mat").write_bytes(content())
    with pytest.raises(InputError, match=r"f09_opm\.mat: .*fetch"):
        make_function("cec2010-f9", cec2010_data=tmp_path)


def test_the_experiment_needs_its_data_and_has_published_figures_with_their_source(tmp_path, command, monkeypatch):
    assert "CCPSO_CEC2010_DATA" in command("run", "cec2010", status=2).err
    monkeypatch.setenv("CCPSO_CEC2010_DATA", str(DATA))
    text = " ".join(command("table", fill("cec2010", tmp_path / "out", lambda *_: False), "--published").out.split())
    assert "mos-2012 (published)" in text and "[1.91e+10]" in text and "IEEE CEC 2012" in text
