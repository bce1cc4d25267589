"""Callables from a script or a notebook: their digest, and their journey."""

import json
import os
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ccpso
from algorithms.callables.fingerprint import Fingerprint
from experiments.definition.resolving import load_experiment
from tests.support import fill, stored, write

PROGRAM = """
import abc, collections, dataclasses, enum, functools, re
import numpy as np
import pandas as pd
from numpy.random import normal
from scipy.stats import norm
SCALE = <1>
NAMES = {"alpha", "beta", "gamma", "<2>"}
WEIGHTS = np.full((2, 3), <3>.0).T
FRAME = pd.DataFrame({"a": [<4>, 2], "b": ["x", "y"]})
Pair = collections.namedtuple("Pair", "a b")
class Kind(enum.Enum):
    ONE = <5>
class Base(abc.ABC):
    offset = <6>
    @abc.abstractmethod
    def term(self): ...
    @property
    def twice(self):
        return 2 * self.offset + <7>
    @staticmethod
    def fixed():
        return <8>
@dataclasses.dataclass
class Model(Base):
    size: int
    def term(self):
        return self.size * self.twice + self.fixed() + <9>
    @functools.cached_property
    def slow(self):
        return <10>
    def __call__(self, x):
        return self.term()
@functools.lru_cache
def fibonacci(n):
    return <11> if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)
def even(n):
    return n == 0 or odd(n - <12>)
def odd(n):
    return n != 0 and even(n - 1)
def closure(step):
    return lambda x, by=<13>: step * by
shift, model, pair = closure(<14>), Model(<15>), Pair(1, [{"deep": (<16>,)}])
def cost(x, power=<17>, *, gain=<18>, extra=0):
    "The cost."
    total = sum(
        len(name) for name in NAMES if name in {"alpha", "beta", "<19>"}
    )
    try:
        class Local:
            value = <20>
        first = Local.value
        total += first
    except KeyError:
        pass
    total += SCALE * WEIGHTS.sum() + FRAME["a"].sum() + Kind.ONE.value + norm.cdf(0) + 0 * normal()
    return total + np.sum(x) * 0 + fibonacci(3) + even(2) + shift(x) + model(x) + pair.a + power + gain + extra
target = functools.partial(cost, extra=<21>)
"""
KNOBS = range(1, 22)


def program(**changed):
    text = PROGRAM
    for knob in KNOBS:
        text = text.replace(f"<{knob}>", str(changed.get(f"k{knob}", 1)))
    return text


def defined(*cells):
    names = {"__name__": "__main__"}
    for cell in cells:
        exec(compile(cell, f"cell-{id(cell)}", "exec"), names)
    return names["target"]


def digest(*cells):
    found = Fingerprint(defined(*cells), "target")
    assert not found.obstacles
    return found.digest


@given(st.lists(st.tuples(st.integers(0, 99), st.sampled_from(["", "# a remark", "\n\n"])), max_size=12))
def test_the_digest_is_the_same_after_lines_move_comments_change_and_other_cells_run(insertions):
    lines = program().replace('"The cost."', '"Its cost."').splitlines()
    for place, text in insertions:
        lines.insert(place % len(lines), text)
    unrelated = "other = np.random.random(5); FRAME.describe(); isinstance(model, Base); WEIGHTS.sum(); target(0)"
    assert digest("\n".join(lines), unrelated) == digest(program())


def test_the_digest_does_not_depend_on_which_cell_holds_the_imports():
    imports, _, rest = program().partition("SCALE =")
    assert digest(imports, "SCALE =" + rest) == digest(program())


@pytest.mark.parametrize("knob", KNOBS)
def test_the_digest_differs_when_anything_that_is_used_changes(knob):
    assert len({digest(program(**{f"k{knob}": value})) for value in (1, 2, 10**6)}) == 3


