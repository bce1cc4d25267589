"""Rewrites the measured tables and figures in the docs: `make reproduction [RESULTS=folder]`.

Each finished experiment under that folder replaces its Parquet file here. Tables are made from those files, so they
can be regenerated without running anything; figures need the traces, and so the results.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from docs import kept
from docs.blocks import markdown, rewrite
from experiments.analysis import beside_published, centre_bias, mean_ranks, plot_convergence, summarize
from experiments.analysis.figures.picture import render
from experiments.analysis.statistics.agreement import agreement
from experiments.analysis.statistics.cells import CELL, SOLVED
from experiments.analysis.tables.comparisons import bias_sheets, published_sheets
from experiments.analysis.tables.formats import as_markdown
from experiments.analysis.tables.layout import number
from experiments.analysis.tables.sheets import result_sheets
from experiments.functions.classic import LIMITS
from runner import load_results

HERE = Path(__file__).parent
KIND = "measured"
EXPERIMENTS = ["paper", "centre-bias", "decc-published", "cec2013", *sorted(path.stem for path in HERE.glob("*.toml"))]
KEPT = (
    "budget parameters algorithm_source function_source best_value seconds finished_at numpy_version cpu_model worker"
)
VARIANTS = ["ccpso", "ccpso-rg", "ccpso-aw", "ccpso-rg-aw"]


@cache
def runs(experiment):
    return pd.read_parquet(HERE / f"{experiment}.parquet")


@cache
def compared(experiment):
    return beside_published(summarize(runs(experiment)))


def sheets(listed):
    return "\n\n".join(map(as_markdown, listed))


def arenas(centred):
    """The runs with the optimum at the origin, then shifted, by dimension."""
    for place, experiment in (("origin", centred), ("shifted", "shifted")):
        for dimension, part in runs(experiment).groupby("dimension"):
            yield f"{dimension}-D, {place}", part


def duels(centred, *pairs):
    def tally(part, first, second):
        table = summarize(
            part[part["algorithm"].isin([first, second])], reference=second, test="ranksum", tolerance=SOLVED
        )
        return "/".join(str((table["verdict"] == verdict).sum()) for verdict in ("better", "same", "worse"))

    places = dict(arenas(centred))
    rows = [[f"{a} against {b}", *(tally(part, a, b) for part in places.values())] for a, b in pairs]
    return markdown(["wins/ties/losses", *places], rows)


def rotation():
    def entry(part, algorithm):
        medians = part.groupby(["function", "algorithm"])["best_value"].median().clip(lower=SOLVED).unstack()
        rotated = medians[medians.index.str.endswith("-rotated")][VARIANTS]
        plain = medians.loc[rotated.index.str.removesuffix("-rotated"), algorithm].to_numpy()
        lost = np.log10(rotated[algorithm] / plain).mean()
        return f"{round(lost, 1) + 0:.1f} (rank {rotated.rank(axis=1)[algorithm].mean():.1f})"

    places = dict(arenas("paper"))
    return markdown(
        ["orders lost", *places], [[name, *(entry(part, name) for part in places.values())] for name in VARIANTS]
    )


def counts(table):
    return [(table["agreement"] == word).sum() for word in ("agrees", "better", "worse")]


def agreement_counts():
    table = compared("paper")
    rows = [[name, *counts(table[table["algorithm"] == name])] for name in VARIANTS]
    return markdown(["cells", "agree", "ours better", "ours worse"], [*rows, ["all", *counts(table)]])


def under_readings():
    """The paper's cells, with a column of means for each other reading."""
    other = pd.concat([runs("readings"), runs("uncounted")])
    other[["algorithm", "reading"]] = other["algorithm"].str.split("/", expand=True)
    means = other.groupby([*CELL, "reading"])["best_value"].mean().unstack()
    return compared("paper").join(means, on=CELL), list(means.columns)


def readings_counts():
    table, readings = under_readings()
    rows = []
    for reading in readings:
        tried = table[table[reading].notna()]
        agrees = np.array(list(map(agreement, tried[reading], tried["published_mean"]))) == "agrees"
        entries = (
            f"{agrees[of].sum()} of {of.sum()}"
            for of in (tried["agreement"] == w for w in ("worse", "better", "agrees"))
        )
        rows.append([reading, *entries])
    return markdown(
        ["reading", "worse cells that now agree", "better cells that now agree", "cells that still agree"], rows
    )


