"""Up to 25,000 variables with two constraints: whether our own time and the memory grow in proportion."""

from benchmarks.speed.search.own_time import cost
from benchmarks.speed.timing import print_header, print_row

_VARIABLES = (6250, 12_500, 25_000)
_BUDGET_PER_VARIABLE = 4
"""Enough for a few steps on finite differences, and so for updates of the Hessian."""


def main() -> None:
    print_header(
        "variables", "evaluations", "our µs an evaluation", "ns for each variable", "peak memory of the process, MB"
    )
    for n in _VARIABLES:
        budget = _BUDGET_PER_VARIABLE * n
        seconds, megabytes = cost("two constraints", n, budget)
        print_row(f"{n:,}", f"{budget:,}", f"{1e6 * seconds:.0f}", f"{1e9 * seconds / n:.1f}", f"{megabytes:,.0f}")
