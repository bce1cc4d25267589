"""The differential evolution whose population shrinks, by itself."""

import numpy as np
from scipy import optimize

from algorithms.evaluation.box import Box
from algorithms.parts.evolution.shrinking import ShrinkingDE

BOX = Box.cube(-5, 5, 6)


def run(function, planned, seed):
    """Return the generations' points and values."""
    rng = np.random.default_rng(seed)
    points = BOX.sample(60, rng)
    population, generations = ShrinkingDE(BOX, points, function(points), planned), []
    while not population.has_ended:
        trials = population.ask(rng).copy()
        generations.append((trials, function(trials)))
        population.tell(generations[-1][1])
    return generations


def test_it_is_at_least_as_good_as_scipys_differential_evolution_on_a_rippled_function():
    def rastrigin(x):
        z = x - np.linspace(-3, 4, 6)
        return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=-1)

    ours = [min(values.min() for _, values in run(rastrigin, 6000, seed)) for seed in range(5)]
    scipys = optimize.differential_evolution(rastrigin, [(-5, 5)] * 6, maxiter=66, polish=False, seed=0)
    assert np.median(ours) < min(scipys.fun, 1.5)


def test_it_shrinks_over_its_planned_evaluations_and_stays_in_the_box():
    generations = run(lambda x: optimize.rosen(x.T - 3.9), 1500, 0)
    sizes = [len(points) for points, _ in generations]
    assert sizes[0] == 60 and sizes[-1] == 6 and sizes == sorted(sizes, reverse=True)
    assert 1500 <= sum(sizes) < 1506 and all(np.abs(points).max() <= 5 for points, _ in generations)
