"""Rewrites the tables and the figure on how well the algorithms optimise: `make benchmarks [RESULTS=folder]`.

The runs of each experiment found under that folder are added to its Parquet file here, replacing those of the same
cell and seed. The page is made from those files alone.
"""

import re
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from docs import kept
from docs.blocks import markdown, rewrite
from experiments.analysis import mean_ranks, plot_convergence, summarize
from experiments.analysis.figures.picture import render
from experiments.analysis.statistics.cells import SOLVED
from experiments.analysis.statistics.samples import ALPHA, ranksum
from experiments.analysis.tables.layout import digits_for, number
from experiments.published import published_figures
from runner import load_results

HERE = Path(__file__).parent
KIND = "benchmark"
EXPERIMENTS = ["applied", *sorted(path.stem for path in HERE.glob("*.toml"))]
KEPT = ["budget", "parameters", "algorithm_source", "function_source", "best_value", "numpy_version", "cpu_model"]
OURS = "cc-portfolio"
WITH_RIVALS = {"`applied`": "applied", "CEC'2010": "cec2010-short", "bbob-largescale": "bbob-160"}
DRAWN = [
    "applied-network",
    "applied-deblur",
    "applied-minimax",
    "applied-dispatch",
    "applied-scales",
    "applied-wrapped",
]


@cache
def runs(experiment):
    """Numbered functions come in their order, whichever was run first."""
    table = pd.read_parquet(HERE / f"{experiment}.parquet")
    numbers = table["function"].str.extract(r"-f(\d+)$")[0].fillna("0").astype(int)
    return table.iloc[np.argsort(numbers.to_numpy(), kind="stable")].reset_index(drop=True)


def short(function):
    return re.sub("^(cec20..|applied|bbob-largescale)-", "", function)


def published(budget, algorithm):
    """By function: that algorithm's figures, or the lowest mean of any."""
    figures = published_figures()
    figures = figures[(figures["budget"] == budget) & ((figures["algorithm"] == algorithm) | (algorithm is None))]
    return figures.sort_values("mean", kind="stable").drop_duplicates("function").set_index("function")


def ratios(experiment, algorithm=None):
    """Our mean, the published one, and their ratio with errors under 1e-8 counted as equal."""
    table = summarize(runs(experiment)).set_index("function")
    theirs = published(table["budget"].iloc[0], algorithm).reindex(table.index)
    ratio = table["mean"].clip(SOLVED) / theirs["mean"].clip(SOLVED)
    return table.assign(theirs=theirs["mean"], holder=theirs["algorithm"], ratio=ratio)


def beside_records(experiment):
    def verdict(ratio):
        return "better" if ratio < 0.98 else "level" if ratio <= 1.02 else f"**worse, {ratio:.3g} times**"

    rows = [
        [
            short(row.Index),
            row.runs,
            *map(number, (row.mean, row.median, row.worst, row.theirs)),
            row.holder,
            verdict(row.ratio),
        ]
        for row in ratios(experiment).itertuples()
    ]
    return markdown(["function", "runs", "mean", "median", "worst", "record", "held by", "ours is"], rows)


def beside_source(experiment, algorithm):
    rows = [
        [short(row.Index), number(row.mean), number(row.theirs), f"{row.ratio:.2f}"]
        for row in ratios(experiment, algorithm).itertuples()
    ]
    return markdown(["function", "our mean", f"published `{algorithm}`", "ratio"], rows)


@cache
def judged(experiment):
    return summarize(
        runs(experiment), tolerance=SOLVED, reference=OURS if OURS in set(runs(experiment)["algorithm"]) else None
    )


def means(experiment):
    table, rows = judged(experiment), []
    for function, part in table.groupby("function", sort=False):
        digits = min(digits_for(part.to_dict("records"), "mean", SOLVED), 5)
        words = [f"**{number(c.mean, digits)}**" if c.is_best else number(c.mean, digits) for c in part.itertuples()]
        rows.append([short(function), *words])
    ranks = (
        mean_ranks(table)
        .groupby("algorithm", sort=False)[["mean_rank", "functions"]]
        .apply(lambda d: np.average(d["mean_rank"], weights=d["functions"]))
    )
    return markdown(["mean", *ranks.index], [*rows, ["mean rank", *(f"{rank:.2f}" for rank in ranks)]])


def places(experiment):
    """On each function: our place by the mean, and how many rivals are ahead by more than the tolerance and chance."""
    found = {}
    for function, part in runs(experiment).groupby("function", sort=False):
        samples = {name: own["best_value"].to_numpy() for name, own in part.groupby("algorithm")}
        ours = samples.pop(OURS)
        ahead = [each for each in samples.values() if each.mean() < ours.mean() - SOLVED]
        found[short(function)] = len(ahead) + 1, sum(ranksum(each, ours).p_value < ALPHA for each in ahead)
    return pd.DataFrame(found, index=["place", "clearly_ahead"]).T


def rank_line(experiment):
    ranks = mean_ranks(judged(experiment)).set_index("algorithm")["mean_rank"]
    rival = ranks.drop(OURS).idxmin()
    return f"mean rank {ranks[OURS]:.2f}; next, {rival} with {ranks[rival]:.2f}", ranks[OURS] < ranks[rival]


