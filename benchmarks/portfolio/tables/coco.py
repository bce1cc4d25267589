"""The share of COCO's targets that we reach, beside that of the best entrant in its archive."""

from functools import partial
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
        (suite, n, multiple, sorted(set(runs["instance"])), share_of_targets(runs, n * multiple))
        for (suite, n, multiple), runs in runs_of(name).groupby(_CELL)
    ]
    shares = pd.DataFrame(rows, columns=[*_CELL, "instances", "ours"]).merge(pd.read_csv(_ENTRANTS))
    lead = shares["ours"] - shares["share"]
    return shares.assign(
        verdict=np.select([lead >= _LEVEL_WITHIN, lead > -_LEVEL_WITHIN], ["ahead", "level"], "behind")
    )


def _table(name: str) -> str:
    shares = _shares(name)
    rows = [
        [row.dimension, f"{row.multiple:,}n", f"{row.ours:.1%}", f"{row.share:.1%}", row.entrant, row.verdict]
        for row in shares.replace({"verdict": {"behind": "**behind**"}}).itertuples()
    ]
    suite, instances = shares.loc[0, ["suite", "instances"]]
    which = f"instances {instances[0]} to {instances[-1]}" if len(instances) > 1 else f"instance {instances[0]}"
    return markdown_table(
        [f"{suite}, {which}: n", "evaluations", "`auto`", "best entrant", "which is", "`auto` is"], rows
    )


def summary() -> str:
    """Sum up the test instances of bbob."""
    shares = _shares("bbob-test")
    ahead, level, behind = ((shares["verdict"] == verdict).sum() for verdict in ("ahead", "level", "behind"))
    return (
        f"at {len(shares)} pairs of dimension (5 or 20) and budget (20n to 1,000n), it is ahead of the best entrant in "
        f"COCO's archive at {ahead}, level at {level} and behind at {behind}."
    )


BLOCKS: Blocks = {name: partial(_table, name) for name in ("bbob", "bbob-test", "largescale", "mixint", "mixint-test")}
