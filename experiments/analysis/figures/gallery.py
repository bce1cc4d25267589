"""The figures of a report, each with its caption."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from experiments.analysis.figures.canvas import AnyFigure
from experiments.analysis.figures.logs import plot_log
from experiments.analysis.figures.overviews import (
    TARGETS,
    plot_centre_bias,
    plot_critical_difference,
    plot_ecdf,
    plot_runtime_ecdf,
)
from experiments.analysis.figures.panels import plot_convergence, plot_distributions
from experiments.analysis.figures.trends import plot_scaling, plot_sweep
from experiments.analysis.statistics.cells import table_dimension
from experiments.analysis.statistics.ordering import violations
from experiments.analysis.statistics.ranks import friedman_can_be_significant, mean_ranks
from experiments.analysis.statistics.running import seconds_per_run
from experiments.analysis.statistics.settings import are_errors, tolerances
from experiments.analysis.statistics.sweeps import best_first, is_a_grid, sweeps_among
from experiments.analysis.study import Study
from experiments.analysis.tables.comparisons import machines
from experiments.analysis.tables.layout import dimension_key
from experiments.text.display_names import display_names
from experiments.text.wording import in_dimensions
from experiments.traces import HITS, has_hits, logged_names

_MOST_PANELS = 20
_MOST_CURVES = 16
_MOST_LOGGED_QUANTITIES = 8
_BEST_FEW = 8
"""How many are drawn of too many algorithms, or of too many settings of a function."""

NamedFigure = tuple[str, str, AnyFigure]
"""The stem of a figure's files, its caption, and the figure."""


def report_figures(study: Study, table: pd.DataFrame) -> Iterator[NamedFigure]:
    """Yield the study's figures, given its table at the full budget. Of a large sweep, most show only the best few."""
    algorithms, which_algorithms = _drawn_algorithms(study, table)
    functions, which_functions = _drawn_functions(table)
    look: dict[str, Any] = {"algorithms": algorithms, "rename": study.rename}
    runs = study.runs[study.runs["algorithm"].isin(algorithms) & study.runs["function"].isin(functions)]
    runs = runs.assign(tolerance=tolerances(runs, study.experiment.tolerance))
    ranks = mean_ranks(table)
    for dimension, all_runs in study.runs.groupby(table_dimension(study.runs), sort=False):
        stem = dimension_key(dimension)
        where = in_dimensions(dimension)
        drawn = runs[table_dimension(runs) == dimension]
        if len(drawn):
            yield from _noting(_run_figures(study, drawn, look, stem, where), which_algorithms, which_functions)
        yield from _sweep_figures(all_runs, look, functions, stem, where)
        yield from _noting(_table_figures(study, ranks, look, dimension), which_algorithms)
    yield from _noting(_scaling_figures(study, runs, look), which_algorithms, which_functions)


def _drawn_algorithms(study: Study, table: pd.DataFrame) -> tuple[list[str], str]:
    """Return the algorithms to draw, and a sentence if they are not all. The rivals of a large sweep stay."""
    if len(study.algorithms) <= _MOST_CURVES:
        return study.algorithms, ""
    swept = {label for settings in sweeps_among(study.algorithms).values() for label in settings}
    if len(study.algorithms) - len(swept) > _MOST_CURVES - _BEST_FEW:
        swept = set(study.algorithms)
    best = [label for label in best_first(table) if label in swept][:_BEST_FEW]
    drawn = [label for label in study.algorithms if label in best or label not in swept or label in study.pair]
    noun = "settings" if sweeps_among(best) else "algorithms"
    return (
        drawn,
        f"Of the {len(swept):,} {noun}, the best {len(best)} by mean rank are drawn; --algorithm chooses others.",
    )


def _drawn_functions(table: pd.DataFrame) -> tuple[list[str], str]:
    """Return the functions to draw, and a sentence if settings of a large sweep are left out."""
    left_out: set[str] = set()
    sentences = []
    for settings in sweeps_among(table["function"]).values():
        if len(settings) > _MOST_PANELS:
            left_out.update(best_first(table[table["function"].isin(settings)], "function")[_BEST_FEW:])
            sentences.append(
                f"Of a function's {len(settings):,} settings, the best {_BEST_FEW} by mean rank are drawn; "
                "--function chooses others."
            )
    return [name for name in table["function"].unique() if name not in left_out], " ".join(sentences)


def _noting(figures: Iterator[NamedFigure], *sentences: str) -> Iterator[NamedFigure]:
    for name, caption, figure in figures:
        yield name, " ".join(filter(None, (caption, *sentences))), figure


