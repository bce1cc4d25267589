"""The hash of a callable's code follows edits, and ignores what running the code changes."""

import importlib
import linecache
import re
import sys

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from algorithms.callables.code_digest import code_digest
from tests.support import write

PROGRAM = """
import functools, logging, time, threading
import numpy as np
from numpy import <sum|prod> as total
import digest_helper
PENALTY = <1e3|-2 * 3>
STARTED = time.time()
DEPTH = <1|2>
WELL = {"depth": DEPTH, "width": <1|2>}
if True:
    WELL["width"] += <1|2>
calls, seen, cache, model = 0, [], {}, None
rng, lock, log = np.random.default_rng(), threading.Lock(), logging.getLogger("cost")
class Model:
    gain = <2|3>
    made = 0
    def __init__(self):
        Model.made += 1
        self.count = 0
    @functools.cached_property
    def slow(self):
        return <1|2>
    def __call__(self, x):
        self.count += 1
        return self.gain * self.slow + <0|1>
@functools.lru_cache
def table(n):
    return n + <1|2>
def counted(function):
    count = 0
    def wrapper(x):
        nonlocal count
        count += <1|2>
        return function(x)
    return wrapper
up, down = <min, max|max, min>
TERMS = {"first": np.vectorize(lambda x: x * <1|2>)}
def cost(x, power=<2|4>, memory=[]):
    "The cost."
    global calls, model
    from digest_lazy import late
    calls += 1
    cost.calls = calls
    seen.append(x), memory.append(STARTED), log.debug("called")
    with lock:
        model = model or Model()
    cache[calls] = lambda y=calls: y
    if x[0] > <100|200>:
        return PENALTY * WELL["depth"]
    parts = model(x), table(calls), digest_helper.term(), late(), TERMS["first"](1), up(1, 2) - down(1, 2)
    return total(x**power) + sum(parts) + rng.random() + digest_helper.OFFSET
target = functools.partial(counted(cost))
--
OFFSET = <1|2>
def term():
    return <1|2>
--
def late():
    return <1|2>
"""
CHOICE = re.compile(r"<([^<>|\n]+)\|([^<>|\n]+)>")


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        linecache.clearcache()
        for name in [name for name in sys.modules if name.startswith("digest_")]:
            del sys.modules[name]

    def load(edit=None, name="digest_main", change=lambda text: text):
        numbers = iter(range(100))
        text = change(CHOICE.sub(lambda found: found[2 if next(numbers) == edit else 1], PROGRAM))
        main, helper, lazy = text.split("--\n")
        write(tmp_path, **{f"{name}_py": main}, digest_helper_py=helper, digest_lazy_py=lazy)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module(name).target

    yield load
    forget()


def test_counters_caches_and_generators_are_no_change(load):
    target = load()
    before = code_digest(target)
    for _ in range(3):
        target(np.ones(2))
    assert before is not None and code_digest(target) == before == code_digest(load())


def test_comments_lines_the_files_name_and_the_functions_name_are_no_change(load):
    def reworded(text):
        return text.replace("cost", "loss").replace('"loss"', '"cost"').replace("\ndef ", "\n\n# A remark.\ndef ")

    assert code_digest(load()) == code_digest(load(name="digest_other", change=reworded))


def test_every_edit_of_the_code_or_its_constants_is_a_change(load):
    edits = [None, *range(len(CHOICE.findall(PROGRAM)))]
    assert len({code_digest(load(edit)) for edit in edits}) == len(edits)


def test_a_librarys_function_counts_by_its_name():
    assert len({code_digest(each) for each in (rosen, rosen_der, np.sum, sum, (rosen, sum), (sum, rosen))}) == 6


def test_there_is_no_digest_if_a_module_that_the_code_imports_raises(load):
    assert code_digest(load(change=lambda text: text + "\n1 / 0")) is None
