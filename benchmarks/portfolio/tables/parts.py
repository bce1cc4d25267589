"""The tables on plain sums of squares, flawed values, batches and the ablation."""

import pandas as pd

from benchmarks.measurement import OURS, require_our_runs
from benchmarks.pages import Blocks, listed, markdown_table
from benchmarks.portfolio.measurements import BATCH_SIZE, RUNS, SUM_SEEDS
from benchmarks.portfolio.tables.common import as_compared, runs_of

_SUM_TOLERANCES = {"more-wild": 1e-3, "cartis-roberts-test": 1e-5}
_CLEAR_MAJORITY = 4
"""An ablation is better or worse on a problem if it is so on this many of the five seeds, and the opposite on none."""


def plain_sums() -> str:
    """Tabulate how many least-squares problems are solved as plain sums."""
    rows = []
    for suite in _SUM_TOLERANCES:
        runs = pd.read_csv(RUNS / "sums.csv").query("suite == @suite")
        require_our_runs(runs, len(SUM_SEEDS))
        is_solved = runs["remaining"] <= _SUM_TOLERANCES[suite]
        solved = is_solved.groupby([runs["solver"], runs["seed"]]).sum().groupby("solver").mean()
        (peer,) = solved.index.drop(OURS)
        budget, tolerance = f"{runs['gradients'].iloc[0]}(n + 1)", f"{_SUM_TOLERANCES[suite]:.0e}"
        counts = runs["problem"].nunique(), f"{solved[OURS]:.3g}", f"{solved[peer]:.0f} by {peer}"
        rows.append([suite, budget, tolerance, *counts])
    return markdown_table(["problems", "evaluations", "tolerance", "of", "`auto` solves", "SciPy solves"], rows)


def flawed_values() -> str:
    """Tabulate the errors on blocks of ten whose values have a flaw, and how often the groups were right."""
    rows = [
        [
            f"{n:,}",
            flaw,
            f"{runs['error'].median():.1e}",
            f"{runs['error'].max():.1e}",
            f"{runs['right_groups'].sum()} of {len(runs)}",
        ]
        for (n, flaw), runs in runs_of("blocks").groupby(["dimension", "flaw"], sort=False)
    ]
    return markdown_table(["n", "values", "median error", "worst", "runs with the right groups"], rows)


def batches() -> str:
    """Tabulate the medians with batches beside those of single points, and how full the batches are."""
    runs = runs_of("batches").merge(
        runs_of("applied", "applied-noisy"), on=["problem", "seed"], suffixes=("", "_single")
    )
    problems = runs.groupby(runs["problem"].str.removeprefix("applied-"), sort=False)
    medians, filled = problems[["error_single", "error"]].median(), problems["filled"].min()
    rows = [[name, *(f"{error:.5g}" for error in row), f"{filled[name]:.0%}"] for name, row in medians.iterrows()]
    compared = as_compared(medians)
    worse = compared.index[compared["error"] > compared["error_single"]]
    header = ["median", "`batch_size=1`", f"`batch_size={BATCH_SIZE}`", "places filled, in the worst run"]
    return f"{markdown_table(header, rows)}\n\nBatches give a worse median on: {listed(worse)}."


def ablation() -> str:
    """Tabulate the problems on which leaving a solver out is clearly worse, or clearly better."""
    runs = runs_of("ablation")
    errors = as_compared(runs.pivot(index=["problem", "seed"], columns="without", values="error"))
    medians = runs.groupby(["without", "problem"])["error"].median()
    rows = []
    for without in runs["without"].unique()[1:]:
        worse = (errors[without] > errors["nothing"]).groupby("problem").sum()
        better = (errors[without] < errors["nothing"]).groupby("problem").sum()
        row = [f"`{without}`"]
        for these, opposite in ((worse, better), (better, worse)):
            clear = these.index[(these >= _CLEAR_MAJORITY) & (opposite == 0)]
            row.append(
                listed(f"{name} ({medians['nothing', name]:.4g} → {medians[without, name]:.4g})" for name in clear)
            )
        rows.append(row)
    return markdown_table(["without", "is worse on", "is better on"], rows)


BLOCKS: Blocks = {
    "plain sums": plain_sums,
    "flawed values": flawed_values,
    "batches": batches,
    "ablation": ablation,
}
