"""Every function and variant at 1000-D, as a multiple of ccpso-rg's time on Rastrigin, plain or rotated."""

from benchmarks.speed.timing import best_times, our_run, print_header, print_row
from experiments.functions.classic import LIMITS

_METHODS = ("ccpso", "ccpso-rg", "ccpso-aw", "ccpso-rg-aw")


def _entry(ratio: float) -> str:
    return f"{ratio:.2f}"


def _print_rows(*, rotated: bool) -> None:
    """Print a row for each function. Only unrotated ones are timed at 10,000-D too."""
    form = "-rotated" if rotated else ""
    names = [base + form for base in LIMITS]
    cases = [(name, 1000, method) for name in names for method in _METHODS]
    if not rotated:
        cases += [(name, 10_000, "ccpso-rg") for name in names]
    times = best_times([our_run(*case) for case in cases], rounds=1 if rotated else 2)
    seconds = dict(zip(cases, times, strict=True))
    reference = seconds["rastrigin" + form, 1000, "ccpso-rg"]
    for name in names:
        entries = [_entry(seconds[name, 1000, method] / reference) for method in _METHODS]
        growth = "" if rotated else _entry(seconds[name, 10_000, "ccpso-rg"] / seconds[name, 1000, "ccpso-rg"])
        print_row(name, *entries, growth)


def main() -> None:
    print_header("1000-D", *_METHODS, "ccpso-rg: 10,000-D / 1000-D")
    _print_rows(rotated=False)
    _print_rows(rotated=True)
