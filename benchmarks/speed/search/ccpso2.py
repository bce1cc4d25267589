"""Our CCPSO2 beside pypop7's, by result: medians of 15 runs of 50,000 evaluations at 20-D."""

import numpy as np
from numpy.random import Generator
from scipy.stats import mannwhitneyu

from algorithms.evaluation.evaluator import Evaluator
from algorithms.methods.ccpso2 import ring_bests, sample
from algorithms.parts.grouping import cut
from algorithms.parts.swarm import Population
from benchmarks.speed.search.peers import pypop7_ccpso2
from benchmarks.speed.timing import print_header, print_row
from ccpso import make_function, minimize

_BUDGET = 50_000
_DIMENSION = 20
_SEEDS = 15
_GROUP_SIZES = [2, 5, 10]
_SWARM_SIZE = 30
_CAUCHY_PROBABILITY = 0.5


def with_pypop7s_choices(search: Evaluator, rng: Generator) -> None:
    """Run CCPSO2 from our parts, but cache the personal bests' values and regroup only after a cycle without a gain."""
    points = search.sample(_SWARM_SIZE, rng)
    swarm = Population(search.box, points, search.evaluate(points))
    size = rng.choice(_GROUP_SIZES)
    groups = cut(np.arange(search.dimension), size)
    cached = [swarm.best_values] * len(groups)
    has_improved = True
    while True:
        if not has_improved:
            size = rng.choice([other for other in _GROUP_SIZES if other != size])
            groups = cut(rng.permutation(search.dimension), size)
            cached = [search.in_context(group, swarm.positions[group].T) for group in groups]
        before = search.best_value
        cached = [
            swarm.remember_in_context(search, group, values) for group, values in zip(groups, cached, strict=True)
        ]
        has_improved = search.best_value < before
        local_bests = ring_bests(swarm.bests, groups, np.array(cached))
        swarm.positions = sample(swarm.bests, local_bests, _CAUCHY_PROBABILITY, rng)
        search.box.clip(swarm.positions.T)


def main() -> None:
    print_header("function", "pypop7", "ours", "ours with pypop7's choices")
    for name in ("rastrigin-shifted", "rosenbrock-shifted", "ackley-shifted"):
        instances = {seed: make_function(name, _DIMENSION, seed) for seed in range(_SEEDS)}
        theirs = [
            pypop7_ccpso2(f, _DIMENSION, f.bounds[0][1], _BUDGET, seed, _GROUP_SIZES) for seed, f in instances.items()
        ]
        entries = []
        for method in ("ccpso2", with_pypop7s_choices):
            # The bound method hides the fast path, so that both sides compute the same values.
            ours = [
                minimize(f.__call__, f.bounds, method, budget=_BUDGET, rng=seed).fun for seed, f in instances.items()
            ]
            entries.append(f"{np.median(ours):.2e} (p = {mannwhitneyu(ours, theirs).pvalue:.2g})")
        print_row(name, f"{np.median(theirs):.2e}", *entries)
