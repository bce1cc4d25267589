"""Workers and checkpoints on slow functions."""

import tempfile
import time
from functools import partial

from algorithms import minimize
from tests.speed.timing import against, header, quickest

BOX = [(-5, 5)] * 100


def value(x):
    return float(((x[1:] - x[:-1] ** 2) ** 2).sum() + x @ x)


def sleeping(x):
    time.sleep(0.01)
    return value(x)


def busy(x):
    limit = time.perf_counter() + 0.001
    while time.perf_counter() < limit:
        pass
    return float(x[0])


def main():
    header("case", "value", "target", "met", "times")
    minimize(value, BOX, budget=1)
    for method, target in (("ccpso-rg", ">= 3.3"), ("cc-portfolio", ">= 2.5")):
        run = partial(minimize, sleeping, BOX, method, budget=2000, rng=0)
        one, four = quickest([run, partial(run, workers=4)], rounds=1)
        against(
            f"{method}, 10 ms of sleep: 1 worker / 4, start included", one / four, target, f"{one:.1f} s / {four:.1f} s"
        )

    def logged():
        with tempfile.TemporaryDirectory() as folder:
            minimize(busy, BOX, budget=2000, rng=0, checkpoint=f"{folder}/state")

    plain, kept = quickest([lambda: minimize(busy, BOX, budget=2000, rng=0), logged], rounds=2)
    against(
        "a 1 ms function: % that a checkpoint adds", 100 * (kept / plain - 1), "<= 2", f"{kept:.3f} s / {plain:.3f} s"
    )