def test_the_digest_is_the_same_in_new_processes_and_follows_the_users_modules(tmp_path):
    script = program() + textwrap.dedent("""
        import numba, helper
        from experiments.user_code.live import pack
        compiled = numba.njit(lambda x: x + SCALE)
        def whole(x):
            from package import inner
            return target(x) + helper.f() + inner.VALUE + compiled(1)
        digest, bundle = pack(whole, needs_digest=True)
        open("sent", "wb").write(*bundle.files.values())
        print(digest, whole(0))
        """)
    write(tmp_path, script_py=script, helper_py="f = lambda: 1")
    write(tmp_path / "package", __init___py="", inner_py="VALUE = 1")

    def printed(seed):
        environment = os.environ | {"PYTHONHASHSEED": str(seed), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, env=environment, text=True).split()

    first = printed(1)
    write(tmp_path, helper_py="# A remark.\n\nf = lambda: 1")
    assert printed(2) == first
    write(tmp_path / "package", inner_py="VALUE = 2")
    assert (last := printed(1))[0] != first[0]
    elsewhere = f"""if True:
        from experiments.user_code import live, bundle
        with live.unpacked(bundle.Bundle({{"object.pickle": open({str(tmp_path / "sent")!r}, "rb").read()}})) as f:
            print(f(0))
        """
    assert subprocess.check_output([sys.executable, "-c", elsewhere], cwd="/", text=True).split() == last[1:]


def grid(function, **table):
    own = {"use": function, "bounds": [0, 1], **table}
    return {"algorithms": "pso", "functions": "f", "dimensions": 2, "seeds": 2, "budget": 5, "function": {"f": own}}


def test_what_cannot_travel_is_refused_by_the_name_of_its_variable():
    options = {"guard": threading.Lock()}
    for table in ({}, {"revision": "1"}):
        with pytest.raises(ccpso.InputError, match=r"lambda -> options -> guard is a lock.*`make`"):
            load_experiment(grid(lambda x: len(options), **table))


def test_what_travels_but_cannot_be_digested_needs_a_revision(tmp_path):
    with write(tmp_path, data_txt="3").open() as handle:
        with pytest.raises(ccpso.InputError, match=r"lambda -> handle is a TextIOWrapper.*`revision`"):
            load_experiment(grid(lambda x: len(handle.read())))
        assert len(stored(fill(grid(lambda x: len(handle.read()), revision=1), tmp_path / "out"))) == 2


def test_a_generator_imported_by_name_is_seeded_by_the_run(tmp_path):
    draw = np.random.random
    first, again = (
        stored(fill(grid(lambda x: draw()), tmp_path / name))["best_value"].tolist() for name in "ab" if draw()
    )
    assert first == again and first[0] != first[1]


def test_only_replay_unpickles(tmp_path, command, undrawn):
    class Telltale:
        def __reduce__(self):
            return eval, (f"open({str(tmp_path / 'ran')!r}, 'w').close() or sum",)

        def __call__(self, x): ...

    out = fill(grid(Telltale()), tmp_path / "out")
    (tmp_path / "ran").unlink()
    for use in (ccpso.load_results, ccpso.load_traces, ccpso.table, ccpso.report):
        use(out)
    command("status", out), command("export", out, "ioh")
    assert not (tmp_path / "ran").exists()
    assert command("replay", out, stored(out)["run_id"][0]).out.endswith("identical\n") and (tmp_path / "ran").exists()


def test_python_values_and_a_file_resolve_to_the_same_grid(tmp_path):
    text = 'algorithms = ["pso", "a"]\nfunctions = "ackley"\ndimensions = [2, 3]\nseeds = [4, 9]\nbudget = 70'
    file = write(tmp_path, mine_toml=text + '\nalgorithm.a = { use = "cso", swarm_size = [4, 6] }')
    values = {
        "algorithms": ("pso", "a"),
        "functions": ["ackley"],
        "dimensions": np.arange(2, 4),
        "seeds": range(4, 10, 5),
    }
    values |= {"budget": np.float64(70), "algorithm": {"a": {"use": "cso", "swarm_size": np.array([4, 6])}}}
    assert load_experiment(values)[0].cells == load_experiment(file)[0].cells


def test_a_callables_label_is_its_name_and_namesakes_are_numbered(tmp_path):
    def rastrigin(x):
        return x[0]

    problems = [ccpso.Problem(f, [(0, 1)] * 2) for f in (rastrigin, lambda x: 1, lambda x: 2)]
    values = {"algorithms": "pso", "functions": [*problems, ccpso.make_function("ackley", 3)], "seeds": 1, "budget": 4}
    runs = ccpso.load_results(fill(values, tmp_path))
    assert runs["function"].tolist() == ["rastrigin", "lambda", "lambda-2", "ackley"]
    assert json.loads(runs["inputs"][0])["function"] in {path.stem for path in tmp_path.glob("inputs/*")}
    with pytest.raises(ccpso.InputError, match=r"needs bounds: Problem\(function, bounds\)"):
        load_experiment(values | {"functions": rastrigin})
