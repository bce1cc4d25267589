"""What a release left unfinished opens whole, and goes on without repeating an evaluation."""

import json
import platform
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

from algorithms.checkpoints import migration
from ccpso import InputError, Optimizer, load_results, load_search, minimize
from tests.releases import searches
from tests.releases.history import SECOND, THIRD, probe, released
from tests.support import CHECKS_ON_RESUME, ROOT, ccpso, stored

FIXTURES = ROOT / "tests" / "fixtures"
CASES = [(1, name) for name in searches.OF_VERSION_1] + [(2, name) for name in searches.OF_VERSION_2]
pytestmark = pytest.mark.filterwarnings("ignore:the function failed")


@pytest.fixture(scope="module")
def written_here(tmp_path_factory):
    """The searches' checkpoints by version, as the releases write them with this machine's arithmetic."""

    def folder_of(version):
        folder = tmp_path_factory.getbasetemp() / f"checkpoints-{version}"
        probe(released(SECOND if version == 1 else THIRD), "broken_off_searches", folder, str(version))
        return folder

    return folder_of


def points_in(file):
    return [tuple(x) for x in load_search(file).filter(regex=r"^x\d+$").to_numpy()]


def log_of(file):
    return file.read_bytes().partition(b"\n")[2]


@pytest.mark.parametrize(("version", "name"), CASES)
def test_a_released_checkpoint_opens_whole_and_goes_on_without_repeating(version, name, written_here, tmp_path):
    # The stored file, unless it is of other arithmetic than this machine's.
    fresh, committed = written_here(version) / name, FIXTURES / f"checkpoints-{version}" / name
    is_same = np.array_equal(np.load(f"{fresh}.npy"), np.load(f"{committed}.npy"))
    original = committed if is_same else fresh
    earlier = [tuple(x) for x in np.load(f"{original}.npy")]
    file = Path(shutil.copy(original, tmp_path / "state"))

    result = searches.OF_VERSION_2[name].run(file)
    # Only one check, if the first point is also the best. The method itself may then ask for an earlier point next.
    checks = len(searches.CALLS) - (len(points_in(file)) - len(earlier))
    assert checks in (1, 2) and all(tuple(x) in earlier for x in searches.CALLS[:checks])
    calls = [tuple(x) for x in searches.CALLS[checks:]]
    assert tuple(searches.CALLS[0]) in earlier
    assert result.nfev == searches.BUDGET and len(earlier) + len(calls) == searches.BUDGET
    assert sorted(points_in(file)) == sorted(earlier + calls)
    assert (tmp_path / f"state.version-{version}").read_bytes() == original.read_bytes()
    again = searches.OF_VERSION_2[name].run(file)
    assert again.x.tobytes() == result.x.tobytes() and len(searches.CALLS) <= CHECKS_ON_RESUME
    if name in ("published", "own-method", "failures", "out-of-order"):
        assert result.x.tobytes() == searches.OF_VERSION_2[name].run(None).x.tobytes()


@pytest.mark.parametrize("method", ["auto", "cc-portfolio"])
@pytest.mark.parametrize(
    ("name", "written_by"), [("first-portfolio", "cc-portfolio"), ("second-portfolio", "cc-portfolio-2")]
)
def test_a_checkpoint_of_either_old_portfolio_goes_on_under_either_name(
    name, written_by, method, written_here, tmp_path
):
    file = Path(shutil.copy(written_here(2) / name, tmp_path / "state"))
    assert json.loads(file.read_bytes().partition(b"\n")[0])["method"] == written_by
    earlier = [tuple(x) for x in np.load(written_here(2) / f"{name}.npy")]
    result = searches.Search(searches.cost, method).run(file)
    calls = [tuple(x) for x in searches.CALLS[CHECKS_ON_RESUME:]]
    assert points_in(file) == earlier + calls and len(earlier + calls) == result.nfev == searches.BUDGET
    assert sum(x in earlier for x in calls) <= 1  # The best point is evaluated again to see whether there is noise.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": [(-5, 5)] * 4}, "in its bounds"),
        ({"rng": 8}, "in its seed"),
        ({"method": "pso"}, "in its method"),
        ({"fun": lambda x: searches.cost(x) + 1}, "is of another function"),
        ({"constraints": searches.CONSTRAINTS[:1]}, "could be found again|another function"),
    ],
)
def test_a_released_checkpoint_of_another_call_is_refused_and_left_as_it_is(change, message, written_here, tmp_path):
    file = Path(shutil.copy(written_here(2) / "second-portfolio", tmp_path / "state"))
    with pytest.raises(ValueError, match=message):
        minimize(**{"fun": searches.cost, "bounds": searches.BOUNDS, "rng": 7, "checkpoint": file} | change)
    assert file.read_bytes() == (written_here(2) / "second-portfolio").read_bytes()
    assert list(tmp_path.iterdir()) == [file]
    with pytest.raises(InputError, match="repeat the call that wrote it"):
        load_search(file)


