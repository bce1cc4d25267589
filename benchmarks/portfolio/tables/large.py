"""The tables on real problems at larger budgets, and on many variables."""

from functools import partial

import pandas as pd

from benchmarks.measurement import OURS
from benchmarks.pages import Blocks, bold_if, listed, markdown_table
from benchmarks.portfolio.measurements import CEC_BUDGET, REAL_BUDGETS, REAL_PEERS
from benchmarks.portfolio.problems import CEC2011, TRAJECTORIES
from benchmarks.portfolio.tables.common import as_compared, label, rank_table, runs_of, standing
from benchmarks.quality import tables as quality
from experiments.analysis.statistics.cells import SOLVED
from experiments.analysis.tables.layout import number

_REAL_GROUPS = {"all": CEC2011 + TRAJECTORIES, "CEC 2011": CEC2011, "trajectories": TRAJECTORIES}
_BETTER_BELOW, _WORSE_ABOVE = 0.98, 1.02
"""Between these ratios, our mean is level with a published one."""


def _real_medians(budget: int) -> pd.DataFrame:
    """Return the median over the seeds, with a row for each problem and a column for each solver."""
    runs = runs_of("real").query("budget == @budget")
    return runs.pivot_table("error", "problem", "solver", "median", sort=False)


def _real_ranks(budget: int) -> pd.DataFrame:
    return as_compared(_real_medians(budget)).rank(axis=1)


def real_ranks() -> str:
    """Tabulate the mean ranks, and the problems on which at least two peers have a lower median."""
    means: dict[str, pd.Series] = {}
    losses = []
    for budget in REAL_BUDGETS:
        medians, ranks = _real_medians(budget), _real_ranks(budget)
        means |= {f"{budget:,}: {group}": ranks.loc[list(names)].mean() for group, names in _REAL_GROUPS.items()}
        for problem in ranks.index[ranks[OURS] > 2]:
            ours, peers = medians.loc[problem, OURS], medians.loc[problem].drop(OURS)
            best = f"{peers.min():.6g} by {peers.idxmin()}"
            losses.append([f"{budget:,}", problem, f"{ranks.loc[problem, OURS]:g}", f"{ours:.6g}", best])
    header = ["evaluations", "where we are not among the first two", "our rank", "our median", "the best"]
    ending = markdown_table(header, losses) if losses else "We are among the first two on every problem."
    return f"{rank_table('mean rank', pd.DataFrame(means))}\n\n{ending}"


def real_medians() -> str:
    """Tabulate every solver's median on every problem."""
    rows = [
        [f"{budget:,}", problem, *(bold_if(f"{median:.7g}", median == medians.min()) for median in medians)]
        for budget in REAL_BUDGETS
        for problem, medians in _real_medians(budget)[[OURS, *REAL_PEERS]].iterrows()
    ]
    return markdown_table(["evaluations", "problem", label(OURS), *REAL_PEERS], rows)


def real_summary() -> str:
    """Sum up CEC 2011 and the trajectories."""
    clauses = [f"{standing(_real_ranks(budget).mean())} after {budget:,} evaluations" for budget in REAL_BUDGETS]
    return f"its mean rank is {', and '.join(clauses)}."


def _to_records() -> pd.DataFrame:
    ours = runs_of("cec2013").groupby("problem", sort=False)["error"].agg(["mean", "median", "max"])
    records = quality.published(CEC_BUDGET, None)
    ours = ours.assign(record=records["mean"], holder=records["algorithm"])
    return ours.assign(ratio=ours["mean"].clip(SOLVED) / ours["record"].clip(SOLVED))


def _verdict(ratio: float) -> str:
    if ratio < _BETTER_BELOW:
        return "better"
    return "level" if ratio <= _WORSE_ABOVE else f"**worse, {ratio:.3g} times**"


def beside_records() -> str:
    """Tabulate our results on CEC'2013 beside the records."""
    rows = [
        [
            name.removeprefix("cec2013-"),
            *map(number, row[["mean", "median", "max", "record"]]),
            row["holder"],
            _verdict(row["ratio"]),
        ]
        for name, row in _to_records().iterrows()
    ]
    return markdown_table(["function", "our mean", "median", "worst", "record", "held by", "`auto` is"], rows)


def records_summary() -> str:
    """Sum up CEC'2013."""
    ratios = _to_records()["ratio"]
    better, worse = (ratios < _BETTER_BELOW).sum(), (ratios > _WORSE_ABOVE).sum()
    return (
        f"after {CEC_BUDGET:,} evaluations its mean is better than the best published one that we found on {better} "
        f"functions, level on {len(ratios) - better - worse} and worse on {worse}."
    )


def records_with_losses() -> str:
    """Sum up CEC'2013, and name the functions on which a record is better."""
    ratios = _to_records()["ratio"]
    losses = (f"{name} ({ratio:.3g} times the record)" for name, ratio in ratios[ratios > _WORSE_ABOVE].items())
    return f"{records_summary().capitalize()} It is worse on: {listed(losses)}."


def _means_with_rivals(experiment: str, *measurements: str) -> pd.DataFrame:
    """Return our means and those of the rivals in an experiment of `quality/`, on the seeds that ours ran."""
    runs, theirs = runs_of(*measurements), quality.committed(experiment)
    rivals = theirs[theirs["seed"].isin(runs["seed"])].pivot_table("best_value", "function", "algorithm", sort=False)
    return rivals.assign(**{OURS: runs.groupby("problem")["error"].mean()}).rename(lambda name: name.partition("-")[2])


def beside_rivals(experiment: str, *measurements: str) -> str:
    """Tabulate our mean on each function beside that of the best rival."""
    means = _means_with_rivals(experiment, *measurements)
    compared, rows = as_compared(means), []
    for name, row in means.iterrows():
        best = row.drop(OURS).idxmin()
        texts = [
            bold_if(f"{row[each]:.5g}", compared.loc[name, each] == compared.loc[name].min()) for each in (OURS, best)
        ]
        rows.append([name, *texts, f"`{best}`"])
    return markdown_table(["mean", label(OURS), "the best rival", "which is"], rows)


def rivals_summary(experiment: str, *measurements: str) -> str:
    """Give our mean rank among the rivals, and name the functions on which one of them is better."""
    compared = as_compared(_means_with_rivals(experiment, *measurements))
    lost = compared.index[compared[OURS] > compared.min(axis=1)]
    return f"Our mean rank is {standing(compared.rank(axis=1).mean())}. A rival has a lower mean on: {listed(lost)}."


def centre_bias() -> str:
    """Say how rotated Rastrigin goes with its optimum at the centre, and shifted."""
    medians = runs_of("centre-bias").groupby("problem")["error"].median()
    return (
        "On rotated Rastrigin at 100-D, the median of ten runs of 20,000 evaluations is "
        f"{medians['rastrigin-rotated:100']:.0f} with the optimum at the centre of the box, and "
        f"{medians['rastrigin-shifted-rotated:100']:.0f} with it shifted."
    )


BLOCKS: Blocks = {
    "real ranks": real_ranks,
    "real medians": real_medians,
    "cec2013": beside_records,
    "cec2010": partial(beside_rivals, "cec2010-short", "cec2010"),
    "applied": partial(beside_rivals, "applied", "applied", "applied-noisy"),
    "cec2013 summary": records_with_losses,
    "cec2010 summary": partial(rivals_summary, "cec2010-short", "cec2010"),
    "applied summary": partial(rivals_summary, "applied", "applied", "applied-noisy"),
    "centre bias": centre_bias,
}
