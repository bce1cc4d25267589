"""The generated blocks of docs/benchmarks/ on cc-portfolio and its rivals, computed from the committed runs alone.

A record is the lowest published mean that we found for a function and a budget.
"""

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
EXPERIMENTS = ["applied", *sorted(path.stem for path in Path(__file__).with_name("experiments").glob("*.toml"))]
OURS = "cc-portfolio"
SUITES_WITH_RIVALS = {"`applied`": "applied", "CEC'2010": "cec2010-short", "bbob-largescale": "bbob-160"}
"""Each suite's heading, and its experiment."""

_BETTER_BELOW, _WORSE_ABOVE = 0.98, 1.02
"""Between these ratios, our mean is level with a published one."""
_MOST_DIGITS = 5
_NAMED_PER_ABLATION = 3
"""How many functions the ablation names on either side."""


@cache
def committed(experiment: str) -> pd.DataFrame:
    """Return an experiment's committed runs. Numbered functions come in their order, whichever was run first."""
    runs = pd.read_parquet(RUNS / f"{experiment}.parquet")
    numbers = runs["function"].str.extract(r"-f(\d+)$")[0].fillna("0").astype(int)
    return runs.iloc[np.argsort(numbers.to_numpy(), kind="stable")].reset_index(drop=True)


@cache
def _summary(experiment: str) -> pd.DataFrame:
    runs = committed(experiment)
    reference = OURS if OURS in set(runs["algorithm"]) else None
    return summarize(runs, tolerance=SOLVED, reference=reference)


def _mean_ranks(experiment: str) -> pd.Series:
    """Return each algorithm's mean rank over all of an experiment's functions, whatever their dimensions."""
    by_algorithm = mean_ranks(_summary(experiment)).groupby("algorithm", sort=False)
    return pd.Series({name: np.average(rows["mean_rank"], weights=rows["functions"]) for name, rows in by_algorithm})


def _without_suite(function: str) -> str:
    return re.sub("^(cec20..|applied|bbob-largescale)-", "", function)


def published(budget: int, algorithm: str | None) -> pd.DataFrame:
    """Return an algorithm's published results by function, or the records if no algorithm is named."""
    rows = published_figures()
    rows = rows[rows["budget"] == budget]
    if algorithm is not None:
        rows = rows[rows["algorithm"] == algorithm]
    return rows.sort_values("mean", kind="stable").drop_duplicates("function").set_index("function")


def _ratios(experiment: str, algorithm: str | None = None) -> pd.DataFrame:
    """Return our mean, the published one and their ratio, by function. Errors under `SOLVED` count as equal."""
    ours = summarize(committed(experiment)).set_index("function")
    theirs = published(ours["budget"].iloc[0], algorithm).reindex(ours.index)
    ratio = ours["mean"].clip(SOLVED) / theirs["mean"].clip(SOLVED)
    return ours.assign(theirs=theirs["mean"], their_std=theirs["std"], holder=theirs["algorithm"], ratio=ratio)


def verdict(ratio: float) -> str:
    """Return the word for the ratio of our mean to a published one."""
    if ratio < _BETTER_BELOW:
        return "better"
    if ratio <= _WORSE_ABOVE:
        return "level"
    return f"**worse, {ratio:.3g} times**"


def beside_records(experiment: str) -> str:
    """Tabulate our results beside the records."""
    rows = [
        [
            _without_suite(row.Index),
            row.runs,
            *map(number, (row.mean, row.median, row.worst, row.theirs)),
            row.holder,
            verdict(row.ratio),
        ]
        for row in _ratios(experiment).itertuples()
    ]
    return markdown_table(["function", "runs", "mean", "median", "worst", "record", "held by", "ours is"], rows)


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


