"""A checkpoint that cannot be replayed goes on from all its evaluations, and repeats none."""

import os
import platform
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from algorithms.registry import ALGORITHMS, AUTO
from ccpso import Optimizer, Outputs, load_search, minimize
from tests.support import CHECKS_ON_RESUME

BOX = [(-5, 5)] * 6
KINDS = {
    "plain": {},
    "transformed": {
        "bounds": [(None, None), (1e-3, 1e3), (-5, 5)] * 2,
        "x0": [2, 2, 2] * 2,
        "log_scale": [0, 1, 0] * 2,
        "integrality": [0, 0, 1] * 2,
    },
    "constrained": {"constraints": {"type": "ineq", "fun": lambda x: 3 - x[0] - x[1] - x[2] - x[3]}},
}


class Watched:
    def __init__(self, breaks_off_after=None, noise=0.0):
        self.points, self.breaks_off_after = [], breaks_off_after
        self.noise, self.rng = noise, np.random.default_rng(breaks_off_after)

    @property
    def after_the_checks(self):
        return self.points[CHECKS_ON_RESUME:]

    def __call__(self, x):
        if len(self.points) == self.breaks_off_after:
            raise KeyboardInterrupt
        self.points.append(x.tobytes())
        return float(np.square(x - 1).sum() + np.abs(np.diff(x)).sum() + self.noise * self.rng.normal())


def revise(monkeypatch, name):
    """Make a built-in method ask for other points, as a later release might."""
    old = ALGORITHMS[name]

    def revised(search, rng, **parameters):
        rng.random()
        old.function(search, rng, **parameters)

    monkeypatch.setitem(ALGORITHMS, name, replace(old, function=revised, revision=old.revision + 1))


def break_off(search, after, **more):
    with pytest.raises(KeyboardInterrupt) as caught:
        search(function := Watched(after, **more))
    return function.points, caught.value.ccpso_result


@pytest.mark.parametrize(
    ("method", "kind"),
    [(method, "plain") for method in ALGORITHMS]
    + [(method, kind) for method in (AUTO, "de", "ccpso2", "cma-es") for kind in ("transformed", "constrained")],
)
def test_a_revised_method_goes_on_from_all_logged_evaluations_and_repeats_none(method, kind, tmp_path, monkeypatch):
    options = {"bounds": BOX, "method": method, "budget": 700, "rng": 1, "history": True} | KINDS[kind]
    search = partial(minimize, checkpoint=tmp_path / "state", **options)
    earlier, so_far = break_off(search, 230)
    revise(monkeypatch, method)
    result = search(function := Watched())
    checks, new = function.points[:-470], function.points[-470:]
    assert 0 < len(checks) <= CHECKS_ON_RESUME and set(checks) <= set(earlier)
    assert result.nfev == 700 and not set(new) & set(earlier)
    assert "at revision" in result.message and "went on from its 230 evaluations" in result.message
    assert [x.tobytes() for x in result.history["x"]] == earlier + new
    assert result.fun == Watched()(result.x) and (result.fun <= so_far.fun or so_far.constr_violation > 0)
    assert load_search(tmp_path / "state")["fun"].tolist() == result.history["fun"].tolist()


@pytest.mark.parametrize("method", ["cma-es", "de", "ccpso2", AUTO])
def test_a_restarted_search_builds_on_what_is_known(method, tmp_path, monkeypatch):
    search = partial(minimize, bounds=BOX, method=method, budget=4000, rng=1, checkpoint=tmp_path / "state")
    _, so_far = break_off(search, 300)
    revise(monkeypatch, method)
    assert search(Watched()).fun < so_far.fun / 10


def test_what_follows_a_restart_is_replayed_in_its_turn(tmp_path, monkeypatch):
    search = partial(minimize, bounds=BOX, method="de", budget=700, rng=1)
    for name in ("once", "twice"):
        break_off(partial(search, checkpoint=tmp_path / name), 230)
    revise(monkeypatch, "de")
    break_off(partial(search, checkpoint=tmp_path / "twice"), 111 + CHECKS_ON_RESUME)
    results = [search(function := Watched(), checkpoint=tmp_path / name) for name in ("once", "twice")]
    assert results[0].x.tobytes() == results[1].x.tobytes() and len(function.after_the_checks) == 700 - 230 - 111

    revise(monkeypatch, "de")
    assert search(function := Watched(), checkpoint=tmp_path / "twice", budget=800).nfev == 800
    assert len(function.after_the_checks) == 100


