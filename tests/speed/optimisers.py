"""The evolution strategies and cc-portfolio beside pycma, and what one `search(x)` costs."""

import time
import warnings

import numpy as np

from algorithms import minimize
from experiments.functions.rotations import random_rotation
from tests.speed.timing import against, header, seconds


class Ellipsoid:
    """Rotated, with a condition of 1e6. It takes batches, and keeps its own time."""

    def __init__(self, n, seed):
        rng = np.random.default_rng(seed)
        self.matrix, self.optimum = random_rotation(n, rng) * np.logspace(0, 3, n), rng.uniform(-4, 4, n)
        self.bounds, self.seconds = [(-5, 5)] * n, 0.0

    def __call__(self, x):
        started = time.perf_counter()
        z = (x - self.optimum) @ self.matrix
        values = np.vecdot(z, z)
        self.seconds += time.perf_counter() - started
        return values


def pycma(f, seed, budget, **options):
    with warnings.catch_warnings(action="ignore"):
        import cma

    options |= {"bounds": [-5, 5], "seed": seed + 1, "verbose": -9, "tolfun": 0, "tolx": 0}
    strategy = cma.CMAEvolutionStrategy(np.random.default_rng(seed).uniform(-5, 5, len(f.bounds)), 3, options)
    while strategy.countevals < budget and not strategy.best.f <= 1e-8:
        strategy.tell(points := strategy.ask(), f(np.array(points)).tolist())
    return strategy.countevals


def ours(method):
    return lambda f, seed, budget: (
        minimize(f, f.bounds, method, budget=budget, rng=seed, vectorized=True, target=1e-8).nfev
    )


def cost(solve, n, seeds, budget, **options):
    """Median evaluations, and the optimiser's own microseconds per evaluation."""
    solve(Ellipsoid(3, 0), 0, 50, **options)
    rows = []
    for seed in range(seeds):
        f, started = Ellipsoid(n, seed), time.perf_counter()
        count = solve(f, seed, budget, **options)
        rows.append((count, 1e6 * (time.perf_counter() - started - f.seconds) / count))
    return np.median(rows, axis=0)


def main():
    header("case", "value", "target", "met", "ours / theirs")
    for n, seeds in ((10, 9), (30, 3), (100, 1)):
        (count, own), (their_count, theirs) = (cost(solve, n, seeds, 10**6) for solve in (ours("cma-es"), pycma))
        against(
            f"cma-es / pycma, {n}-D: evaluations", count / their_count, "<= 1.25", f"{count:,.0f} / {their_count:,.0f}"
        )
        against(f"cma-es / pycma, {n}-D: own time", own / theirs, "<= 0.2", f"{own:.1f} µs / {theirs:.1f} µs")
    own, theirs = cost(ours("cc-portfolio"), 1000, 1, 120_000)[1], cost(pycma, 1000, 1, 10_000, CMA_diagonal=True)[1]
    against(
        "cc-portfolio / diagonal pycma, 1000-D: own time", own / theirs, "<= 0.5", f"{own:.1f} µs / {theirs:.1f} µs"
    )

    def cheap(x):
        return x[0]

    def one_at_a_time(search, rng):
        for point in points:
            search(point)

    points = list(np.random.default_rng(0).random((50_000, 100)))
    whole = seconds(lambda: minimize(cheap, [(0, 1)] * 100, one_at_a_time))
    against(
        "µs of ours per `search(x)`, 100-D",
        1e6 * (whole - seconds(lambda: [*map(cheap, points)])) / len(points),
        "<= 10",
        "",
    )