def ablation() -> str:
    """Tabulate how the error changes when each component is left out."""
    runs = committed("ablation")
    runs = runs.assign(without=runs["algorithm"].str.extract(r"=(.*)\]")[0])
    values = runs.pivot_table(index="function", columns="without", values="best_value", sort=False)
    # A cost without a known minimum has no error, so it is compared by its size. Below zero, larger is better.
    sizes = values.abs().clip(SOLVED)
    orders_lost = np.log10(sizes.div(sizes["nothing"], axis=0)) * np.sign(values)

    def first_few(orders: pd.Series) -> str:
        named = orders.head(_NAMED_PER_ABLATION).items()
        return ", ".join(f"{_without_suite(function)} ({10 ** abs(order):.2g}×)" for function, order in named)

    rows = []
    for component, orders in orders_lost.drop(columns="nothing").items():
        worse = orders[orders > np.log10(2)].sort_values(ascending=False)
        better = orders[orders < -np.log10(2)].sort_values()
        mean_ratio = f"{10 ** orders.mean():.3g}"
        rows.append([f"`{component}`", mean_ratio, len(worse), first_few(worse), len(better), first_few(better)])
    header = [
        "without",
        "error, geometric mean of ratios",
        "over twice as bad on",
        "most",
        "over twice as good on",
        "most",
    ]
    return markdown_table(header, rows)


def special_cases() -> str:
    """Tabulate the results with and without a component, on the functions that it is meant for."""

    def median_and_range(values: pd.Series) -> str:
        return f"{number(values.median())} ({number(values.min())} to {number(values.max())})"

    rows = []
    for experiment in EXPERIMENTS:
        if not experiment.startswith("without-"):
            continue
        component = experiment.removeprefix("without-")
        for function, runs in committed(experiment).groupby("function", sort=False):
            has_it = runs["algorithm"].str.endswith("=nothing]")
            with_it = median_and_range(runs["best_value"][has_it])
            without_it = median_and_range(runs["best_value"][~has_it])
            rows.append([f"`{component}`", function, f"{runs['budget'].iloc[0]:,}", has_it.sum(), with_it, without_it])
    return markdown_table(["component", "on", "evaluations", "runs", "with it: median (range)", "without it"], rows)


def standings() -> str:
    """Tabulate the mean ranks on each suite with rivals, best first."""
    ranks = pd.DataFrame({suite: _mean_ranks(experiment) for suite, experiment in SUITES_WITH_RIVALS.items()})
    texts = ranks.map(lambda rank: "" if np.isnan(rank) else f"{rank:.2f}")
    texts = texts.where(ranks != ranks.min(), "**" + texts + "**")
    best_first = ranks.mean(axis=1).sort_values().index
    return markdown_table(["mean rank", *ranks.columns], [[f"`{name}`", *texts.loc[name]] for name in best_first])


def losses() -> str:
    """Tabulate the functions of the held-out suites on which a rival's mean is under half of ours."""
    rows = []
    for suite, experiment in (("CEC'2010", "cec2010-short"), ("bbob", "bbob-160")):
        for function, cells in _summary(experiment).groupby("function", sort=False):
            by_algorithm = cells.set_index("algorithm")["mean"]
            if 2 * max(by_algorithm.min(), SOLVED) < by_algorithm[OURS]:
                best = f"{number(by_algorithm.min())} by `{by_algorithm.idxmin()}`"
                rows.append([f"{suite} {_without_suite(function)}", number(by_algorithm[OURS]), best])
    return markdown_table(["function", "our mean", "the best"], rows)


def centre_bias_table() -> str:
    """Tabulate the medians with the optimum shifted, and at the centre."""
    return "\n\n".join(map(as_markdown, bias_sheets(centre_bias(committed("centre-bias-short")))))


BLOCKS: Blocks = {
    "centre bias": centre_bias_table,
    **{name: partial(beside_records, name) for name in ("cec2013-short", "cec2013-long")},
    **{name: partial(means, name) for name in (*SUITES_WITH_RIVALS.values(), "potter")},
    "ablation": ablation,
    "special cases": special_cases,
    "standings": standings,
    "losses": losses,
    "shade-ils": partial(beside_source, "shade-ils", "shade-ils"),
    "cc-rdg3": partial(beside_source, "cc-rdg3", "cbcc-rdg3"),
}
