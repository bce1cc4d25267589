"""The share of COCO's targets that we reach, beside that of the best entrant in its archive."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pages import Blocks, markdown_table
from benchmarks.portfolio.tables.common import runs_of
from benchmarks.portfolio.trials import HIT_COLUMNS

_ENTRANTS = Path(__file__).parents[1] / "quoted" / "coco.csv"
_CELL = ["suite", "dimension", "multiple"]
_LEVEL_WITHIN = 0.03
"""Shares that differ by less are level, since other instances move a share by about this much."""


def share_of_targets(runs: pd.DataFrame, budget: int) -> float:
    """Return the share of the pairs of function and target whose expected running time is within the budget.

    That time is all runs' evaluations until the target, over the number of runs that reached it.
    """
    hits = runs.set_index("function")[HIT_COLUMNS]
    spent, successes = hits.clip(upper=budget).groupby("function").sum(), np.isfinite(hits).groupby("function").sum()
    return float((spent <= budget * successes).to_numpy().mean())


def _shares(name: str) -> pd.DataFrame:
    """Return a row for each dimension and budget, with our share, the best entrant's `share`, and a verdict."""
    rows = [
        (suite, n, multiple, runs["instance"].nunique(), share_of_targets(runs, n * multiple))
        for (suite, n, multiple), runs in runs_of(name).groupby(_CELL)
    ]
    shares = pd.DataFrame(rows, columns=[*_CELL, "instances", "ours"]).merge(pd.read_csv(_ENTRANTS))
    lead = shares["ours"] - shares["share"]
    return shares.assign(
        verdict=np.select([lead >= _LEVEL_WITHIN, lead > -_LEVEL_WITHIN], ["ahead", "level"], "behind")
    )


def table() -> str:
    """Tabulate every suite's shares, the test instances before the development ones."""
    rows = []
    for name in ("bbob-test", "bbob", "largescale", "mixint-test", "mixint"):
        for row in _shares(name).replace({"verdict": {"behind": "**behind**"}}).itertuples():
            suite = f"{row.suite}, test" if name.endswith("-test") else row.suite
            shares = f"{row.ours:.1%}", f"{row.share:.1%} by {row.entrant}"
            rows.append([suite, row.instances, row.dimension, f"{row.multiple:,}n", *shares, row.verdict])
    return markdown_table(["suite", "instances", "n", "evaluations", "`auto`", "the best entrant", "`auto` is"], rows)


def summary() -> str:
    """Sum up the test instances of bbob."""
    shares = _shares("bbob-test")
    ahead, level, behind = ((shares["verdict"] == verdict).sum() for verdict in ("ahead", "level", "behind"))
    return (
        f"at {len(shares)} pairs of dimension (5 or 20) and budget (20n to 1,000n), it is ahead of the best entrant in "
        f"COCO's archive at {ahead}, level at {level} and behind at {behind}."
    )


BLOCKS: Blocks = {"coco": table}
