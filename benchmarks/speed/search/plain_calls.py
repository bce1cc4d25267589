"""Our own time in a plain call and in a grid of built-in runs, beside that of the last release."""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.speed.commands import LAST_RELEASE, environment_of, released_code
from benchmarks.speed.timing import print_header, print_row

# A script, since it runs on the release's packages too. The functions are nearly free, so that our own time shows.
_TIMER = """
import json, tempfile, time, numpy as np
from ccpso import make_function, minimize

def point_by_point(search, rng):
    for point in search.sample(search.budget, rng):
        search(point)

def with_checkpoint():
    with tempfile.TemporaryDirectory() as folder:
        minimize(lambda x: x @ x, box, "ccpso-rg", budget=20_000, rng=0, checkpoint=folder + "/state")

def by_rows(x):
    return np.vecdot(x, x)

def swarm(function, bounds, **keywords):
    minimize(function, bounds, "ccpso-rg", budget=100_000, rng=0, **keywords)

box, rastrigin = [(-5, 5)] * 30, make_function("rastrigin", 30)
cases = {
    "a function of one point, `ccpso-rg`": lambda: minimize(lambda x: x @ x, box, "ccpso-rg", budget=40_000, rng=0),
    "the same, `auto`": lambda: minimize(lambda x: x @ x, box, "auto", budget=20_000, rng=0),
    "the same, through `search(x)`": lambda: minimize(lambda x: x @ x, box, point_by_point, budget=20_000, rng=0),
    "the same, with a checkpoint": with_checkpoint,
    "a vectorized function, `ccpso-rg`": lambda: swarm(by_rows, box, vectorized=True),
    "a built-in function, `ccpso-rg`": lambda: swarm(rastrigin, rastrigin.bounds),
}
seconds = {name: [] for name in cases}
for name in list(cases) * 4:
    started = time.process_time()
    cases[name]()
    seconds[name].append(time.process_time() - started)
print(json.dumps({name: min(times) for name, times in seconds.items()}))
"""
_ROUNDS = 4


def _seconds(code: str | None) -> dict[str, float]:
    environment = environment_of(code)
    seconds = dict(json.loads(subprocess.check_output([sys.executable, "-c", _TIMER], cwd=code, env=environment)))
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "runner", "run", "quick", "--seeds", "25", "--budget", "10000", "--out", out]
        started = time.perf_counter()
        subprocess.run(command, cwd=tempfile.gettempdir(), env=environment, check=True, capture_output=True)
        return seconds | {"`ccpso run` of a grid of built-in runs, by the clock": time.perf_counter() - started}


def main() -> None:
    print_header("case", "time, as a multiple of the last release's", "least and most of four rounds")
    with released_code(LAST_RELEASE) as old_code:
        rounds = [(_seconds(old_code), _seconds(None)) for _ in range(_ROUNDS)]
    for name in rounds[0][0]:
        before, now = np.array([(old[name], new[name]) for old, new in rounds]).T
        ratios = now / before
        print_row(name, f"{now.min() / before.min():.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}")