def test_a_checkpoint_is_converted_with_the_old_tolerance_and_goes_on_with_the_new(tmp_path):
    call = """minimize(
        lambda x: 1e8 * x[0] + x[1] ** 2, [(0, 1e-8), (-1, 1)], "de", budget=2000, rng=0, checkpoint=file, history=True,
        constraints={"type": "ineq", "fun": lambda x: x[0] - 5e-9}, callback=callback,
    )"""
    file = tmp_path / "state"
    script = f"""import sys, numpy\nfrom ccpso import minimize\nfile = sys.argv[1]
def callback(intermediate_result):
    if intermediate_result.nfev >= 600: raise StopIteration
numpy.save(file, {call}.history["x"])"""
    subprocess.run([sys.executable, "-c", script, file], cwd=released(THIRD), check=True)
    earlier = [tuple(x) for x in np.load(f"{file}.npy")]

    result = eval(call, {"minimize": minimize, "file": file, "callback": None})
    assert points_in(file)[: len(earlier)] == earlier and len(points_in(file)) == 2000
    assert (tmp_path / "state.version-2").exists()
    assert result.success and result.x[0] == pytest.approx(5e-9, rel=0.01, abs=0)


def test_an_optimizer_converts_a_checkpoint_and_asks_for_the_rest_of_its_batch(written_here, tmp_path):
    file = Path(shutil.copy(written_here(2) / "out-of-order", tmp_path / "state"))
    with Optimizer(searches.BOUNDS, "pso", budget=searches.BUDGET, rng=7, checkpoint=file) as optimizer:
        assert optimizer.result.nfev == len(load_search(file)) == 150 and len(optimizer.ask()) == 10


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names a kernel of OpenBLAS for x86-64")
def test_a_checkpoint_of_other_arithmetic_is_converted_with_its_kernel_or_else_in_part(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("OPENBLAS_CORETYPE", "Nehalem")
        probe(released(THIRD), "broken_off_searches", tmp_path, "1")  # These searches, by the release of version 2.
    line, _, log = (tmp_path / "cma-es").read_bytes().partition(b"\n")
    if json.loads(line)["blas"] != "openblas Nehalem":
        pytest.skip("needs OpenBLAS")
    earlier = [tuple(x) for x in np.load(tmp_path / "cma-es.npy")]
    searches.OF_VERSION_1["cma-es"].run(tmp_path / "cma-es")
    assert points_in(tmp_path / "cma-es")[:150] == earlier and len(searches.CALLS) == 250 + CHECKS_ON_RESUME

    foreign = json.loads(line) | {"blas": "mkl", "cpu": "Itanium"}
    (tmp_path / "state").write_bytes(json.dumps(foreign).encode() + b"\n" + log)
    with pytest.warns(OptimizeWarning, match=r"only those of \d+ of its 150 .* the CPU Itanium.*state\.version-2"):
        searches.OF_VERSION_1["cma-es"].run(tmp_path / "state")
    kept = 400 + CHECKS_ON_RESUME - len(searches.CALLS)
    assert 0 < kept < 150 and len(set(points_in(tmp_path / "state")) & set(earlier)) >= kept


def test_the_migrations_program_is_the_released_one():
    release = released(THIRD)
    expected = {
        path.relative_to(release).as_posix(): path.read_bytes()
        for path in (release / "algorithms").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(Path(migration.__file__).with_name("release_484141f.zip")) as archive:
        assert {name: archive.read(name) for name in archive.namelist() if not name.endswith("/")} == expected


@pytest.mark.parametrize(("version", "commit"), [(2, SECOND), (3, THIRD)])
def test_a_released_folder_opens_and_its_long_runs_go_on_from_their_logs(version, commit, tmp_path):
    file, fresh, out = FIXTURES / "unfinished" / "mine.toml", tmp_path / "fresh", tmp_path / "out"
    expected = probe(released(commit), "unfinished_folder", file, fresh, "120")
    committed = FIXTURES / "unfinished" / f"format-{version}"
    logs = [sorted(map(log_of, folder.glob("checkpoints/*"))) for folder in (fresh, committed)]
    shutil.copytree(committed if logs[0] == logs[1] else fresh, out)
    assert list(load_results(out)["seed"]) == [0] * 3 and len(logs[0]) == 3
    for segment in out.glob("checkpoints/*"):  # A run's seconds show whether it has gone on from its log.
        line, _, log = segment.read_bytes().partition(b"\n")
        segment.write_bytes(json.dumps(json.loads(line) | {"seconds": 5000.0}).encode() + b"\n" + log)

    ccpso("run", file, "--out", out, "--workers", 1)
    runs = stored(out)
    assert len(runs) == 9 and not list(out.glob("discarded/.*"))
    is_revised = runs["algorithm"] == "cc-portfolio"  # Its runs are redone, and the finished one is kept aside.
    assert ((runs["seconds"] >= 5000) == ((runs["seed"] == 1) & ~is_revised)).all()
    assert is_revised.sum() == 3 and list(out.glob("earlier/*"))
    assert len(list(out.glob("checkpoints/*"))) <= 1  # No run goes on from the log of its old revision.
    columns = ("best_value", "best_x", "trace_best")
    found = [{name: np.asarray(run[name]).tolist() for name in columns} for run in runs[~is_revised].to_dict("records")]
    assert (
        set(map(json.dumps, found)) <= set(map(json.dumps, expected.values())) and len(set(map(json.dumps, found))) == 6
    )
