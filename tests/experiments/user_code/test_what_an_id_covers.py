"""A change to anything that a function depends on gives new runs with the new value, or is reported by name."""

import importlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path

import pytest

from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from experiments.user_code.workspace import Workspace
from runner.execution.jobs.computing.worker import execute
from tests.experiments.user_code.test_files import experiment, job
from tests.experiments.user_code.test_live import grid
from tests.releases.history import SECOND, WORKING_TREE, released
from tests.support import fill, write

EXTENSION_FILE = "fast" + sysconfig.get_config_var("EXT_SUFFIX")
EXTENSION = """
#include <Python.h>
double constant(void) { return VALUE; }
static PyObject *value(PyObject *self, PyObject *unused) { return PyFloat_FromDouble(VALUE); }
static PyMethodDef methods[] = {{"value", value, METH_NOARGS, ""}, {0}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "fast", "", -1, methods};
PyMODINIT_FUNC PyInit_fast(void) { return PyModule_Create(&module); }
"""


def build(folder, value, name=EXTENSION_FILE):
    include = sysconfig.get_path("include")
    if sys.platform != "linux" or not shutil.which("cc") or not Path(include, "Python.h").exists():
        pytest.skip("needs Linux, a C compiler and Python's headers")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).unlink(missing_ok=True)
    command = ["cc", "-shared", "-fPIC", f"-DVALUE={value}", f"-I{include}", "-xc", "-", "-o", folder / name]
    subprocess.run(command, input=EXTENSION, text=True, check=True)


