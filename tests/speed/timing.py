import os
import time

import threadpoolctl

from algorithms import kernels, minimize
from experiments import make_function
from runner.execution.provenance import provenance

BUDGET = 200_000


def machine():
    facts, (blas, *_) = provenance(), threadpoolctl.threadpool_info()
    kind = "with AVX-512" if kernels.arithmetic == kernels.TANGENT else "without AVX-512"
    switched = ", with that switched off" * ("OPENBLAS_CORETYPE" in os.environ)
    return (
        f"For a CPU **{kind}**: {facts['cpu_model']}{switched}; "
        f"Python {facts['python_version']}, NumPy {facts['numpy_version']}, "
        f"{blas['internal_api']} {blas['version']} on its {blas.get('architecture')} kernels."
    )


def quickest(actions, rounds):
    """Each action's best time. They take turns, so that a slow spell of the machine falls on all of them."""
    best = [float("inf")] * len(actions)
    for _ in range(rounds):
        for number, action in enumerate(actions):
            started = time.perf_counter()
            action()
            best[number] = min(best[number], time.perf_counter() - started)
    return best


def seconds(action, repeats=3):
    return quickest([action], repeats)[0]


def ours(name, dimension, method="ccpso-rg", *, general=False):
    """With `general`, the same formula is treated like a user's vectorised function."""
    f = make_function(name, dimension)
    return lambda: minimize(f.values if general else f, f.bounds, method, budget=BUDGET, rng=0, vectorized=True)


def header(*words):
    row(*words)
    row(*["---"] * len(words))


def row(*words):
    print("| " + " | ".join(map(str, words)) + " |", flush=True)


def against(case, ratio, target, detail):
    """`target` reads like ">= 1.3"."""
    bound = float(target[3:])
    met = ratio >= bound if target.startswith(">=") else ratio <= bound
    row(case, f"{ratio:.3g}", target, "yes" if met else "**no**", detail)
