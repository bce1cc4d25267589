"""What a call that uses none of the keywords of docs/problems.md costs, beside the release that had none of them."""

import json
import subprocess
import sys

import numpy as np

from benchmarks.speed.commands import SECOND_RELEASE, environment_of, released_code
from benchmarks.speed.timing import print_header, print_row

# A script, since it runs on the release's packages too. The functions are nearly free, so that our own time shows.
_TIMER = """
import json, tempfile, time, numpy as np
from algorithms import minimize
from experiments import make_function

def point_by_point(search, rng):
    for point in search.sample(search.budget, rng):
        search(point)

def with_checkpoint():
    with tempfile.TemporaryDirectory() as folder:
        minimize(lambda x: x @ x, box, budget=20_000, rng=0, checkpoint=folder + "/state")

def by_rows(x):
    return np.vecdot(x, x)

box, rastrigin = [(-5, 5)] * 30, make_function("rastrigin", 30)
cases = {
    "a function of one point, `ccpso-rg`": lambda: minimize(lambda x: x @ x, box, budget=40_000, rng=0),
    "the same, `cc-portfolio`": lambda: minimize(lambda x: x @ x, box, "cc-portfolio", budget=20_000, rng=0),
    "the same, through `search(x)`": lambda: minimize(lambda x: x @ x, box, point_by_point, budget=20_000, rng=0),
    "the same, with a checkpoint": with_checkpoint,
    "a vectorized function, `ccpso-rg`": lambda: minimize(by_rows, box, budget=100_000, rng=0, vectorized=True),
    "a built-in function, `ccpso-rg`": lambda: minimize(rastrigin, rastrigin.bounds, budget=100_000, rng=0),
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
    return dict(json.loads(subprocess.check_output([sys.executable, "-c", _TIMER], cwd=code, env=environment_of(code))))


def main() -> None:
    print_header("30 variables", "our CPU time, as a multiple of version 0.1's", "least and most of four rounds")
    with released_code(SECOND_RELEASE) as old_code:
        rounds = [(_seconds(old_code), _seconds(None)) for _ in range(_ROUNDS)]
    for name in rounds[0][0]:
        before, now = np.array([(old[name], new[name]) for old, new in rounds]).T
        ratios = now / before
        print_row(name, f"{now.min() / before.min():.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}")