def readings_cells():
    table, readings = under_readings()
    columns = ["published_mean", "mean", *readings]
    rows = [
        [*(cell[name] for name in CELL), *("" if np.isnan(cell[name]) else number(cell[name]) for name in columns)]
        for cell in table[table["agreement"] == "worse"].to_dict("records")
    ]
    return markdown([*CELL, "paper", "ours", *readings], rows)


@cache
def guessed():
    """The paper's random-grouping cells, with the guess's mean there and with both means when shifted."""
    every = runs("in-place").assign(algorithm=lambda rows: rows["algorithm"].str.removesuffix("/in-place"))
    is_shifted = every["function"].str.contains("-shifted")
    every["function"] = every["function"].str.replace("-shifted", "")
    plain, shifted = (every[chosen].groupby(CELL)["best_value"] for chosen in (~is_shifted, is_shifted))
    columns = {"guess": plain.mean(), "guess_std": plain.std(), "shifted": shifted.mean()}
    columns["ours_shifted"] = runs("shifted").pipe(
        lambda rows: (
            rows.assign(function=rows["function"].str.replace("-shifted", "")).groupby(CELL)["best_value"].mean()
        )
    )
    table = compared("paper").join(pd.DataFrame(columns), on=CELL).dropna(subset="guess")
    return table.assign(guessed=list(map(agreement, table["guess"], table["published_mean"])))


def guess_counts():
    rows = []
    for (algorithm, dimension), part in guessed().groupby(["algorithm", "dimension"]):
        was_worse, agreed, agrees = (
            part["agreement"] == "worse",
            part["agreement"] == "agrees",
            part["guessed"] == "agrees",
        )
        lists = (was_worse & agrees, was_worse & ~agrees, agreed & ~agrees)
        rows.append([f"`{algorithm}`, {dimension}-D", *(", ".join(part["function"][each]) or "none" for each in lists)])
    return markdown(
        ["column", "worse cells that it explains", "that it does not", "agreeing cells that it spoils"], rows
    )


def guess_cells():
    def entries(cell):
        spread = (f"{number(cell[mean])} ({number(cell[std])})" for mean, std in pairs)
        shifted = ("" if np.isnan(cell[name]) else number(cell[name]) for name in ("shifted", "ours_shifted"))
        return [*(cell[name] for name in CELL), *spread, cell["guessed"], *shifted]

    pairs = ("published_mean", "published_std"), ("mean", "std"), ("guess", "guess_std")
    header = [*CELL, "paper: mean (std)", "ours", "guess", "the guess is", "guess, shifted", "ours, shifted"]
    return markdown(header, map(entries, guessed().sort_values(["algorithm", "dimension"]).to_dict("records")))


def means_beside(experiment, algorithm):
    table = compared(experiment)
    published = table[table["algorithm"] == algorithm].set_index("function")["published_mean"]
    means = table.pivot(index="function", columns="algorithm", values="mean").loc[
        published.index, table["algorithm"].unique()
    ]
    rows = [[function, number(published[function]), *map(number, row)] for function, row in means.iterrows()]
    return markdown(["mean", "published", *means.columns], rows)


def cec2013():
    table = compared("cec2013")
    table = table[(table["runs"] > 0) | table["algorithm"].eq("shade-ils (published)")]
    table = table.assign(median=table["median"].fillna(table["published_median"]))
    medians = table.pivot(index="function", columns="algorithm", values="median")
    medians = medians.loc[table["function"].unique(), table["algorithm"].unique()]
    rows = [
        [function.removeprefix("cec2013-"), *(f"**{number(v)}**" if v == row.min() else number(v) for v in row)]
        for function, row in medians.iterrows()
    ]
    return markdown(
        ["median", *medians.columns], [*rows, ["mean rank", *medians.rank(axis=1).mean().map("{:.2f}".format)]]
    )


def shifted_ranks():
    every, columns = runs("shifted"), {}
    rotated = every["function"].str.endswith("-rotated")
    for kind, part in (("unrotated", every[~rotated]), ("rotated", every[rotated])):
        for dimension, ranks in mean_ranks(summarize(part, tolerance=SOLVED)).groupby("dimension"):
            columns[f"{dimension}-D {kind}"] = ranks.set_index("algorithm")["mean_rank"]
    table = pd.DataFrame(columns).assign(all=lambda ranks: ranks.mean(axis=1)).sort_values("all", kind="stable")
    return markdown(
        ["mean rank", *table.columns], [[name, *row.map("{:.1f}".format)] for name, row in table.iterrows()]
    )


