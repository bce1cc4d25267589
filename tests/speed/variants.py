"""Every function and variant at 1000-D, as a multiple of ccpso-rg's time on Rastrigin, plain or rotated."""

from experiments.functions.classic import LIMITS
from tests.speed.timing import header, ours, quickest, row

METHODS = ("ccpso", "ccpso-rg", "ccpso-aw", "ccpso-rg-aw")
TARGET = 1.5


def main():
    header("1000-D", *METHODS, "ccpso-rg: 10,000-D / 1000-D")
    for form in ("", "-rotated"):
        cases = [(base + form, 1000, method) for base in LIMITS for method in METHODS]
        cases += [] if form else [(base, 10_000, "ccpso-rg") for base in LIMITS]
        times = dict(zip(cases, quickest([ours(*case) for case in cases], rounds=1 if form else 2), strict=True))
        for name in (base + form for base in LIMITS):
            ratios = [times[name, 1000, method] / times["rastrigin" + form, 1000, "ccpso-rg"] for method in METHODS]
            ratios += [] if form else [times[name, 10_000, "ccpso-rg"] / times[name, 1000, "ccpso-rg"]]
            row(name, *(f"**{r:.2f}**" if r > TARGET else f"{r:.2f}" for r in ratios), *[""] * bool(form))
