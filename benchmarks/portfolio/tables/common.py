"""What the portfolio's tables share."""

from typing import Any

import pandas as pd

from benchmarks.measurement import OURS
from benchmarks.pages import bold_if, markdown_table
from benchmarks.portfolio.measurements import MEASUREMENTS
from experiments.analysis.statistics.cells import SOLVED

_EQUAL_DIGITS = 6
"""Errors that agree to this many significant digits tie."""


def runs_of(*names: str) -> pd.DataFrame:
    """Return the runs of these measurements. Raise NotMeasured if one is missing."""
    return pd.concat([MEASUREMENTS[name].recorded() for name in names], ignore_index=True)


def as_compared(errors: Any) -> Any:
    """Return a table or a column of errors such that those which count as equal are equal."""
    return errors.mask(errors.abs() < SOLVED, SOLVED).map(lambda error: float(f"{error:.{_EQUAL_DIGITS}g}"))


def label(solver: str) -> str:
    """Return a solver's name as the manual writes it."""
    return "`auto`" if solver == OURS else solver


def rank_table(heading: str, ranks: pd.DataFrame) -> str:
    """Tabulate mean ranks, which have a row for each solver. The best of each column is bold."""
    best = ranks.min()
    rows = [
        [
            label(solver),
            *(bold_if(f"{rank:.2f}", rank == best[column]) if rank > 0 else "" for column, rank in row.items()),
        ]
        for solver, row in ranks.iterrows()
    ]
    return markdown_table([heading, *ranks.columns], rows)


def standing(ranks: pd.Series) -> str:
    """Return our mean rank beside that of the best other solver."""
    others = ranks.dropna().drop(OURS)
    return f"{ranks[OURS]:.1f} of {len(others) + 1} (the best other, {others.idxmin()}, has {others.min():.1f})"