def minutes(experiment):
    """From the first run's start to the last one's end."""
    ends = runs(experiment)["finished_at"]
    return (ends.max() - (ends - pd.to_timedelta(runs(experiment)["seconds"], "s")).min()).total_seconds() / 60


def wall_time():
    paper = runs("paper")
    return (
        f"The {len(paper):,} runs of `paper`, {paper['budget'].sum() / 1e6:,.0f} million evaluations, took "
        f"{minutes('paper'):.0f} minutes on {paper['worker'].nunique()} cores ({paper['cpu_model'][0]}, NumPy "
        f"{paper['numpy_version'][0]})."
    )


def headline():
    agree, better, worse = counts(compared("paper"))
    bias = centre_bias(runs("centre-bias")).query("algorithm == 'ccpso-rg-aw' and dimension == 500")
    return (
        f"- Of the {agree + better + worse} means in the paper's tables, {agree} agree with ours within a factor of "
        f"ten; ours are better in {better} and worse in {worse}.\n"
        f"- The paper's best results depend on its optima lying at the origin. With the optimum shifted, "
        f"`ccpso-rg-aw` is significantly worse on {(bias['verdict'] == 'worse').sum()} of {len(bias)} functions at "
        f"500-D, by a median of {bias['orders_lost'].median():.1f} orders of magnitude."
    )


def run_counts():
    def seeds(experiment):
        per_cell = runs(experiment).groupby(CELL).size().groupby("dimension").max()
        return (
            str(per_cell.iloc[0])
            if per_cell.nunique() == 1
            else ", ".join(f"{k} at {n}-D" for n, k in per_cell.items())
        )

    rows = [[f"[{name}]({name}.parquet)", f"{len(runs(name)):,}", seeds(name)] for name in EXPERIMENTS]
    return markdown(["final values", "runs", "seeds"], rows)


BLOCKS = {
    "headline": headline,
    "wall time": wall_time,
    "run counts": run_counts,
    "agreement": agreement_counts,
    "paper tables": lambda: sheets(published_sheets(compared("paper"))),
    "paper deviations": lambda: sheets(result_sheets(summarize(runs("paper")), VARIANTS[2:])),
    "weighting": lambda: duels("paper", ("ccpso-aw", "ccpso"), ("ccpso-rg-aw", "ccpso-rg")),
    "grouping": lambda: duels("paper", ("ccpso-rg", "ccpso"), ("ccpso-rg-aw", "ccpso-aw")),
    "rotation": rotation,
    "cpso-h": lambda: duels("rivals", ("ccpso-rg-aw", "cpso-h")),
    "decc": lambda: duels("rivals", ("ccpso-rg-aw", "decc-g"), ("ccpso-rg-aw", "decc-i")),
    "centre bias": lambda: sheets(bias_sheets(centre_bias(runs("centre-bias")), None)),
    "readings counts": readings_counts,
    "readings cells": readings_cells,
    "guess counts": guess_counts,
    "guess cells": guess_cells,
    "cpso-h readings": lambda: means_beside("cpso-h-readings", "cpso-h"),
    "decc published": lambda: sheets(published_sheets(compared("decc-published"))),
    "decc-g readings": lambda: means_beside("decc-g-readings", "decc-g"),
    "shifted ranks": shifted_ranks,
    "cec2013": cec2013,
}


def draw(results, taken):
    def save(name, experiment, dimension, functions):
        if experiment in taken:
            traces = load_results(results / experiment, ["trace_evaluations", "trace_best"])
            shown = traces.set_index("function").loc[functions].reset_index()
            shown = shown[shown["algorithm"].isin(VARIANTS)]
            (HERE / name).write_bytes(render(plot_convergence(shown, dimension), "png"))

    bases = list(LIMITS)
    save("figure-2.png", "paper", 30, [base + form for form in ("", "-rotated") for base in bases[:3]])
    save("figure-3.png", "paper", 30, [base + form for form in ("", "-rotated") for base in bases[3:]])
    save("shifted.png", "centre-bias", 500, ["rastrigin", "rastrigin-shifted"])


def main(results):
    taken = set()
    for name in (name for name in EXPERIMENTS if (results / name).is_dir()):
        if kept.replace(load_results(results / name, KEPT.split()), HERE / f"{name}.parquet"):
            taken.add(name)
    draw(results, taken)
    rewrite(KIND, BLOCKS)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results"))
