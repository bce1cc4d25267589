"""Problems of 1,000 variables with 1,000 or more sparse constraints: our own time for an evaluation, and the memory."""

import time
from typing import Any

import ccpso
from algorithms.arrays import Floats
from benchmarks.speed.timing import in_fresh_process, peak_megabytes, print_header, print_row

FAMILIES = ("constrained-trajectory", "constrained-dispatch")
VARIABLES = 1000
BUDGET = 50 * VARIABLES


def solve(name: str) -> tuple[str, ...]:
    """Run a family from its first guess, and return a row of the table."""
    function: Any = ccpso.make_function(name, VARIABLES)
    x0 = function.keywords["x0"]
    seconds_in_function = 0.0

    def timed(points: Floats) -> Any:
        nonlocal seconds_in_function
        started = time.process_time()
        outputs = function.outputs(points)
        seconds_in_function += time.process_time() - started
        return outputs

    started = time.process_time()
    result = ccpso.minimize(timed, function.bounds, "cc-portfolio", x0=x0, budget=BUDGET, vectorized=True, rng=0)
    milliseconds = 1e3 * (time.process_time() - started - seconds_in_function) / result.nfev
    first = function.outputs(x0[None])
    constraints = first.inequalities.size + first.equalities.size
    return f"{constraints:,}", f"{result.constr_violation:.0e}", f"{milliseconds:.2f}", f"{peak_megabytes():,.0f}"


def main() -> None:
    print_header("function", "constraints", "violation", "our ms an evaluation", "peak memory of the process, MB")
    for name in FAMILIES:
        print_row(f"`{name}`", *in_fresh_process(solve, name))
