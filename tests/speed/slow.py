"""Workers and checkpoints on slow functions."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from algorithms import minimize
from tests.speed.timing import against, header, quickest, seconds

BOX = [(-5, 5)] * 100


def busy(x):
    limit = time.perf_counter() + 0.001
    while time.perf_counter() < limit:
        pass
    return float(x[0])


def main():
    header("case", "value", "target", "met", "times")
    minimize(sum, BOX, budget=1)
    targets = {"ccpso-rg": ">= 3.3", "cc-portfolio": ">= 2.5"}

    def timed(method, workers=1):
        return seconds(lambda: minimize(sleeping, BOX, method, budget=4000, rng=0, workers=workers), repeats=1)

    def sleeping(x):
        time.sleep(0.01)
        return float(((x[1:] - x[:-1] ** 2) ** 2).sum() + x @ x)

    with ThreadPoolExecutor() as pool:  # They only sleep, so they can do so together.
        alone = list(pool.map(timed, targets))
    for (method, target), one in zip(targets.items(), alone, strict=True):
        four = timed(method, 4)
        against(f"{method}, 10 ms of sleep: 1 worker / 4", one / four, target, f"{one:.1f} s / {four:.1f} s")

    def logged():
        with tempfile.TemporaryDirectory() as folder:
            minimize(busy, BOX, budget=2000, rng=0, checkpoint=f"{folder}/state")

    plain, kept = quickest([lambda: minimize(busy, BOX, budget=2000, rng=0), logged], rounds=2)
    against(
        "a 1 ms function: % that a checkpoint adds", 100 * (kept / plain - 1), "<= 2", f"{kept:.3f} s / {plain:.3f} s"
    )
