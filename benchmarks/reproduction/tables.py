"""The generated blocks of the reproduction in docs/evidence/, computed from the committed runs alone.

A cell is one algorithm on one function in one dimension. A reading is one way to settle what the paper leaves open.
The guess is the algorithm in `experiments/in_place.py`.
"""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.pages import Blocks, markdown_table
from experiments.analysis import beside_published, centre_bias, summarize
from experiments.analysis.statistics.agreement import agreement
from experiments.analysis.statistics.cells import CELL, SOLVED
from experiments.analysis.tables.comparisons import bias_sheets, published_sheets
from experiments.analysis.tables.formats import as_markdown
from experiments.analysis.tables.layout import number

KIND = "measured"
RUNS = Path(__file__).with_name("runs")
_FILES = sorted(path.stem for path in Path(__file__).with_name("experiments").glob("*.toml"))
EXPERIMENTS = ["paper", "centre-bias", "decc-published", "cec2013", *_FILES]
VARIANTS = ["ccpso", "ccpso-rg", "ccpso-aw", "ccpso-rg-aw"]
_GUESSES = {"once a cycle": "in-place", "before each visit": "in-place-each-visit"}
"""The experiment of each reading of the guess, by when it shuffles."""
_KEPT_GUESS = "in-place-each-visit"
_AS_IN_THE_PAPER: dict[str, Any] = {"test": "welch", "correction": "table", "tolerance": 0}
"""The keys of the experiment `paper`, which its committed runs do not carry."""


@cache
def _runs(experiment: str) -> pd.DataFrame:
    return pd.read_parquet(RUNS / f"{experiment}.parquet")


@cache
def _beside_published(experiment: str) -> pd.DataFrame:
    return beside_published(summarize(_runs(experiment)))


def _markdown(sheets: Iterable[Any]) -> str:
    return "\n\n".join(map(as_markdown, sheets))


def _number_or_blank(value: float) -> str:
    return "" if np.isnan(value) else number(value)


def _runs_by_column(unshifted: str) -> dict[str, pd.DataFrame]:
    """Return the runs of the experiment `unshifted` and then those of `shifted`, split by dimension, under headings."""
    return {
        f"{dimension}-D, {optimum}": runs
        for optimum, experiment in (("origin", unshifted), ("shifted", "shifted"))
        for dimension, runs in _runs(experiment).groupby("dimension")
    }


def claims() -> str:
    """Tabulate on how many functions the first algorithm of each pair is better than the second, level, or worse."""

    def tally(runs: pd.DataFrame, first: str, second: str) -> str:
        both = runs[runs["algorithm"].isin([first, second])]
        verdicts = summarize(both, reference=second, correction="table", tolerance=SOLVED)["verdict"]
        return "/".join(str((verdicts == verdict).sum()) for verdict in ("better", "same", "worse"))

    of_paper, of_rivals = _runs_by_column("paper"), _runs_by_column("rivals")
    comparisons = [
        ("weighting", "ccpso-aw", "ccpso", of_paper),
        ("weighting", "ccpso-rg-aw", "ccpso-rg", of_paper),
        ("random grouping", "ccpso-rg", "ccpso", of_paper),
        ("random grouping", "ccpso-rg-aw", "ccpso-aw", of_paper),
        *(("the combination", "ccpso-rg-aw", rival, of_rivals) for rival in ("cpso-h", "decc-g", "decc-i")),
    ]
    rows = [
        [f"{subject}: {first} against {second}", *(tally(runs, first, second) for runs in columns.values())]
        for subject, first, second, columns in comparisons
    ]
    return markdown_table(["wins/ties/losses", *of_paper], rows)


def rotation() -> str:
    """Tabulate the orders of magnitude that each variant loses to rotation, and its rank on the rotated functions."""

    def entry(runs: pd.DataFrame, algorithm: str) -> str:
        medians = runs.groupby(["function", "algorithm"])["best_value"].median().clip(lower=SOLVED).unstack()
        rotated = medians[medians.index.str.endswith("-rotated")][VARIANTS]
        plain = medians.loc[rotated.index.str.removesuffix("-rotated"), algorithm].to_numpy()
        orders_lost = np.log10(rotated[algorithm] / plain).mean()
        return f"{orders_lost:z.1f} (rank {rotated.rank(axis=1)[algorithm].mean():.1f})"

    columns = _runs_by_column("paper")
    rows = [[name, *(entry(runs, name) for runs in columns.values())] for name in VARIANTS]
    return markdown_table(["orders lost", *columns], rows)


def _agree_better_worse(cells: pd.DataFrame) -> list[int]:
    return [(cells["agreement"] == word).sum() for word in ("agrees", "better", "worse")]


def agreement_counts() -> str:
    """Tabulate how many of each variant's cells agree with the paper's."""
    cells = _beside_published("paper")
    rows = [[name, *_agree_better_worse(cells[cells["algorithm"] == name])] for name in VARIANTS]
    rows.append(["all", *_agree_better_worse(cells)])
    return markdown_table(["cells", "agree", "ours better", "ours worse"], rows)


