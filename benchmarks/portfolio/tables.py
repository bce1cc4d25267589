"""The generated blocks of docs/benchmarks.md and its tables, computed from the committed runs alone."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.pages import Blocks, markdown_table
from benchmarks.portfolio.measure import APPLIED_BUDGET, BATCH_SIZES, CEC_BUDGET, REAL_BUDGETS, RUNS
from benchmarks.portfolio.peers import BOX_PEERS
from benchmarks.portfolio.problems import FLAWS, REAL_DEVELOPMENT, REAL_TEST
from benchmarks.portfolio.trials import ABLATIONS, EARLIER, OURS
from benchmarks.quality import tables as quality
from experiments.analysis.statistics.cells import SOLVED
from experiments.analysis.tables.layout import number

KIND = "portfolio"
_COCO_TARGETS = np.array([1e1, 1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-7])
_LAST_DEVELOPMENT_INSTANCE = 5
_SUM_TOLERANCES = {"cartis-roberts-development": 1e-5, "cartis-roberts-test": 1e-5, "more-wild": 1e-3}
_EQUAL_DIGITS = 6
"""Means that agree to this many significant digits tie."""
_CLEAR_MAJORITY = 4
"""An ablation is better or worse on a problem if it is so on this many of the five seeds."""


def _runs(name: str) -> pd.DataFrame:
    return pd.read_csv(RUNS / f"{name}.csv")


def _short(problem: str) -> str:
    return problem.removeprefix("applied-").removeprefix("blocks-").replace(":", " at n = ")


def _bold_if(text: str, is_bold: bool) -> str:
    return f"**{text}**" if is_bold else text


# CEC 2011


def _real_medians(budget: int) -> pd.DataFrame:
    """Return the median over the seeds, with a row for each problem's number and a column for each solver."""
    runs = _runs("real").query("budget == @budget")
    numbers = runs["problem"].str.removeprefix("cec2011-").astype(int)
    return runs.groupby([numbers, "solver"])["error"].median().unstack()[[OURS, *BOX_PEERS, EARLIER]]


def _real_ranks(budget: int, ours: str = OURS) -> pd.DataFrame:
    """Return the ranks among the peers and one method of ours."""
    return _real_medians(budget)[[ours, *BOX_PEERS]].rank(axis=1)


def real_ranks() -> str:
    """Tabulate the mean ranks on the development problems, the test problems and all."""
    halves = {"development": REAL_DEVELOPMENT, "test": REAL_TEST, "all": REAL_DEVELOPMENT + REAL_TEST}
    columns = {}
    for budget in REAL_BUDGETS:
        for half, numbers in halves.items():
            ranks = _real_ranks(budget).loc[list(numbers)].mean()
            earlier = _real_ranks(budget, EARLIER).loc[list(numbers), EARLIER].mean()
            texts = [_bold_if(f"{rank:.2f}", rank == ranks.min()) for rank in ranks]
            columns[f"{budget:,}: {half}"] = [*texts, f"{earlier:.2f}"]
    names = [f"`{OURS}`", *BOX_PEERS, f"`{EARLIER}`, in the place of the first"]
    return markdown_table(["mean rank of six", *columns], zip(names, *columns.values(), strict=True))


def real_medians() -> str:
    """Tabulate every solver's median on every problem."""
    rows = []
    for budget in REAL_BUDGETS:
        for problem, medians in _real_medians(budget).iterrows():
            texts = [_bold_if(f"{median:.7g}", median == medians.min()) for median in medians]
            rows.append([f"{budget:,}", problem, "test" if problem in REAL_TEST else "development", *texts])
    return markdown_table(["evaluations", "problem", "used for", OURS, *BOX_PEERS, EARLIER], rows)


def real_losses() -> str:
    """Tabulate the problems on which at least two peers have a lower median."""
    rows = []
    for budget in REAL_BUDGETS:
        medians, ranks = _real_medians(budget), _real_ranks(budget)[OURS]
        for problem in ranks.index[ranks > 2]:
            peers = medians.loc[problem, list(BOX_PEERS)]
            ours, best = f"{medians.loc[problem, OURS]:.6g}", f"{peers.min():.6g} by {peers.idxmin()}"
            used_for = "test" if problem in REAL_TEST else "development"
            rows.append([f"{budget:,}", problem, used_for, f"{ranks[problem]:g}", ours, best])
    return markdown_table(["evaluations", "problem", "used for", "our rank", "our median", "the best"], rows)


# The suites that our other methods have run


