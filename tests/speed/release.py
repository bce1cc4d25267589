"""Today's code beside the first release's, in turns."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from algorithms import kernels
from tests.speed.commands import RELEASE, busy_seconds, ccpso, environment_of, release
from tests.speed.timing import against, header

TIMER = """
import json, sys, timeit, numpy as np
from algorithms import minimize
from experiments import make_function
np.empty(3_000_000)  # As in a run: temporaries reuse memory instead of faulting it in.
times = []
for name, n, method in json.loads(sys.argv[1]):
    f = make_function(name, n)
    points = np.random.default_rng(0).uniform(*f.bounds[0], (100, n))
    action = (lambda: minimize(f, f.bounds, method, budget=40_000, rng=0)) if method else (lambda: f(points))
    times.append(min(timeit.repeat(action, number=1, repeat=2 if method else 30)))
print(json.dumps(times))
"""
RUNS = [
    ("rastrigin", 30, "ccpso-rg"),
    *((name, 1000, "ccpso-rg-aw") for name in ("rastrigin", "griewank", "ackley-rotated")),
]


def timed(cases, code):
    command = [sys.executable, "-c", TIMER, json.dumps(cases)]
    return json.loads(subprocess.check_output(command, cwd=code, env=environment_of(code)))


def core_seconds(code):
    with tempfile.TemporaryDirectory() as out:
        ccpso("run", "paper", "--seeds", 2, "--workers", 1, "--out", out, code=code)
        return busy_seconds(out)[0]


def main():
    is_laptop = kernels.arithmetic == kernels.POLYNOMIAL
    cases = [
        (f"cec2013-f{number}", 1000, None) for number in (2, 5, 9, 10) if "CCPSO_CEC2013_DATA" in os.environ
    ] + RUNS
    header(f"{RELEASE} / now", "ratio", "target", "met", "times")
    with release() as old:
        before, now = np.min([[timed(cases, code) for code in (old, None)] for _ in range(3)], axis=0)
        for (name, n, method), a, b in zip(cases, before, now, strict=True):
            case = f"{method} on {name}, {n}-D" if method else f"{name}, whole points"
            against(
                case, a / b, ">= 1.5" if is_laptop and not method else ">= 1", f"{1000 * a:.3g} ms / {1000 * b:.3g} ms"
            )
        if is_laptop:
            with ThreadPoolExecutor(2) as pool:  # A core each, at the same time.
                a, b = pool.map(core_seconds, (old, None))
            against("`paper` at 2 seeds, core-seconds", a / b, ">= 1.4", f"{a:.0f} s / {b:.0f} s")
