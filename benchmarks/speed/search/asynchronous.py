"""The time that an asynchronous `Optimizer` takes for `ask(1)` and `tell`, while 128 points are out."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from benchmarks.speed.timing import print_header, print_row
from ccpso import Optimizer, Outputs

_OUT, _VARIABLES, _STEPS = 128, 100, 8000
_KINDS: dict[str, Callable[[Floats], Any]] = {
    "a number": lambda residuals: residuals @ residuals,
    "residuals": lambda residuals: Outputs(residuals=residuals),
    "a constraint": lambda residuals: Outputs(residuals @ residuals, inequalities=[1 - residuals.sum()]),
}


def _milliseconds(outputs: Callable[[Floats], Any]) -> Floats:
    """Return the time of each `tell` of a random one of the points, with the `ask` that follows it."""
    rng, seconds = np.random.default_rng(0), []
    with Optimizer([(-5, 5)] * _VARIABLES, budget=2 * _STEPS, rng=0, asynchronous=True) as optimizer:
        out = list(optimizer.ask(_OUT))
        for _ in range(_STEPS):
            x = out.pop(rng.integers(_OUT))
            value = outputs(np.concatenate((10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])))
            started = time.perf_counter()
            optimizer.tell(x, value)
            (new,) = optimizer.ask(1)
            seconds.append(time.perf_counter() - started)
            out.append(new)
    return np.multiply(1000.0, seconds)


def main() -> None:
    print_header("the function returns", "mean, ms", "median, ms", "99th percentile, ms")
    for kind, outputs in _KINDS.items():
        times = _milliseconds(outputs)
        print_row(kind, *(f"{each:.2f}" for each in (times.mean(), *np.percentile(times, [50, 99]))))
