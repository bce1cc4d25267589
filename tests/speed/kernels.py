"""Our formulas against the textbook's on whole 1000-D points, with and without AVX-512."""

import json
import os
import subprocess
import sys

import numpy as np

from experiments import make_function
from tests.speed.timing import header, quickest, row

ROOTS = np.sqrt(np.arange(1, 1001))
TEXTBOOK = {
    "rosenbrock": lambda x: (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1),
    "quadric": lambda x: (x.cumsum(axis=1) ** 2).sum(axis=1),
    "ackley": lambda x: (
        -20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1)) + 20 + np.e
    ),
    "rastrigin": lambda x: (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1),
    "griewank": lambda x: (x**2).sum(axis=1) / 4000 - np.cos(x / ROOTS).prod(axis=1) + 1,
}


def speed_up(name):
    f = make_function(name, 1000)
    points = np.random.default_rng(0).uniform(*f.bounds[0], (100, 1000))
    np.testing.assert_allclose(f(points), TEXTBOOK[name](points), rtol=1e-10)
    textbook, ours = quickest([lambda: TEXTBOOK[name](points), lambda: f(points)], rounds=300)
    return textbook / ours


def main():
    header("textbook / ours", *TEXTBOOK)
    for label, disabled in (("with AVX-512", ""), ("without", "X86_V4 AVX512_ICL AVX512_SPR")):
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled}
        printed = subprocess.check_output([sys.executable, "-m", __spec__.name], env=environment)
        row(label, *(f"{ratio:.2f}" for ratio in json.loads(printed)))


if __name__ == "__main__":
    np.empty(3_000_000)  # As in a run: temporaries reuse memory instead of faulting it in.
    print(json.dumps([speed_up(name) for name in TEXTBOOK]))
