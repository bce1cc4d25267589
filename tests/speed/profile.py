"""Where the time goes: the functions with the largest share of their own, NumPy's work included."""

import cProfile
import pstats
from pathlib import Path

from tests.speed.timing import header, ours, row

CASES = [
    ("rastrigin", 1000, "ccpso-rg"),
    ("rastrigin-rotated", 1000, "ccpso-rg"),
    ("rastrigin", 1000, "ccpso-rg-aw"),
    ("griewank", 1000, "ccpso-rg-aw"),
    ("quadric", 10_000, "ccpso-rg"),
]


def main():
    header("case", "largest shares")
    ours(*CASES[0])()
    for case in CASES:
        run, profiler = ours(*case), cProfile.Profile(builtins=False)
        profiler.runcall(run)
        own = {f"{Path(file).stem}.{name}": times[2] for (file, _, name), times in pstats.Stats(profiler).stats.items()}
        largest = sorted(own, key=own.get, reverse=True)[:4]
        shares = ", ".join(f"`{name}` {own[name] / sum(own.values()):.0%}" for name in largest)
        row("{2}, {0} {1:,}-D".format(*case), shares)