def _means(experiment: str, prefix: str) -> pd.DataFrame:
    """Return the mean errors by function, of cc-portfolio-2 and of the methods in an experiment of `quality/`."""
    means = quality.committed(experiment).pivot_table("best_value", "function", "algorithm", sort=False)
    runs = _runs("suites")
    means.insert(0, OURS, runs[runs["problem"].str.startswith(prefix)].groupby("problem")["error"].mean())
    return means


def _as_compared(means: pd.DataFrame) -> pd.DataFrame:
    """Return the means such that those which count as equal are equal."""
    return means.mask(means.abs() < SOLVED, SOLVED).map(lambda mean: float(f"{mean:.{_EQUAL_DIGITS}g}"))


def _to_records() -> pd.DataFrame:
    means, records = _means("cec2013-short", "cec2013"), quality.published(CEC_BUDGET, None)
    means = means.assign(record=records["mean"], holder=records["algorithm"])
    return means.assign(ratio=means[OURS].clip(SOLVED) / means["record"].clip(SOLVED))


def beside_records() -> str:
    """Tabulate our means on CEC'2013 beside those of cc-portfolio and the records."""
    rows = [
        [
            name.removeprefix("cec2013-"),
            *map(number, row[[OURS, EARLIER, "record"]]),
            row["holder"],
            quality.verdict(row["ratio"]),
        ]
        for name, row in _to_records().iterrows()
    ]
    return markdown_table(["function", OURS, EARLIER, "record", "held by", f"`{OURS}` is"], rows)


def beside_rivals(experiment: str, prefix: str) -> str:
    """Tabulate the means of both portfolios and of the best rival, and the mean ranks among all."""
    means = _means(experiment, prefix)
    compared, rivals = _as_compared(means), means.drop(columns=[OURS, EARLIER])
    rows = []
    for name, row in means.iterrows():
        shown = [OURS, EARLIER, rivals.loc[name].idxmin()]
        texts = [_bold_if(f"{row[each]:.5g}", compared.loc[name, each] == compared.loc[name].min()) for each in shown]
        rows.append([name.removeprefix(f"{prefix}-"), *texts, f"`{shown[-1]}`"])
    ranks = compared.rank(axis=1).mean()
    shown = [OURS, EARLIER, ranks[rivals.columns].idxmin()]
    rows.append([f"mean rank of {len(ranks)}", *(f"{ranks[each]:.2f}" for each in shown), f"`{shown[-1]}`"])
    return markdown_table(["mean", OURS, EARLIER, "the best rival", "which is"], rows)


def centre_bias() -> str:
    """Say how rotated Rastrigin goes with its optimum at the centre, and shifted."""
    medians = _runs("suites").groupby("problem")["error"].median()
    return (
        "On rotated Rastrigin at 100-D, the median of ten runs of 20,000 evaluations is "
        f"{medians['rastrigin-rotated:100']:.0f} with the optimum at the centre of the box, and "
        f"{medians['rastrigin-shifted-rotated:100']:.0f} with it shifted."
    )


# Other kinds of problem


def coco() -> str:
    """Tabulate the share of COCO's targets that were reached."""
    runs = _runs("bbob")
    parts = runs["problem"].str.extract(r"(?P<suite>.*)-f\d+:(?P<n>\d+)").astype({"n": int})
    runs = runs.join(parts).assign(
        instance=runs["seed"] + 1,
        is_test=runs["seed"] + 1 > _LAST_DEVELOPMENT_INSTANCE,
        reached=(runs["error"].to_numpy()[:, None] <= _COCO_TARGETS).mean(axis=1),
    )
    rows = []
    for (suite, is_test, n, budget), group in runs.groupby(["suite", "is_test", "n", "budget"]):
        instances = ", ".join(map(str, sorted(set(group["instance"]))))
        used_for = "test" if is_test else "development"
        rows.append([suite, n, instances, used_for, f"{budget // n:,}n", len(group), f"{group['reached'].mean():.1%}"])
    return markdown_table(["suite", "n", "instances", "used for", "evaluations", "runs", "targets reached"], rows)


def plain_sums() -> str:
    """Tabulate how many least-squares problems are solved as plain sums."""
    rows = []
    for suite, runs in _runs("sums").groupby("suite"):
        is_solved = runs["remaining"] <= _SUM_TOLERANCES[suite]
        solved = is_solved.groupby([runs["solver"], runs["seed"]]).sum().groupby("solver").mean()
        (peer,) = solved.index.drop(OURS)
        budget, tolerance = f"{runs['gradients'].iloc[0]}(n + 1)", f"{_SUM_TOLERANCES[suite]:.0e}"
        counts = runs["problem"].nunique(), f"{solved[OURS]:.1f}", f"{solved[peer]:.0f} by {peer}"
        rows.append([suite, budget, tolerance, *counts])
    return markdown_table(["problems", "evaluations", "tolerance", "of", f"`{OURS}` solves", "SciPy solves"], rows)


