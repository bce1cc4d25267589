"""Timing code within this process, and printing the result as a Markdown table."""

import math
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeAlias

import numpy as np
import threadpoolctl

from algorithms import kernels
from benchmarks.pages import markdown_row
from ccpso import make_function, minimize
from runner.execution.provenance import provenance

Action: TypeAlias = Callable[[], object]

BUDGET = 200_000
"""The paper's number of evaluations."""


def describe_machine() -> str:
    """Return the sentence on CPU and libraries that stands under each table."""
    facts = provenance()
    blas = threadpoolctl.threadpool_info()[0]
    kind = "with AVX-512" if kernels.arithmetic == kernels.TANGENT else "without AVX-512"
    switched = ", with that switched off" if "NPY_DISABLE_CPU_FEATURES" in os.environ else ""
    return (
        f"For a CPU **{kind}**: {facts['cpu_model']}{switched}; "
        f"Python {facts['python_version']}, NumPy {facts['numpy_version']}, "
        f"{blas['internal_api']} {blas['version']} on its {blas.get('architecture')} kernels."
    )


def best_times(actions: Sequence[Action], rounds: int) -> list[float]:
    """Return each action's least seconds. They take turns, so that a slow spell of the machine falls on all of them."""
    best = [math.inf] * len(actions)
    for _ in range(rounds):
        for number, action in enumerate(actions):
            started = time.perf_counter()
            action()
            best[number] = min(best[number], time.perf_counter() - started)
    return best


def best_time(action: Action, rounds: int = 3) -> float:
    """Return an action's least seconds."""
    return best_times([action], rounds)[0]


def in_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    """Return a function's result from a new process, whose peak memory is then that function's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6


def warm_up_allocator() -> None:
    """Free one large array, as a run does. The C library then reuses memory for temporaries, instead of mapping it."""
    np.empty(3_000_000)


def our_run(name: str, dimension: int, method: str = "ccpso-rg", *, general: bool = False) -> Action:
    """Return an action that minimises a built-in function with `BUDGET` evaluations.

    With `general`, the same formula is treated like a user's vectorised function, which has no fast path.
    """
    f = make_function(name, dimension)
    return lambda: minimize(f.values if general else f, f.bounds, method, budget=BUDGET, rng=0, vectorized=True)


def print_header(*headings: str) -> None:
    """Begin a table."""
    print_row(*headings)
    print_row(*["---"] * len(headings))


def print_row(*entries: object) -> None:
    """Add a row to the table."""
    print(markdown_row(entries), flush=True)


def print_measurement(case: str, value: float, detail: str = "") -> None:
    """Add a row with a value of three digits, and what it was computed from."""
    print_row(case, f"{value:.3g}", detail)