def targets():
    rows = []

    def at_least(suite, words, least, chosen):
        rows.append([suite, words.format(least), chosen.sum(), chosen.sum() >= least])

    suite, early = "CEC'2013, 1.2e5", ratios("cec2013-short")["ratio"]
    at_least(suite, "over 2% better than the record on {} of 15", 10, early < 0.98)
    rows.append([suite, "nowhere worse than twice the record", f"at worst {early.max():.2f} times", early.max() <= 2])
    for target, least, whose in (("the record", 12, None), ("SHADE-ILS", 13, "shade-ils")):
        late = ratios("cec2013-long", whose)["ratio"]
        at_least("CEC'2013, 3e6", f"better than {target} or within 2% on {{}}", least, late <= 1.02)
    standing = places("applied")
    at_least("`applied`", "first or level on {} of 12", 8, standing["clearly_ahead"] == 0)
    worst = standing["place"].max()
    where = ", ".join(standing.index[standing["place"] == worst])
    rows.append(["`applied`", "never below third", f"at worst place {worst} ({where})", worst <= 3])
    rows += [[suite, "the best mean rank", *rank_line(experiment)] for suite, experiment in WITH_RIVALS.items()]
    return markdown(["suite", "target", "measured", "met"], [[*row, "yes" if met else "**no**"] for *row, met in rows])


def ablation():
    table = runs("ablation").assign(without=lambda rows: rows["algorithm"].str.extract(r"=(.*)\]")[0])
    values = table.pivot_table(index="function", columns="without", values="best_value", sort=False)
    # A cost without a known minimum has no error, so it is compared by its size.
    change = np.log10(values.abs().clip(SOLVED).div(values["nothing"].abs().clip(SOLVED), axis=0)) * np.sign(values)

    def named(series):
        return ", ".join(f"{short(name)} ({10 ** abs(value):.2g}×)" for name, value in series.head(3).items())

    rows = []
    for name, column in change.drop(columns="nothing").items():
        worse, better = (
            column[column > np.log10(2)].sort_values(ascending=False),
            column[column < -np.log10(2)].sort_values(),
        )
        rows.append([f"`{name}`", f"{10 ** column.mean():.3g}", len(worse), named(worse), len(better), named(better)])
    return markdown(
        ["without", "error, geometric mean of ratios", "over twice as bad on", "most", "over twice as good on", "most"],
        rows,
    )


def special_cases():
    rows = []
    for experiment in (name for name in EXPERIMENTS if name.startswith("without-")):
        for function, part in runs(experiment).groupby("function", sort=False):
            is_whole = part["algorithm"].str.endswith("=nothing]")
            spreads = (
                f"{number(each.median())} ({number(each.min())} to {number(each.max())})"
                for each in (part["best_value"][is_whole], part["best_value"][~is_whole])
            )
            component = experiment.removeprefix("without-")
            rows.append([f"`{component}`", function, f"{part['budget'].iloc[0]:,}", is_whole.sum(), *spreads])
    return markdown(["component", "on", "evaluations", "runs", "with it: median (range)", "without it"], rows)


def standings():
    """Mean ranks on each suite with rivals."""
    ranks = pd.DataFrame(
        {
            name: mean_ranks(judged(experiment)).set_index("algorithm")["mean_rank"]
            for name, experiment in WITH_RIVALS.items()
        }
    )
    words = ranks.map(lambda rank: "" if np.isnan(rank) else f"{rank:.2f}")
    words = words.where(ranks != ranks.min(), "**" + words + "**").loc[ranks.mean(axis=1).sort_values().index]
    return markdown(["mean rank", *ranks.columns], [[f"`{name}`", *row] for name, row in words.iterrows()])


def losses():
    rows = []
    for suite, experiment in (("CEC'2010", "cec2010-short"), ("bbob", "bbob-160")):
        for function, part in judged(experiment).groupby("function", sort=False):
            means = part.set_index("algorithm")["mean"]
            if 2 * max(means.min(), SOLVED) < means.get(OURS, 0):
                best = f"{number(means.min())} by `{means.idxmin()}`"
                rows.append([f"{suite} {short(function)}", number(means[OURS]), best])
    return markdown(["function", "our mean", "the best"], rows)


def headline():
    def line(experiment, budget):
        ratio = ratios(experiment)["ratio"]
        better, worse = (ratio < 0.98).sum(), (ratio > 1.02).sum()
        level = len(ratio) - better - worse
        return f"after {budget} evaluations, better on {better}, level on {level} and worse on {worse}"

    budgets = {"cec2013-short": "120,000", "cec2013-long": "3,000,000"}
    return (
        "Beside the best published mean that we found for each of the 15 CEC'2013 functions, `cc-portfolio` is, "
        + "; ".join(line(*each) for each in budgets.items())
        + "."
    )


BLOCKS = {
    "targets": targets,
    **{name: partial(beside_records, name) for name in ("cec2013-short", "cec2013-long")},
    **{name: partial(means, name) for name in (*WITH_RIVALS.values(), "potter")},
    "ablation": ablation,
    "special cases": special_cases,
    "standings": standings,
    "losses": losses,
    "headline": headline,
    "shade-ils": lambda: beside_source("shade-ils", "shade-ils"),
    "cc-rdg3": lambda: beside_source("cc-rdg3", "cbcc-rdg3"),
}


def main(results):
    for name in (name for name in EXPERIMENTS if (results / name).is_dir()):
        kept.add(load_results(results / name, KEPT), HERE / f"{name}.parquet")
    if (results / "applied").is_dir():
        traces = load_results(results / "applied", ["trace_evaluations", "trace_best"])
        if kept.covers(traces, HERE / "applied.parquet"):
            (HERE / "applied.png").write_bytes(render(plot_convergence(traces.query("function in @DRAWN")), "png"))
        else:
            print("applied.png is kept: the results lack some of its runs.", file=sys.stderr)
    rewrite(KIND, BLOCKS)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results"))