def flawed_values() -> str:
    """Tabulate the errors on blocks of ten whose values have a flaw, and how often the groups were right."""
    runs, rows = _runs("blocks"), []
    for n in (100, 1000):
        for flaw in FLAWS:
            row: list[object] = [f"{n:,}", flaw]
            for solver in (OURS, EARLIER):
                own = runs[(runs["problem"] == f"blocks-{flaw}:{n}") & (runs["solver"] == solver)]
                row.append(f"{own['error'].median():.1e} ({own['error'].max():.1e})")
                row.append(f"{own['right_groups'].sum()} of {len(own)}")
            rows.append(row)
    header = ["n", "values", f"`{OURS}`: median (worst)", "right groups", f"`{EARLIER}`", "right groups"]
    return markdown_table(header, rows)


def batches() -> str:
    """Tabulate the medians with full batches beside those of single points at half the budget, and the slots filled."""
    runs = _runs("batches")
    applied = runs[runs["problem"].str.startswith("applied")]
    medians = applied.pivot_table("error", "problem", "batch_size", "median")
    compared = _as_compared(medians)
    is_worse = compared.gt(compared[1], axis=0)
    rows = [
        [_short(name), *(f"{row[size]:.5g}" + " (worse)" * int(is_worse.loc[name, size]) for size in medians)]
        for name, row in medians.iterrows()
    ]
    least_filled = runs.groupby("batch_size")["filled"].min()
    rows.append(["slots filled, in the worst run", "", *(f"{least_filled[size]:.1%}" for size in BATCH_SIZES)])
    columns = [f"`batch_size={size}`, {APPLIED_BUDGET:,} evaluations" for size in BATCH_SIZES]
    return markdown_table(["median", f"`batch_size=1`, {APPLIED_BUDGET // 2:,} evaluations", *columns], rows)


def ablation() -> str:
    """Tabulate the problems on which leaving a component out is clearly worse, or clearly better."""
    errors = _runs("ablation").pivot_table("error", ["problem", "budget", "seed"], "without")
    rows = []
    for without in list(ABLATIONS)[1:]:
        pairs = errors[["nothing", without]].dropna()
        change = np.sign(pairs[without] - pairs["nothing"])
        medians = pairs.groupby("problem").median()
        row: list[object] = [without, len(medians)]
        for sign in (1, -1):
            seeds = (change == sign).groupby("problem").sum()
            clear = medians[seeds >= _CLEAR_MAJORITY].iterrows()
            texts = [f"{_short(name)} ({each['nothing']:.3g} → {each[without]:.3g})" for name, each in clear]
            row.append(", ".join(texts))
        rows.append(row)
    return markdown_table(["without, or with", "problems tried", "is worse on", "is better on"], rows)


def headline() -> str:
    """Sum up CEC 2011 and CEC'2013 for the README."""
    clauses = []
    for budget in REAL_BUDGETS:
        ranks = _real_ranks(budget).loc[list(REAL_TEST)].mean()
        peers = ranks.drop(OURS)
        next_best = f"the best of the others, {peers.idxmin()}, has {peers.min():.1f}"
        clauses.append(f"{ranks[OURS]:.1f} after {budget:,} evaluations ({next_best})")
    verdicts = _to_records()["ratio"].map(quality.verdict)
    better, level = (verdicts == "better").sum(), (verdicts == "level").sum()
    return (
        f"- On {len(REAL_TEST)} real problems that it was not developed on, beside five outside optimisers, its mean "
        f"rank is {' and '.join(clauses)}.\n"
        f"- On the {len(verdicts)} functions of CEC'2013, which it was developed on, its mean after {CEC_BUDGET:,} "
        f"evaluations is better than the best published one that we found on {better}, level on {level} and worse on "
        f"{len(verdicts) - better - level}."
    )


BLOCKS: Blocks = {
    "real ranks": real_ranks,
    "real losses": real_losses,
    "real medians": real_medians,
    "cec2013": beside_records,
    "cec2010": partial(beside_rivals, "cec2010-short", "cec2010"),
    "applied": partial(beside_rivals, "applied", "applied"),
    "centre bias": centre_bias,
    "coco": coco,
    "plain sums": plain_sums,
    "flawed values": flawed_values,
    "batches": batches,
    "ablation": ablation,
    "headline": headline,
}