def _under_readings() -> tuple[pd.DataFrame, list[str]]:
    """Return the paper's cells with a column of means for each other reading, and the names of those columns."""
    other = pd.concat([_runs("readings"), _runs("uncounted")])
    other[["algorithm", "reading"]] = other["algorithm"].str.split("/", expand=True)
    means = other.groupby([*CELL, "reading"])["best_value"].mean().unstack()
    return _beside_published("paper").join(means, on=CELL), list(means.columns)


def readings_counts() -> str:
    """Tabulate how many cells agree with the paper under each other reading, by how they compare under ours."""
    cells, readings = _under_readings()
    rows = []
    for reading in readings:
        tried = cells[cells[reading].notna()]
        agrees = np.array(list(map(agreement, tried[reading], tried["published_mean"]))) == "agrees"
        row = [reading]
        for under_ours in ("worse", "better", "agrees"):
            chosen = tried["agreement"] == under_ours
            row.append(f"{agrees[chosen].sum()} of {chosen.sum()}")
        rows.append(row)
    header = ["reading", "worse cells that now agree", "better cells that now agree", "cells that still agree"]
    return markdown_table(header, rows)


def readings_cells() -> str:
    """Tabulate each reading's mean in the cells where ours is worse than the paper's."""
    cells, readings = _under_readings()
    means = ["published_mean", "mean", *readings]
    rows = [
        [*(cell[name] for name in CELL), *(_number_or_blank(cell[name]) for name in means)]
        for cell in cells[cells["agreement"] == "worse"].to_dict("records")
    ]
    return markdown_table([*CELL, "paper", "ours", *readings], rows)


def _runs_of_guess(experiment: str) -> pd.DataFrame:
    """Return a guess's runs under the names of the variants that it stands for."""
    runs = _runs(experiment)
    return runs.assign(algorithm=runs["algorithm"].str.partition("/")[0])


@cache
def _under_the_guess(experiment: str) -> pd.DataFrame:
    """Return the paper's random-grouping cells with one reading's results, on the seeds that both readings have."""
    first, second = (_runs_of_guess(name)[[*CELL, "seed"]] for name in _GUESSES.values())
    values = _runs_of_guess(experiment).merge(first.merge(second)).groupby(CELL)["best_value"]
    columns = pd.DataFrame({"guess": values.mean(), "guess_std": values.std()})
    cells = _beside_published("paper").join(columns, on=CELL).dropna(subset="guess")
    return cells.assign(guess_agreement=list(map(agreement, cells["guess"], cells["published_mean"])))


def _explained_unexplained_spoilt(cells: pd.DataFrame) -> list[pd.Series]:
    """Return masks of the worse cells that a guess makes agree, those that it does not, and those that it spoils."""
    ours_is_worse = cells["agreement"] == "worse"
    ours_agrees = cells["agreement"] == "agrees"
    guess_agrees = cells["guess_agreement"] == "agrees"
    return [ours_is_worse & guess_agrees, ours_is_worse & ~guess_agrees, ours_agrees & ~guess_agrees]


def guess_choice() -> str:
    """Tabulate how many cells each reading of the guess explains."""
    rows = []
    for when, experiment in _GUESSES.items():
        cells = _under_the_guess(experiment)
        explained, unexplained, spoilt = (mask.sum() for mask in _explained_unexplained_spoilt(cells))
        agreeing = (cells["guess_agreement"] == "agrees").sum()
        rows.append([when, f"{explained} of {explained + unexplained}", spoilt, f"{agreeing} of {len(cells)}"])
    header = ["shuffling", "worse cells that it explains", "agreeing cells that it spoils", "cells that agree in all"]
    return markdown_table(header, rows)


def guess_counts() -> str:
    """Tabulate the functions on which the kept guess agrees with the paper where we do not, and the reverse."""
    rows = []
    for (algorithm, dimension), cells in _under_the_guess(_KEPT_GUESS).groupby(["algorithm", "dimension"]):
        functions = [", ".join(cells["function"][mask]) or "none" for mask in _explained_unexplained_spoilt(cells)]
        rows.append([f"`{algorithm}`, {dimension}-D", *functions])
    header = ["column", "worse cells that it explains", "that it does not", "agreeing cells that it spoils"]
    return markdown_table(header, rows)


def guess_cells() -> str:
    """Tabulate the paper's result, ours and those of both readings of the guess, in every random-grouping cell."""
    readings = [_under_the_guess(name).sort_values(["algorithm", "dimension"]) for name in _GUESSES.values()]
    rows = []
    for cells in zip(*(reading.to_dict("records") for reading in readings), strict=True):
        cell = cells[0]
        row = [cell[name] for name in CELL]
        row.append(f"{number(cell['published_mean'])} ({number(cell['published_std'])})")
        row.append(f"{number(cell['mean'])} ({number(cell['std'])})")
        for each in cells:
            row.append(f"{number(each['guess'])} ({number(each['guess_std'])}), {each['guess_agreement']}")
        rows.append(row)
    return markdown_table([*CELL, "paper: mean (std)", "ours", *_GUESSES], rows)


