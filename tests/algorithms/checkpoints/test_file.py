"""A checkpoint holds every point, and damage or a full disk costs no sound evaluation."""

import resource
import signal
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeWarning

from algorithms.checkpoints.records import sound_records
from ccpso import InputError, Optimizer, Outputs, load_search, make_function, minimize
from tests.support import CHECKS_ON_RESUME

CALLS = []


def bowl(x):
    CALLS.append(x)
    return float(np.square(x - 1).sum())


def points_in(file):
    return load_search(file).filter(regex=r"^x\d+$").to_numpy()


@pytest.mark.filterwarnings("ignore:the function failed")
def test_load_search_gives_every_point_with_its_whole_outcome_also_during_the_search(tmp_path):
    def simulate(x):
        if x[0] > 50:
            raise ArithmeticError("diverged")
        return Outputs(value=x[2], residuals=x - 2, inequalities=[x[1] - 3])

    def look(intermediate_result):
        seen.append(len(load_search(file)) == intermediate_result.nfev)

    file, seen = tmp_path / "state", []
    options = {"log_scale": [1, 0, 0], "integrality": [0, 1, 0], "constraints": LinearConstraint([1, 1, 0], 1, 9)}
    options |= {"on_error": "skip", "history": True, "budget": 120, "rng": 0, "callback": look}
    result = minimize(simulate, [(0.1, 1000), (0, 9), (-1, 1)], "pso", checkpoint=file, **options)
    rows = load_search(file)
    assert seen and all(seen) and list(rows)[:4] == ["x0", "x1", "x2", "fun"]
    np.testing.assert_array_equal(points_in(file), result.history["x"])
    for column in ("fun", "failed", "violation"):
        np.testing.assert_array_equal(rows[column], result.history[column])
    assert set(rows["error"][rows["failed"]]) == {"ArithmeticError: diverged"}
    np.testing.assert_array_equal(np.stack(rows["residuals"][~rows["failed"]]), points_in(file)[~rows["failed"]] - 2)


@pytest.mark.parametrize("method", ["ccpso-rg-aw", "auto", "l-bfgs-b"])
def test_a_built_in_function_is_logged_too_and_gives_the_same_bits_as_without_a_checkpoint(method, tmp_path):
    f, file = make_function("rastrigin-rotated", 40), tmp_path / "state"
    search = partial(minimize, f, f.bounds, method, budget=1500, rng=0)
    results = [search(), search(history=True), search(checkpoint=file), search(checkpoint=file)]
    assert len({(result.x.tobytes(), result.trace_best.tobytes()) for result in results}) == 1
    assert load_search(file)["fun"].to_numpy() == pytest.approx(f(points_in(file))) and len(points_in(file)) == 1500


def test_a_cooperative_methods_points_are_stored_by_their_changes(tmp_path):
    file = tmp_path / "state"
    result = minimize(bowl, [(-5, 5)] * 1000, "ccpso-rg", budget=3000, rng=0, checkpoint=file, history=True)
    assert file.stat().st_size < 3000 * 1250
    np.testing.assert_array_equal(points_in(file), result.history["x"])


@pytest.fixture
def finished(tmp_path):
    """A search whose points are stored by their changes, with its result and its file."""
    file = tmp_path / "state"
    search = partial(minimize, bowl, [(-5, 5)] * 100, "ccpso-rg", budget=400, rng=0, checkpoint=file)
    return search, search(), file


@pytest.mark.parametrize("place", [0, 3, 21, 40, 700, 1500, 9000, 30_000, -17])
def test_a_flipped_bit_costs_at_most_one_evaluation_and_the_damaged_file_is_kept(place, finished):
    search, whole, file = finished
    points, damaged = points_in(file), bytearray(file.read_bytes())
    damaged[place] ^= 4
    file.write_bytes(damaged)
    assert len(load_search(file)) >= 399
    CALLS.clear()
    with pytest.warns(OptimizeWarning, match=r"is damaged at byte .* kept as .*state\.damaged"):
        assert search().x.tobytes() == whole.x.tobytes()
    assert len(CALLS) - CHECKS_ON_RESUME <= 1 and file.with_suffix(".damaged").read_bytes() == damaged
    np.testing.assert_array_equal(points_in(file), points)


@pytest.mark.parametrize("start", [0, 12_288])
def test_a_lost_block_of_the_disk_costs_only_the_evaluations_in_it(start, finished):
    search, whole, file = finished
    damaged = bytearray(file.read_bytes())
    before = len(list(sound_records(damaged)))
    damaged[start : start + 4096] = bytes(4096)
    file.write_bytes(damaged)
    CALLS.clear()
    with pytest.warns(OptimizeWarning, match="is damaged"):
        assert search().x.tobytes() == whole.x.tobytes()
    assert 0 < len(CALLS) - CHECKS_ON_RESUME <= before - len(list(sound_records(damaged)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"ccpso_checkpoint": ' + b"[" * 100_000 + b"\n", "is damaged"),
        (b'{"ccpso_checkpoint": 4}\nwhatever', "of a later ccpso"),
        (b"x0,x1,fun\n1,2,3\n", "is no checkpoint"),
    ],
    ids=["nested", "later", "table"],
)
def test_a_file_that_cannot_be_read_is_refused_and_kept(content, message, tmp_path):
    (file := tmp_path / "state").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        minimize(bowl, [(0, 1)], checkpoint=file)
    with pytest.raises(InputError, match=message):
        load_search(file)
    assert file.read_bytes() == content


@contextmanager
def files_limited_to(size):
    """Yields a function that lifts the limit."""
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield lambda: resource.setrlimit(resource.RLIMIT_FSIZE, before)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_search_goes_on_through_a_full_disk_and_names_the_file_if_it_stays_full(tmp_path):
    search = partial(minimize, bowl, [(-5, 5)] * 3, "pso", budget=200, rng=0)
    with pytest.warns(OptimizeWarning, match=r"cannot write to .*state"), files_limited_to(3000) as make_room:
        search(
            checkpoint=tmp_path / "state",
            callback=lambda intermediate_result: intermediate_result.nit > 5 and make_room(),
        )
    assert len(load_search(tmp_path / "state")) == 200

    with (
        pytest.warns(OptimizeWarning),
        pytest.raises(OSError, match=r"cannot write.*full") as caught,
        files_limited_to(3000),
    ):
        search(checkpoint=tmp_path / "full")
    assert caught.value.ccpso_result.fun == search(checkpoint=tmp_path / "full").fun


@pytest.mark.filterwarnings("ignore:checkpoint. cannot write")
@pytest.mark.parametrize("budget", [20, 40])
def test_tell_names_a_file_that_it_cannot_write_and_goes_on_once_there_is_room(budget, tmp_path):
    file = tmp_path / "state"
    with Optimizer([(-5, 5)] * 3, "pso", budget=budget, rng=0, checkpoint=file) as optimizer:
        points = optimizer.ask()
        with pytest.raises(OSError, match=r"cannot write.*state"), files_limited_to(file.stat().st_size + 100):
            optimizer.tell(points, points.sum(axis=1))
        optimizer.tell(points, points.sum(axis=1))
        assert len(load_search(file)) == 20 and len(optimizer.ask()) == budget - 20
