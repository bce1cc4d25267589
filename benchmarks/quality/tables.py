"""The generated blocks of docs/evidence/tables/rivals.md, computed from the committed runs alone."""

import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.pages import Blocks, markdown_table
from experiments.analysis import centre_bias, mean_ranks, summarize
from experiments.analysis.statistics.cells import SOLVED
from experiments.analysis.tables.comparisons import bias_sheets
from experiments.analysis.tables.formats import as_markdown
from experiments.analysis.tables.layout import digits_for, number
from experiments.published import published_figures

KIND = "benchmark"
RUNS = Path(__file__).with_name("runs")
EXPERIMENTS = sorted(path.stem for path in Path(__file__).with_name("experiments").glob("*.toml"))

_MOST_DIGITS = 5


@cache
def committed(experiment: str) -> pd.DataFrame:
    """Return an experiment's committed runs. Numbered functions come in their order, whichever was run first."""
    runs = pd.read_parquet(RUNS / f"{experiment}.parquet")
    numbers = runs["function"].str.extract(r"-f(\d+)$")[0].fillna("0").astype(int)
    return runs.iloc[np.argsort(numbers.to_numpy(), kind="stable")].reset_index(drop=True)


@cache
def _summary(experiment: str) -> pd.DataFrame:
    return summarize(committed(experiment), tolerance=SOLVED)


def _mean_ranks(experiment: str) -> pd.Series:
    """Return each algorithm's mean rank over all of an experiment's functions, whatever their dimensions."""
    by_algorithm = mean_ranks(_summary(experiment)).groupby("algorithm", sort=False)
    return pd.Series({name: np.average(rows["mean_rank"], weights=rows["functions"]) for name, rows in by_algorithm})


def _without_suite(function: str) -> str:
    return re.sub("^(cec20..|applied|bbob-largescale)-", "", function)


def published(budget: int, algorithm: str | None) -> pd.DataFrame:
    """Return an algorithm's published results by function, or with None the lowest mean of any on each."""
    rows = published_figures()
    rows = rows[rows["budget"] == budget]
    if algorithm is not None:
        rows = rows[rows["algorithm"] == algorithm]
    return rows.sort_values("mean", kind="stable").drop_duplicates("function").set_index("function")


def _ratios(experiment: str, algorithm: str) -> pd.DataFrame:
    """Return our mean, the published one and their ratio, by function. Errors under `SOLVED` count as equal."""
    ours = summarize(committed(experiment)).set_index("function")
    theirs = published(ours["budget"].iloc[0], algorithm).reindex(ours.index)
    ratio = ours["mean"].clip(SOLVED) / theirs["mean"].clip(SOLVED)
    return ours.assign(theirs=theirs["mean"], their_std=theirs["std"], ratio=ratio)


def beside_source(experiment: str, algorithm: str) -> str:
    """Tabulate our implementation's means beside those published for `algorithm`."""
    rows = [
        [
            _without_suite(row.Index),
            number(row.mean),
            f"{number(row.theirs)} ({number(row.their_std)})",
            f"{row.ratio:.2f}",
        ]
        for row in _ratios(experiment, algorithm).itertuples()
    ]
    return markdown_table(["function", "our mean", f"published `{algorithm}`: mean (std)", "ratio"], rows)


def means(experiment: str) -> str:
    """Tabulate every algorithm's mean on every function, with the lowest in bold, and the mean ranks."""
    rows = []
    for function, cells in _summary(experiment).groupby("function", sort=False):
        digits = min(digits_for(cells.to_dict("records"), "mean", SOLVED), _MOST_DIGITS)
        row = [_without_suite(function)]
        for cell in cells.itertuples():
            text = number(cell.mean, digits)
            row.append(f"**{text}**" if cell.is_best else text)
        rows.append(row)
    ranks = _mean_ranks(experiment)
    rows.append(["mean rank", *(f"{rank:.2f}" for rank in ranks)])
    return markdown_table(["mean", *ranks.index], rows)


def centre_bias_table() -> str:
    """Tabulate the medians with the optimum shifted, and at the centre."""
    return "\n\n".join(map(as_markdown, bias_sheets(centre_bias(committed("centre-bias-short")))))


BLOCKS: Blocks = {
    "centre bias": centre_bias_table,
    **{name: partial(means, name) for name in ("applied", "cec2010-short", "bbob-160", "potter")},
    "shade-ils": partial(beside_source, "shade-ils", "shade-ils"),
    "cc-rdg3": partial(beside_source, "cc-rdg3", "cbcc-rdg3"),
}
