"""The time that the first release takes, as a multiple of today's. The two are timed in turns."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from algorithms import kernels
from benchmarks.speed.commands import FIRST_RELEASE, environment_of, released_code, run_ccpso, seconds_inside_runs
from benchmarks.speed.timing import print_against_target, print_header

# A script, since it runs on the first release's packages too.
_TIMER = """
import json, sys, timeit, numpy as np
from algorithms import minimize
from experiments import make_function
np.empty(3_000_000)  # See timing.warm_up_allocator.
times = []
for name, n, method in json.loads(sys.argv[1]):
    f = make_function(name, n)
    points = np.random.default_rng(0).uniform(*f.bounds[0], (100, n))
    if method:
        seconds = timeit.repeat(lambda: minimize(f, f.bounds, method, budget=40_000, rng=0), number=1, repeat=2)
    else:
        seconds = timeit.repeat(lambda: f(points), number=1, repeat=30)
    times.append(min(seconds))
print(json.dumps(times))
"""
_ROUNDS = 3


class _Case(NamedTuple):
    function: str
    dimension: int
    method: str | None = None
    """Without one, a batch of 100 whole points is timed instead of a run."""


_BATCHES = [_Case(f"cec2013-f{number}", 1000) for number in (2, 5, 9, 10)]
_RUNS = [
    _Case("rastrigin", 30, "ccpso-rg"),
    *(_Case(name, 1000, "ccpso-rg-aw") for name in ("rastrigin", "griewank", "ackley-rotated")),
]


def _seconds(cases: list[_Case], code: str | None) -> list[float]:
    command = [sys.executable, "-c", _TIMER, json.dumps(cases)]
    return list(json.loads(subprocess.check_output(command, cwd=code, env=environment_of(code))))


def _core_seconds_of_paper(code: str | None) -> float:
    with tempfile.TemporaryDirectory() as out:
        run_ccpso("run", "paper", "--seeds", 2, "--workers", 1, "--out", out, code=code)
        return seconds_inside_runs(out)


def main() -> None:
    lacks_avx512 = kernels.arithmetic == kernels.POLYNOMIAL
    cases = _BATCHES + _RUNS if "CCPSO_CEC2013_DATA" in os.environ else _RUNS
    print_header(f"{FIRST_RELEASE} / now", "ratio", "target", "met", "times")
    with released_code(FIRST_RELEASE) as old_code:
        rounds = [(_seconds(cases, old_code), _seconds(cases, None)) for _ in range(_ROUNDS)]
        for case, before, now in zip(cases, *np.min(rounds, axis=0), strict=True):
            if case.method:
                label = f"{case.method} on {case.function}, {case.dimension}-D"
                target = ">= 1"
            else:
                label = f"{case.function}, whole points"
                target = ">= 1.5" if lacks_avx512 else ">= 1"
            print_against_target(label, before / now, target, f"{1000 * before:.3g} ms / {1000 * now:.3g} ms")
        if lacks_avx512:
            with ThreadPoolExecutor(2) as pool:  # A core each, at the same time.
                before, now = pool.map(_core_seconds_of_paper, (old_code, None))
            label = "`paper` at 2 seeds, core-seconds"
            print_against_target(label, before / now, ">= 1.4", f"{before:.0f} s / {now:.0f} s")
