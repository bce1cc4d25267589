"""Where the time goes: the functions with the largest share of their own, NumPy's work included."""

import cProfile
from pathlib import Path

from benchmarks.speed.timing import Action, our_run, print_header, print_row

_CASES = [
    ("rastrigin", 1000, "ccpso-rg"),
    ("rastrigin-rotated", 1000, "ccpso-rg"),
    ("rastrigin", 1000, "ccpso-rg-aw"),
    ("griewank", 1000, "ccpso-rg-aw"),
    ("quadric", 10_000, "ccpso-rg"),
]
_SHOWN = 4


def _own_seconds(action: Action) -> dict[str, float]:
    """Return the seconds spent in each Python function itself, under the name `file.function`."""
    profiler = cProfile.Profile(builtins=False)
    profiler.runcall(action)
    profiler.create_stats()
    return {f"{Path(file).stem}.{name}": own for (file, _, name), (_, _, own, _, _) in profiler.stats.items()}


def main() -> None:
    print_header("case", "largest shares")
    our_run(*_CASES[0])()  # So that imports are not profiled.
    for function, dimension, method in _CASES:
        seconds = _own_seconds(our_run(function, dimension, method))
        total = sum(seconds.values())
        largest = sorted(seconds, key=lambda name: seconds[name], reverse=True)[:_SHOWN]
        shares = ", ".join(f"`{name}` {seconds[name] / total:.0%}" for name in largest)
        print_row(f"{method}, {function} {dimension:,}-D", shares)