def _run_figures(
    study: Study, runs: pd.DataFrame, look: dict[str, Any], stem: str, where: str
) -> Iterator[NamedFigure]:
    """Yield the figures of one dimension's traces and final values."""
    tolerance = study.experiment.tolerance
    names = list(runs["function"].unique())
    for page, first in enumerate(range(0, len(names), _MOST_PANELS), 1):
        shown = runs[runs["function"].isin(names[first : first + _MOST_PANELS])]
        page_stem = stem if page == 1 else f"{stem}-{page}"
        caption = f"Convergence {where}: the median over the runs, and the band between the quartiles."
        if violations(shown).any():
            caption += " A run counts as the worst until it is feasible, so a curve starts once over half of them are."
        if shown["tolerance"].any():
            caption += f" Errors below the tolerance, {shown['tolerance'].max():g}, are drawn at it."
        yield f"convergence-{page_stem}", caption, plot_convergence(shown, tolerance=tolerance, **look)
        caption = f"Final values {where}: a dot per run, the median, and the box between the quartiles."
        if violations(shown).any():
            caption += " Infeasible runs count as the worst. They are crosses, farther out for a larger violation."
        yield f"distributions-{page_stem}", caption, plot_distributions(shown, **look)
        yield from _log_figures(shown, look, page_stem, where)
    caption = (
        f"Targets reached {where}, averaged over runs and functions. A function has {TARGETS} targets, "
        "log-spaced from the median first value to the best value of any run, or to the tolerance (1e-8 if unset)."
    )
    yield f"ecdf-{stem}", caption, plot_ecdf(runs, tolerance=tolerance, **look)
    errors = runs[are_errors(runs)]
    if len(errors):
        caption = f"Running times {where}, for the 51 errors from 100 to 1e-8, where the minimum is known."
        if not all(map(has_hits, errors[HITS[0]])):
            caption += " Those of runs in format 1 are upper bounds."
        yield f"runtime-ecdf-{stem}", caption, plot_runtime_ecdf(errors, **look)


def _log_figures(runs: pd.DataFrame, look: dict[str, Any], stem: str, where: str) -> Iterator[NamedFigure]:
    """Yield a figure for each of the first few logged quantities."""
    names = logged_names(runs)
    for number, name in enumerate(names[:_MOST_LOGGED_QUANTITIES], 1):
        caption = f"The logged {display_names([name], look['rename'])[name]} {where}: the median and the quartiles."
        if len(names) > number == _MOST_LOGGED_QUANTITIES:
            caption += f" `plot_log` draws the other {len(names) - number:,} quantities."
        is_plain = re.fullmatch("[a-z][a-z0-9_]{0,39}", name)  # Any other may not do in a file's name.
        yield f"log-{name if is_plain else number}-{stem}", caption, plot_log(runs, name, **look)


def _table_figures(study: Study, ranks: pd.DataFrame, look: dict[str, Any], dimension: int) -> Iterator[NamedFigure]:
    """Yield the figures of one dimension's mean ranks and centre bias."""
    stem = dimension_key(dimension)
    where = in_dimensions(dimension)
    ranks = ranks[ranks["dimension"] == dimension]
    drawn = ranks[ranks["algorithm"].isin(look["algorithms"])]
    if len(drawn):
        caption = f"Mean ranks {where}. A bar joins algorithms that Nemenyi's test at 0.05 does not separate."
        if _cannot_separate(ranks):
            caption += " There are too few functions for it to separate any."
        yield f"critical-difference-{stem}", caption, plot_critical_difference(drawn, dimension, **look)
    bias = study.bias[(study.bias["dimension"] == dimension) & study.bias["algorithm"].isin(look["algorithms"])]
    if len(bias):
        caption = f"Centre bias {where}: a dot per function, and a stroke at the median."
        yield f"centre-bias-{stem}", caption, plot_centre_bias(bias, dimension, **look)


def _cannot_separate(ranks: pd.DataFrame) -> bool:
    """Whether no order of these algorithms on this many functions would be significant."""
    first = ranks.iloc[0]
    widest_gap = len(ranks) - 1
    return first["critical_difference"] >= widest_gap or not friedman_can_be_significant(first["functions"], len(ranks))


def _sweep_figures(
    runs: pd.DataFrame, look: dict[str, Any], functions: list[str], stem: str, where: str
) -> Iterator[NamedFigure]:
    """Yield a figure of all the settings of each sweep, with the functions or algorithms that are drawn."""
    of_algorithms = sweeps_among(runs["algorithm"].unique())
    present = set(runs["function"].unique())
    first_functions = [name for name in functions if name in present][:_MOST_PANELS]
    for number, (name, settings) in enumerate((of_algorithms | sweeps_among(runs["function"].unique())).items(), 1):
        if not is_a_grid(settings):
            continue
        parameter_count = len(next(iter(settings.values())))
        if name in of_algorithms:
            shown = runs[runs["function"].isin(first_functions)]
        else:
            shown = runs[runs["algorithm"].isin(look["algorithms"])]
        if parameter_count > 2 or name not in sweeps_among([*shown["algorithm"].unique(), *shown["function"].unique()]):
            continue
        how = "with the quartiles" if parameter_count == 1 else "shaded by rank; the best is framed"
        caption = f"The sweep of {display_names([name], look['rename'])[name]} {where}: median final values, {how}."
        yield f"sweep-{number}-{stem}", caption, plot_sweep(shown, sweep=name, **look)


def _scaling_figures(study: Study, runs: pd.DataFrame, look: dict[str, Any]) -> Iterator[NamedFigure]:
    dimension_counts = runs.groupby("function", sort=False)["dimension"].nunique()
    runs = runs[runs["function"].isin(dimension_counts[dimension_counts > 1].index[:_MOST_PANELS])]
    if not len(runs):
        return
    caption = "Final values against the dimension: the median and the quartiles."
    if runs["budget"].nunique() > 1:
        caption += " The budget varies with it."
    yield "scaling", caption, plot_scaling(runs, **look)
    caption = f"Seconds per run against the dimension. {machines(seconds_per_run(runs))}"
    yield "scaling-seconds", caption, plot_scaling(runs, of="seconds", **look)
    solved = runs[runs["function"].isin(study.times_to_solve["function"])]
    if len(solved):
        target = study.times_to_solve.attrs["target"]
        caption = f"Expected running time to {target:g} against the dimension, where any run got there."
        yield "scaling-runtime", caption, plot_scaling(solved, target=target, **look)
