"""Runs solvers on the four applied constrained families, each from the family's first guess with 200n evaluations."""

import argparse
import itertools
import time
from importlib.metadata import version

import numpy as np

from algorithms import minimize
from benchmarks.constraints.peers import PEERS, Counted, run_peer
from benchmarks.constraints.records import OURS, record
from experiments.functions.applied.constrained import MAKERS, make_constrained

BUDGET_PER_VARIABLE = 200


def run(solver: str, family: str, dimension: int, seed: int) -> dict[str, object]:
    """Return the cost and the violation of the best point of one run, and what the run took."""
    instance = make_constrained(family, dimension, seed)
    budget = BUDGET_PER_VARIABLE * dimension
    started = time.process_time()
    if solver == OURS:
        bounds = np.column_stack((instance.box.lower, instance.box.upper))
        result = minimize(instance.outputs, bounds, OURS, budget=budget, rng=seed, x0=instance.keywords["x0"], vectorized=True)
        value, violation = result.fun, result.constr_violation
    else:
        problem = Counted(instance.outputs, instance.box, budget)
        run_peer(solver, problem, instance.keywords["x0"], np.random.default_rng(seed))
        value, violation = problem.value, problem.violation
    package = "cma" if solver == "fmin_con2" else "scipy"
    return {
        "value": value,
        "violation": violation,
        "cpu_seconds": round(time.process_time() - started, 1),
        "package": f"{package} {version(package)}",
    }


def main() -> None:
    """Run what the command line asks for, and record each run as it ends."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="+", choices=[OURS, *PEERS])
    parser.add_argument("--dimensions", nargs="+", type=int, default=[50])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--families", nargs="+", choices=list(MAKERS), default=list(MAKERS))
    asked = parser.parse_args()
    for dimension, seed, family, solver in itertools.product(
        asked.dimensions, asked.seeds, asked.families, asked.solvers
    ):
        key = {"solver": solver, "family": family, "dimension": dimension, "seed": seed}
        record("families", key, run(solver, family, dimension, seed))


if __name__ == "__main__":
    main()