def guess_shifted() -> str:
    """Tabulate our mean and those of both readings of the guess, where all were run with the optimum shifted."""
    sources = [_runs("shifted"), _runs_of_guess("in-place"), _runs_of_guess("in-place-shifted")]
    means = pd.concat([runs.groupby(CELL)["best_value"].mean() for runs in sources], axis=1, join="inner")
    rows = [[*cell, *map(number, row)] for cell, row in means.sort_index(level="algorithm").iterrows()]
    return markdown_table([*CELL, "ours", *_GUESSES], rows)


def means_beside_published(experiment: str, algorithm: str) -> str:
    """Tabulate the means of all of an experiment's algorithms beside the published ones of `algorithm`."""
    cells = _beside_published(experiment)
    published = cells[cells["algorithm"] == algorithm].set_index("function")["published_mean"]
    means = cells.pivot(index="function", columns="algorithm", values="mean")
    means = means.loc[published.index, cells["algorithm"].unique()]
    rows = [[function, number(published[function]), *map(number, row)] for function, row in means.iterrows()]
    return markdown_table(["mean", "published", *means.columns], rows)


def cec2013() -> str:
    """Tabulate our medians on CEC'2013 beside the published ones of SHADE-ILS, with the lowest in bold."""
    cells = _beside_published("cec2013")
    cells = cells[(cells["runs"] > 0) | cells["algorithm"].eq("shade-ils (published)")]
    cells = cells.assign(median=cells["median"].fillna(cells["published_median"]))
    medians = cells.pivot(index="function", columns="algorithm", values="median")
    medians = medians.loc[cells["function"].unique(), cells["algorithm"].unique()]
    rows = []
    for function, row in medians.iterrows():
        entries = [f"**{number(median)}**" if median == row.min() else number(median) for median in row]
        rows.append([function.removeprefix("cec2013-"), *entries])
    rows.append(["mean rank", *(f"{rank:.2f}" for rank in medians.rank(axis=1).mean())])
    return markdown_table(["median", *medians.columns], rows)


def wall_time() -> str:
    """Say how long `paper` took, from its first run's start to its last one's end."""
    runs = _runs("paper")
    starts = runs["finished_at"] - pd.to_timedelta(runs["seconds"], "s")
    minutes = (runs["finished_at"].max() - starts.min()).total_seconds() / 60
    return (
        f"The {len(runs):,} runs of `paper`, {runs['budget'].sum() / 1e6:,.0f} million evaluations, took "
        f"{minutes:.0f} minutes on {runs['worker'].nunique()} cores ({runs['cpu_model'][0]}, NumPy "
        f"{runs['numpy_version'][0]})."
    )


def headline() -> str:
    """Sum up the reproduction for the README."""
    agree, better, worse = _agree_better_worse(_beside_published("paper"))
    bias = centre_bias(_runs("centre-bias")).query("algorithm == 'ccpso-rg-aw' and dimension == 500")
    return (
        f"- Of the {agree + better + worse} means in the paper's tables, {agree} agree with ours within a factor of "
        f"ten; ours are better in {better} and worse in {worse}.\n"
        f"- The paper's best results depend on its optima lying at the origin. With the optimum shifted, "
        f"`ccpso-rg-aw` is significantly worse on {(bias['verdict'] == 'worse').sum()} of {len(bias)} functions at "
        f"500-D, by a median of {bias['orders_lost'].median():.1f} orders of magnitude."
    )


def run_counts() -> str:
    """Tabulate each experiment's numbers of runs and seeds, with a link to its committed values."""

    def seeds(experiment: str) -> str:
        by_dimension = _runs(experiment).groupby(CELL).size().groupby("dimension").max()
        if by_dimension.nunique() == 1:
            return str(by_dimension.iloc[0])
        return ", ".join(f"{count} at {dimension}-D" for dimension, count in by_dimension.items())

    rows = [
        [f"[{name}](../../../benchmarks/reproduction/runs/{name}.parquet)", f"{len(_runs(name)):,}", seeds(name)]
        for name in EXPERIMENTS
    ]
    return markdown_table(["final values", "runs", "seeds"], rows)


BLOCKS: Blocks = {
    "headline": headline,
    "wall time": wall_time,
    "run counts": run_counts,
    "agreement": agreement_counts,
    "paper tables": lambda: _markdown(published_sheets(_beside_published("paper"))),
    "claims": claims,
    "rotation": rotation,
    "centre bias": lambda: _markdown(bias_sheets(centre_bias(_runs("centre-bias")))),
    "readings counts": readings_counts,
    "readings cells": readings_cells,
    "guess choice": guess_choice,
    "guess shifted": guess_shifted,
    "guess counts": guess_counts,
    "guess cells": guess_cells,
    "cpso-h readings": lambda: means_beside_published("cpso-h-readings", "cpso-h"),
    "decc published": lambda: _markdown(published_sheets(_beside_published("decc-published"))),
    "decc-g readings": lambda: means_beside_published("decc-g-readings", "decc-g"),
    "cec2013": cec2013,
}