def test_a_finished_search_that_cannot_be_replayed_gives_its_result_and_leaves_its_file(tmp_path, monkeypatch):
    search = partial(
        minimize, method="cma-es", budget=300, rng=1, checkpoint=tmp_path / "state", **KINDS["transformed"]
    )
    whole, content = search(Watched()), (tmp_path / "state").read_bytes()
    revise(monkeypatch, "cma-es")
    for budget in (300, 100):
        again = search(Watched(breaks_off_after=3), budget=budget)
        assert (again.x.tobytes(), again.fun, again.nfev) == (whole.x.tobytes(), whole.fun, 300)
    assert (tmp_path / "state").read_bytes() == content


def test_a_noisy_search_that_restarts_still_reports_a_mean(tmp_path, monkeypatch):
    search = partial(minimize, bounds=BOX, budget=900, rng=1)
    break_off(partial(search, checkpoint=tmp_path / "unfinished"), 400, noise=1.0)
    search(Watched(9000, noise=1.0), checkpoint=tmp_path / "finished")
    revise(monkeypatch, AUTO)
    for name in ("unfinished", "finished"):
        result = search(Watched(9001, noise=1.0), checkpoint=tmp_path / name)
        assert "fun is the mean" in result.message and result.fun == pytest.approx(Watched()(result.x), abs=0.8)


def test_a_method_that_plans_by_its_budget_goes_on_under_a_raised_one(tmp_path):
    search = partial(minimize, bounds=BOX, method="cpso-h", rng=0, checkpoint=tmp_path / "state")
    search(Watched(), budget=300)
    result = search(function := Watched(), budget=900)
    assert len(function.after_the_checks) == 600 and "since the budget was 300" in result.message


def test_a_method_that_asks_only_for_known_points_ends(tmp_path):
    def corners(order, search, rng):
        while True:
            for corner in order:
                search(np.full(6, corner))

    minimize(Watched(), BOX, partial(corners, [0, 1]), budget=10, checkpoint=tmp_path / "state")
    result = minimize(function := Watched(), BOX, partial(corners, [1, 0]), budget=30, checkpoint=tmp_path / "state")
    assert result.nfev == 30 and result.fun == 0 and not function.after_the_checks


def test_points_that_were_handed_out_can_still_be_told_after_a_restart(tmp_path, monkeypatch):
    def told(x):
        return Outputs(residuals=x - 1)

    optimizer = partial(Optimizer, BOX, "pso", budget=100, rng=0, checkpoint=tmp_path / "state")
    with optimizer() as first:
        first.tell(earlier := first.ask(), told(earlier))
        handed_out = first.ask()
        first.tell(handed_out[5:], told(handed_out[5:]))
    revise(monkeypatch, "pso")
    with optimizer() as second:
        np.testing.assert_array_equal(second.ask(), handed_out[:5])
        second.tell(handed_out[:2], told(handed_out[:2]))
    with optimizer() as third:
        for points in (earlier, handed_out):
            third.tell(points, told(points))
        while not third.done:
            third.tell(third.ask(), told(third.ask()))
    assert third.result.nfev == len(load_search(tmp_path / "state").drop_duplicates(["x0", "x1", "x2"])) == 100


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names kernels of OpenBLAS for x86-64")
def test_checkpoints_go_on_with_another_kind_of_cpu(tmp_path):
    script = """if True:
        import sys, ccpso, numpy as np
        def cost(x):
            calls.append(x)
            return float(np.square(np.cumsum(x - 1)).sum())
        for method in ("cma-es", "auto"):
            calls = []
            result = ccpso.minimize(cost, [(-5, 5)] * 12, method, budget=int(sys.argv[1]), rng=0, checkpoint=method)
            print(len(calls), result.nfev)
        """
    for kernel, budget, calls in (("", 400, 400), ("Nehalem", 600, 200 + CHECKS_ON_RESUME)):
        environment = os.environ | {"OPENBLAS_CORETYPE": kernel}
        printed = subprocess.check_output([sys.executable, "-c", script, str(budget)], cwd=tmp_path, env=environment)
        assert list(map(int, printed.split())) == [calls, budget] * 2
