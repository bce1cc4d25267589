"""The tables on searches that end at `tol`, or by themselves."""

from functools import partial

from benchmarks.measurement import OURS
from benchmarks.pages import Blocks, markdown_table
from benchmarks.portfolio.tables.common import runs_of

_UNIMODAL = (1, 2, *range(5, 15))
_WRONG = 1e-3
"""A search that ends with a larger error than this has ended too soon."""


def to_a_tolerance() -> str:
    """Tabulate the calls on Rosenbrock's function beside those of SciPy's BFGS."""
    rows = []
    for n, runs in runs_of("tol").groupby("dimension"):
        ours, theirs = (runs[runs["solver"] == solver] for solver in (OURS, "BFGS"))
        calls, their_calls = ours["evaluations"].max(), theirs["evaluations"].max()
        errors = f"{ours['error'].max():.0e}", f"{theirs['error'].max():.0e}"
        rows.append([n, calls, their_calls, f"{calls / their_calls:.2f}", *errors])
    return markdown_table(["n", "`auto`'s calls", "SciPy's BFGS", "ratio", "our error", "its error"], rows)


def with_no_budget(*names: str) -> str:
    """Tabulate how soon searches of bbob end, and how often too soon."""
    rows = []
    for name in names:
        runs = runs_of(name)
        is_unimodal, ended = runs["function"].isin(_UNIMODAL), runs[runs["ended_by_itself"]]
        rows.append(
            [
                f"{runs['instance'].min()} to {runs['instance'].max()}",
                *(f"{runs.loc[kind, 'evaluations'].median():,.0f}" for kind in (is_unimodal, ~is_unimodal)),
                f"{len(ended)} of {len(runs)}",
                f"{(ended['error'] > _WRONG).sum()} ({(ended['error'] > _WRONG).mean():.0%})",
            ]
        )
    header = [
        "instances",
        "median evaluations: unimodal",
        "multimodal",
        "end by themselves",
        "with an error above 1e-3",
    ]
    return markdown_table(header, rows)


BLOCKS: Blocks = {"tol": to_a_tolerance, "no budget": partial(with_no_budget, "no-budget", "no-budget-test")}