@pytest.fixture(autouse=True)
def _forget_the_tests_modules(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("LOAD", raising=False)
    yield
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


def live_job(function):
    resolved, bundles = load_experiment(grid(function))
    return Job(resolved.cells[0].setting, 0), bundles


def value_of(prepared):
    return execute(*prepared)["best_value"]


def uncovered_by(prepared):
    source = prepared[0].setting.function.source
    with Workspace([source], prepared[1]) as workspace:
        workspace.load(source)([0.0])
    return workspace.uncovered_files()


def assert_each_change_makes_new_runs(prepare, change):
    ids = []
    for value in (1, 100):
        change(value)
        prepared = prepare()
        assert prepare()[0].id == prepared[0].id
        assert [value_of(prepared), value_of(prepared)] == [value, value]
        assert uncovered_by(prepared) == []
        ids.append(prepared[0].id)
    assert ids[0] != ids[1]


@pytest.mark.parametrize(
    ("place", "problem"),
    [
        (".", "import fast\ncost = lambda x: fast.value()"),
        (".", "def cost(x):\n    from fast import value\n    return value()"),
        ("package", "import package.fast\ncost = lambda x: package.fast.value()"),
    ],
)
def test_a_rebuilt_compiled_module_makes_new_runs_and_travels(place, problem, tmp_path):
    file = experiment(tmp_path / "mine", problem_py=problem)
    assert_each_change_makes_new_runs(lambda: job(file), lambda value: build(file.parent / place, value))
    build(file.parent / place, 7)
    prepared = job(file)
    shutil.rmtree(file.parent)
    assert value_of(prepared) == 7
    assert not {"fast", "package", "package.fast"} & sys.modules.keys()


def test_a_rebuilt_shared_library_makes_new_runs_and_a_worker_with_the_old_build_refuses(tmp_path):
    problem = """
        import ctypes, pathlib
        def cost(x):
            library = ctypes.CDLL(str(pathlib.Path(__file__).parent / "libsolver.so"))
            library.constant.restype = ctypes.c_double
            return library.constant()
        """
    file = experiment(tmp_path, problem_py=problem)
    build(tmp_path, 1, "libsolver.so")
    first = job(file)
    assert value_of(first) == 1
    build(tmp_path, 2, "libsolver.so")
    assert job(file)[0].id != first[0].id
    with pytest.raises(ImportError, match=r"libsolver\.so was rebuilt"):
        value_of(job(file))


EXTENDING = "import os, sys\nsys.path.insert(0, os.path.join(os.path.dirname(__file__), '../lib'))\n"
HELPERS = {
    "on the path": "from helper import cost",
    "on the path, in the function": "def cost(x):\n    import helper\n    return helper.cost(x)",
    "on the path, by a computed name": "import importlib\ncost = importlib.import_module('HELPER'.lower()).cost",
    "added to the path": EXTENDING + "def cost(x):\n    import helper\n    return helper.cost(x)",
    "added in the function": f"def cost(x):\n{textwrap.indent(EXTENDING, ' ')} import helper\n return helper.cost(x)",
    "run by its path": EXTENDING + "import runpy\ncost = runpy.run_path(sys.path[0] + '/helper.py')['cost']",
}


@pytest.mark.parametrize("way", HELPERS)
def test_an_edit_to_what_a_helper_outside_the_folder_imports_makes_new_runs(way, tmp_path, monkeypatch):
    file = experiment(tmp_path / "mine", problem_py=HELPERS[way])
    write(tmp_path / "lib", helper_py="def cost(x):\n    from deeper import VALUE\n    return VALUE")
    if way.startswith("on the path"):
        monkeypatch.syspath_prepend(tmp_path / "lib")
    assert_each_change_makes_new_runs(
        lambda: job(file), lambda value: write(tmp_path / "lib", deeper_py=f"VALUE = {value}")
    )


def test_a_helper_that_the_driver_has_imported_gives_the_id_that_a_new_process_gives(tmp_path, monkeypatch):
    file = experiment(tmp_path / "mine", problem_py=EXTENDING + "from helper import cost")
    write(tmp_path / "lib", helper_py="cost = lambda x: 1")
    fresh = job(file)[0].id
    monkeypatch.syspath_prepend(tmp_path / "lib")
    importlib.import_module("helper")
    assert job(file)[0].id == fresh
    write(tmp_path / "lib", helper_py="cost = lambda x: 2")
    assert job(file)[0].id != fresh


def test_a_helper_that_is_edited_after_the_id_was_computed_fails_the_run(tmp_path):
    file = experiment(tmp_path / "mine", problem_py=HELPERS["added to the path"])
    write(tmp_path / "lib", helper_py="cost = lambda x: 1")
    prepared = job(file)
    write(tmp_path / "lib", helper_py="cost = lambda x: 22")
    with pytest.raises(ImportError, match=r"helper\.py is not as it was"):
        value_of(prepared)


def test_a_module_that_no_id_covers_is_named(tmp_path):
    problem = "cost = lambda x: __import__('HELPER'.lower()).VALUE"
    assert uncovered_by(job(experiment(tmp_path, problem_py=problem, helper_py="VALUE = 1"))) == [
        str(tmp_path / "helper.py")
    ]
    assert uncovered_by(job(experiment(tmp_path, more='files = "helper.py"'))) == []
    assert uncovered_by(job(experiment(tmp_path, more='revision = "1"'))) == []


READERS = [
    "import os\ncost = lambda x: float(os.environ['LOAD'])",
    "from os import getenv as get\nKEY = 'LOAD'\ncost = lambda x: float(get(KEY, 5))",
    "from os import environ\nread = lambda name: float(environ.get(name))\ncost = lambda x: read('LOAD')",
]


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("code", READERS)
def test_an_environment_variable_counts_and_goes_to_the_worker(code, is_live, tmp_path, monkeypatch):
    file = experiment(tmp_path, problem_py=code)
    namespace = {"__name__": "__main__"}
    exec(code, namespace)

    def prepare():
        return live_job(namespace["cost"]) if is_live else job(file)

    assert_each_change_makes_new_runs(prepare, lambda value: monkeypatch.setenv("LOAD", str(value)))
    prepared = prepare()
    monkeypatch.setenv("UNRELATED", "1")
    assert prepare()[0].id == prepared[0].id
    monkeypatch.delenv("LOAD")
    assert value_of(prepared) == 100 and "LOAD" not in os.environ


SIM = """
    import os
    from sim import fast
    IMPORTED_BY = os.getpid()
    LOAD = 1
    OPTIONS = {"gain": 1}
    class Model:
        scale = 1
    def extra():
        return 0
    def cost(x, offset=0):
        return fast.value() * LOAD * OPTIONS["gain"] * Model.scale + extra() + offset
    """


@pytest.fixture
def sim(tmp_path, monkeypatch):
    """A user's package with one compiled file."""
    write(tmp_path / "sim", __init___py=SIM)
    build(tmp_path / "sim", 1)
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module("sim")


def in_a_new_process(code, folder, tree=WORKING_TREE):
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_what_is_set_in_a_package_with_a_compiled_file_counts_and_goes_to_the_worker(sim, tmp_path):
    prepared = [live_job(sim.cost)]
    for change in ("sim.LOAD = 100", "sim.OPTIONS['gain'] = 2", "sim.Model.scale = 3", "sim.extra = lambda: 0.5"):
        exec(change, {"sim": sim, "__name__": "__main__"})
        prepared.append(live_job(sim.cost))
    assert len({each.id for each, _ in prepared}) == 5
    del sys.modules["sim"]  # A worker imports it afresh.
    assert [value_of(each) for each in (*prepared, prepared[0])] == [1, 100, 200, 600, 600.5, 1]


def test_a_change_to_such_a_package_that_cannot_be_sent_is_refused_by_name(sim):
    sim.cost.__defaults__ = (5,)
    with pytest.raises(ValueError, match=r"sim\.cost cannot be sent.*defaults"):
        live_job(sim.cost)
    sim.cost.__defaults__ = (0,)
    sim.LOAD = (each for each in [1])
    with pytest.raises(ValueError, match=r"sim\.LOAD is a generator"):
        live_job(sim.cost)


def test_runs_that_the_second_release_identified_rightly_keep_their_ids(sim, tmp_path):
    problem = """
        import os, sys, scipy.special
        os.environ["OMP_NUM_THREADS"] = "1"
        os.environ.setdefault("LOAD", "3")
        sys.path[:0] = [os.path.join(os.path.dirname(__file__), name) for name in ("../lib", "below")]
        import zebra, aardvark, near, beside
        cost = lambda x: float(os.getenv("NOT_SET", 1))
        if __name__ == "__main__":
            import sim
        """
    experiment(tmp_path / "mine", problem_py=problem, beside_py="")
    write(tmp_path / "lib", zebra_py="A = 1", aardvark_py="import mole", mole_py="B = 2")
    write(tmp_path / "mine/below", near_py="C = 3")
    write(tmp_path, model_py="centre = 1\ndef cost(x):\n    import mine.beside\n    return centre")
    code = f"""
        import sim, model, numpy as np
        from runner.driver import Driver
        def show(definition):
            driver = Driver.prepare(definition, "out", {{}}, print)
            driver.store.record_experiment(driver.experiment, driver.bundles)
            print(driver.experiment.cells[0].setting.id)
        table = np.zeros(3, np.dtype("i1,f8", align=True)), np.float32(2), np.ma.array([1.0])
        for function in (sim.cost, model.cost, lambda x: sim.cost(x) + model.cost(x) + len(table)):
            definition = {grid(None)!r}
            definition["function"]["f"]["use"] = function
            show(definition)
        show("mine/mine.toml")
        """
    then = in_a_new_process(code, tmp_path, released(SECOND))
    assert len(set(then)) == 4 and in_a_new_process(code, tmp_path) == then


def test_trees_interpolators_and_padded_numbers_have_one_digest_in_every_process(tmp_path):
    code = """
        import numpy as np
        from scipy import interpolate, spatial
        from algorithms.callables.fingerprint import Fingerprint
        class Names(set): ...
        def padded(values):
            array = np.frombuffer(bytearray(np.random.bytes(3 * 16)), np.dtype("i1,f8", align=True))
            array["f0"], array["f1"] = 1, values
            return array
        for shift in (0, 1e-9):
            points, values = np.random.default_rng(0).random((60, 2)) + shift, np.arange(60.0)
            long = points.astype(np.longdouble) / 3
            for value in (
                spatial.KDTree(points), spatial.cKDTree(points, boxsize=2),
                interpolate.NearestNDInterpolator(points, values), interpolate.LinearNDInterpolator(points, values),
                interpolate.RBFInterpolator(points, values, neighbors=9),
                long, long[0, 0], long * 1j, np.ma.array(long), padded(shift), padded(shift).view(np.recarray),
                Names(["a", "b", "c", str(shift)]),
            ):
                found = Fingerprint(value, "value")
                assert not found.obstacles
                print(found.digest)
        """
    first = in_a_new_process(code, tmp_path)
    assert len(set(first)) == 24 and in_a_new_process(code, tmp_path) == first


def test_a_pickle_carries_the_state_of_the_users_modules_to_a_new_process(sim, tmp_path):
    model = """
        import logging, threading, other
        centre = load = 0
        guard, log, stream = threading.Lock(), logging.getLogger("model"), (each for each in [1])
        def cost(x):
            with guard:
                return centre + load
        def reflecting(x):
            return globals()["centre"]
        """
    write(tmp_path, model_py=model, other_py="import model")
    sender = """
        import importlib, model, sim
        from algorithms.callables.pickling import dumps
        model.centre, sim.LOAD = 3, 100
        def assigning(x):
            model.load = x
            return model.cost(x)
        def importing(x):
            return importlib.import_module("model").centre
        for number, function in enumerate([model.cost, assigning, importing, model.reflecting, sim.cost]):
            open(f"{number}.pickle", "wb").write(dumps(function))
        try:
            dumps(lambda x: next(model.stream))
        except ValueError as error:
            print(error)
        """
    assert "model -> stream is a generator" in " ".join(in_a_new_process(sender, tmp_path))
    receiver = """
        from algorithms.callables.pickling import loads
        for number in range(5):
            print(loads(open(f"{number}.pickle", "rb").read())(10))
        """
    assert in_a_new_process(receiver, tmp_path) == ["3", "13", "3", "3", "100.0"]


def test_a_compiled_part_that_is_imported_inside_the_function_counts(tmp_path):
    write(tmp_path / "sim", __init___py="def cost(x):\n    from sim import fast\n    return fast.value()")
    code = "import sim\nfrom algorithms.callables.fingerprint import Fingerprint\n"
    code += 2 * "print(Fingerprint(sim.cost, 'cost').digest)\n"
    digests = []
    for value in (1, 2):
        build(tmp_path / "sim", value)
        digests += in_a_new_process(code, tmp_path)
    assert digests[0] == digests[1] != digests[2] == digests[3]


def test_a_helper_that_a_callable_reaches_by_extending_the_path_itself_counts(tmp_path):
    folder = str(tmp_path / "lib")

    def cost(x):
        sys.path.insert(0, folder)
        from helper import VALUE

        return VALUE

    assert_each_change_makes_new_runs(
        lambda: live_job(cost), lambda value: write(tmp_path / "lib", helper_py=f"VALUE = {value}")
    )


def test_a_helper_that_is_edited_during_a_run_and_then_imported_fails_the_run(tmp_path):
    helper = write(tmp_path / "lib", helper_py="VALUE = 1")
    editing = f"def cost(x):\n    time.sleep(0.02)\n    pathlib.Path({str(helper)!r}).write_text('VALUE = 22')\n"
    extending = f"import sys\nsys.path.insert(0, {str(helper.parent)!r})\n"  # A relative path would lead to a copy.
    problem = f"{extending}import pathlib, time\n{editing}    import helper\n    return helper.VALUE"
    with pytest.raises(ImportError, match=r"helper\.py is not as it was"):
        value_of(job(experiment(tmp_path / "mine", problem_py=problem)))


def test_the_revision_that_is_offered_after_an_edit_outside_the_folder_keeps_the_runs(tmp_path, command):
    file = experiment(tmp_path / "mine", problem_py=HELPERS["added to the path"])
    write(tmp_path / "lib", helper_py="cost = lambda x: 1")
    out = fill(file, tmp_path / "out")
    write(tmp_path / "lib", helper_py="cost = lambda x: 1  # A remark.")
    advice = re.search(r'revision = ".*?"', command("run", file, "--out", out, "--dry-run").err)[0]
    assert "0 to do" in command("run", experiment(file.parent, more=advice), "--out", out, "--dry-run").err
