"""Our CCPSO2 beside pypop7's, by result: medians of 15 runs of 50,000 evaluations at 20-D."""

import numpy as np
from scipy.stats import mannwhitneyu

from algorithms import minimize
from algorithms.methods.ccpso2 import ring_bests, sample
from algorithms.parts.grouping import cut
from algorithms.parts.swarm import Population
from experiments import make_function
from tests.speed.peers import pypop7_ccpso2
from tests.speed.timing import header, row

BUDGET, SIZES = 50_000, [2, 5, 10]


def with_pypop7s_choices(search, rng):
    """Our parts, but caching the personal bests' values and regrouping only after a cycle without improvement."""
    points = search.sample(30, rng)
    swarm, size, improved = Population(search.box, points, search.evaluate(points)), rng.choice(SIZES), True
    groups = cut(np.arange(search.dimension), size)
    known = [swarm.best_values] * len(groups)
    while True:
        if not improved:
            size = rng.choice([other for other in SIZES if other != size])
            groups = cut(rng.permutation(search.dimension), size)
            known = [search.in_context(group, swarm.positions[group].T) for group in groups]
        before = search.best_value
        known = [swarm.remember_in_context(search, *pair) for pair in zip(groups, known, strict=True)]
        improved = search.best_value < before
        swarm.positions = sample(swarm.bests, ring_bests(swarm.bests, groups, np.array(known)), 0.5, rng)
        search.box.clip(swarm.positions.T)


def main():
    header("function", "pypop7", "ours", "ours with pypop7's choices")
    for name in ("rastrigin-shifted", "rosenbrock-shifted", "ackley-shifted"):
        instances = list(enumerate(make_function(name, 20, seed) for seed in range(15)))
        theirs = [
            pypop7_ccpso2(f, 20, f.bounds[0][1], BUDGET, seed, group_sizes=SIZES)["best_so_far_y"]
            for seed, f in instances
        ]
        entries = []
        for method in ("ccpso2", with_pypop7s_choices):
            values = [minimize(f.__call__, f.bounds, method, budget=BUDGET, rng=seed).fun for seed, f in instances]
            entries.append(f"{np.median(values):.2e} (p = {mannwhitneyu(values, theirs).pvalue:.2g})")
        row(name, f"{np.median(theirs):.2e}", *entries)
