"""Problems that between them reach each branch of cc-portfolio. They need NumPy alone, so any release can run them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Case:
    function: Callable
    """Takes a point per row."""
    bounds: list
    budget: int
    keywords: dict = field(default_factory=dict)
    seed: int = 1
    stop_after: float = np.inf
    """Evaluations after which the run is ended, to see cheaply how a search with a large budget begins."""


def box(dimension):
    return [(-5, 5)] * dimension


def shifted(x):
    return x - 3.7 * np.sin(1.0 + 7.3 * np.arange(x.shape[1]))


def sphere(z):
    return (z * z).sum(axis=1)


def ellipsoid(z, decades=2):
    return sphere(z * np.logspace(0, decades, z.shape[1]))


def rastrigin(z):
    return (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)


def kinks(z):
    return np.abs(z).sum(axis=1)


def rosenbrock(z):
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2).sum(axis=1)


def mixed(z):
    """A reflection that couples all variables, without the cost of a matrix."""
    normal = 1.5 + np.cos(np.arange(z.shape[1]))
    return z - 2 * np.outer((z * normal).sum(axis=1), normal) / (normal * normal).sum()


def coupled(formula):
    return lambda x: formula(mixed(shifted(x)))


def blocks(sizes, weights=None, formula=ellipsoid, overlap=0, tail=sphere):
    """A sum over consecutive blocks that share `overlap` variables. The variables after them are separable."""

    def function(x):
        z, start, total = shifted(x), 0, 0.0
        for size, weight in zip(sizes, weights or [1] * len(sizes), strict=True):
            total = total + weight * formula(mixed(z[:, start : start + size]))
            start += size - overlap
        return total + tail(z[:, start + overlap :])

    return function


def noisy(function, level):
    noise = np.random.default_rng(5)
    return lambda x: function(x) * noise.lognormal(0, level, len(x))


def undefined_where(condition, function):
    return lambda x: np.where(condition(x), np.nan, function(x))


def flaky(function, share):
    chance = np.random.default_rng(6)
    return undefined_where(lambda x: chance.random(len(x)) < share, function)


def portfolio_cases():
    """Made anew at each call, since the noisy functions have a state."""
    four = blocks([7, 11, 9, 13], [1, 30, 0.1, 3])
    lopsided = blocks([7, 11, 9, 13], [1e18, 1, 1, 1])
    even = blocks([7, 11, 9, 13])
    cases = {
        "one variable": Case(lambda x: rastrigin(shifted(x)), box(1), 1500),
        "tiny budget": Case(coupled(ellipsoid), box(12), 60),
        "small budget": Case(four, box(60), 700),
        "separable": Case(lambda x: ellipsoid(shifted(x)), box(30), 4000),
        "separable, multimodal": Case(lambda x: rastrigin(shifted(x)), box(30), 12_000),
        "plateaus": Case(lambda x: sphere(np.floor(shifted(x))), box(12), 4000),
        "constant": Case(lambda x: np.zeros(len(x)), box(4), 3000),
        "optimum on the bounds": Case(lambda x: ellipsoid(mixed(2 * shifted(x / 2)), 1), box(14), 4000),
        "pinned": Case(blocks([6, 6]), [(-5, 5), (2, 2), (-1e-3, 2e-3), (0, 900)] * 4, 3000),
        "blocks": Case(four, box(60), 8000),
        "blocks with kinks": Case(blocks([4, 6], formula=kinks), box(12), 12_000),
        "multimodal blocks": Case(blocks([5, 8], formula=rastrigin, tail=rastrigin), box(17), 12_000),
        "lopsided blocks": Case(lopsided, box(60), 8000),
        "lopsided blocks, retested whole": Case(blocks([4, 5, 3], [1e20, 1e9, 1]), box(16), 10**5, stop_after=5000),
        "lopsided variables": Case(
            lambda x: ellipsoid(mixed(shifted(x)[:, :24]), 9) + x[:, 24], box(25), 10**5, stop_after=8000
        ),
        "lopsided overlap": Case(
            blocks([8, 30, 30, 30, 30, 30, 30, 30, 30], [1e20] + [1] * 8, overlap=4), box(220), 10**6, stop_after=20_000
        ),
        "all coupled, then an additive pair": Case(
            lambda x: np.sqrt(blocks([3, 26])(x)), box(29), 10**5, stop_after=5000
        ),
        "blocks under a logarithm": Case(lambda x: np.log1p(even(x)), box(50), 14_000),
        "overlapping blocks": Case(blocks([30] * 8, overlap=5), box(205), 30_000),
        "uneven overlapping blocks": Case(blocks([30] * 8, [1e4, 1, 9, 1, 1e2, 1, 3, 1], overlap=5), box(205), 30_000),
        "short chain": Case(lambda x: rosenbrock(shifted(x)), box(10), 8000),
        "long chain": Case(lambda x: sphere(np.diff(shifted(x))), box(210), 8000),
        "all coupled": Case(coupled(ellipsoid), box(25), 6000),
        "all coupled, multimodal": Case(coupled(rastrigin), box(6), 20_000),
        "all coupled, large": Case(coupled(kinks), box(210), 12_000),
        "all coupled, very large": Case(coupled(ellipsoid), box(520), 12_000),
        "noise": Case(noisy(coupled(sphere), 0.3), box(4), 12_000),
        "noise, large": Case(noisy(coupled(sphere), 0.3), box(210), 2000),
        "noise, small budget": Case(noisy(coupled(sphere), 0.3), box(20), 1900),
        "slight noise": Case(noisy(four, 1e-9), box(45), 5000),
        "mostly undefined": Case(undefined_where(lambda x: (x[:, :5] > 0).any(axis=1), even), box(45), 5000),
        "undefined in a slab": Case(
            undefined_where(lambda x: (np.abs(x + 1) < 0.04).any(axis=1), lambda x: np.log1p(even(x))),
            box(210),
            10**5,
            stop_after=8000,
        ),
        "flaky": Case(flaky(four, 0.02), box(45), 5000),
        "flaky, large": Case(flaky(blocks([9, 12, 7]), 0.01), box(210), 6000),
        "huge values": Case(lambda x: 3e307 * np.tanh(even(x) / 1e5) + 1e307 * np.sin(x[:, 40:]).sum(1), box(48), 3000),
        "huge penalty": Case(lambda x: np.where((x[:, 40:52] > 3).any(axis=1), 1e308, even(x)), box(210), 4000),
        "from a start": Case(four, box(45), 2500, {"x0": np.linspace(-2, 3, 45)}),
    }
    ablations = {
        "learning": Case(four, box(60), 2500),
        "order-test": Case(lambda x: np.log1p(even(x)), box(50), 4000),
        "retesting": Case(lopsided, box(60), 5000),
        "giving-up": Case(lambda x: sphere(np.diff(shifted(x))), box(210), 20_000),
        "ruggedness": Case(coupled(rastrigin), box(6), 2500),
        "noise-test": Case(noisy(coupled(sphere), 0.05), box(8), 2500),
        "parabolas": Case(four, box(60), 4000),
        "global-lines": Case(lambda x: rastrigin(shifted(x)), box(12), 2500),
        "quasi-newton": Case(four, box(60), 4000),
        "following-es": Case(coupled(kinks), box(8), 2500),
        "exploring-es": Case(coupled(rastrigin), box(6), 2500),
        "earnings": Case(four, box(60), 4000),
    }
    for component, case in ablations.items():
        case.keywords = {"without": component}
        cases[f"without {component}"] = case
    cases["noise, without exploring-es"] = Case(noisy(sphere, 0.1), box(4), 600, {"without": "exploring-es"})
    return cases
