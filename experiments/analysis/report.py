"""Build the report: one HTML file that holds everything, and each figure as a file of its own."""

import base64
import math
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from experiments import functions
from experiments.analysis.figures.canvas import AnyFigure
from experiments.analysis.figures.overviews import (
    TARGETS,
    plot_centre_bias,
    plot_critical_difference,
    plot_ecdf,
    plot_runtime_ecdf,
)
from experiments.analysis.figures.panels import plot_convergence, plot_distributions
from experiments.analysis.figures.picture import MissingGlyphWarning, render
from experiments.analysis.figures.trends import plot_scaling, plot_sweep
from experiments.analysis.findings import Finding, findings
from experiments.analysis.naming import display_names
from experiments.analysis.statistics.cells import SETTING, SOLVED, table_dimension
from experiments.analysis.statistics.ordering import Sample, costs, is_maximised, violations
from experiments.analysis.statistics.ranks import friedman_can_be_significant, mean_ranks
from experiments.analysis.statistics.running import running_times, seconds_per_run
from experiments.analysis.statistics.sweeps import sweeps_among
from experiments.analysis.study import Study
from experiments.analysis.tables.comparisons import machines, target_sheets
from experiments.analysis.tables.formats import as_html
from experiments.analysis.tables.layout import dimension_key
from experiments.traces import HITS, TRACE, has_hits
from experiments.wording import NO_FINITE_VALUE, duration, in_dimensions

PROVENANCE = ["ccpso_version", "numpy_version", "python_version", "cpu_model"]
COLUMNS = [
    *("run_id", "seed", "evaluations", "optimal_value", "seconds", "finished_at"),
    *(*SETTING, *TRACE, *HITS, *PROVENANCE),
]
"""What a report needs to know of each run, besides its labels and its value."""
NO_FAILURES = pd.DataFrame(columns=["algorithm", "function", "dimension", "seed", "run_id", "error", "traceback"])
_MOST_PANELS = 20
_MOST_EXAMPLES_OF_FAILURE = 3
_PIXELS_PER_INCH = 100

_NamedFigure = tuple[str, str, AnyFigure]
"""The stem of a figure's files, its caption, and the figure."""


def build_report(study: Study, failures: pd.DataFrame, remarks: list[str]) -> tuple[dict[str, bytes], list[str]]:
    """Return the content of report.html and of each figure by file name, and the warnings about the figures."""
    tables = [study.table(budget) for budget in study.budgets]
    files, shown, font_warnings = _rendered_figures(study, tables[-1])
    shown_cells = study.planned[["algorithm", "function"]].drop_duplicates()
    failures = failures.merge(shown_cells) if len(failures) else failures
    runs = study.runs.drop_duplicates("run_id")  # Cells with the same setting share their runs.
    without_value = study.runs[costs(study.runs) == math.inf]
    without_value = without_value.assign(error=NO_FINITE_VALUE, traceback="")
    failures = study.shown(pd.concat([failures, without_value]) if len(failures) else without_value)
    template = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        name=study.experiment.name,
        as_html=as_html,
        findings=[*findings(study, tables[-1], len(failures)), *map(Finding, [*study.unmatched(tables), *remarks])],
        sheets=[sheet for table in tables for sheet in study.sheets(table, published=True)]
        + study.bias_sheets()
        + target_sheets(study.shown(_times_to_solve(study))),
        figures=shown,
        failures=_failure_groups(failures),
        runs=len(runs),
        computing=duration(runs["seconds"].sum()),
        period=[f"{moment:%Y-%m-%d %H:%M}" for moment in runs["finished_at"].agg(["min", "max"])] if len(runs) else [],
        machines=runs.groupby(PROVENANCE).size().reset_index().to_numpy().tolist(),
        shown_as={kind: display_names(study.planned[kind], study.choices.rename) for kind in ("algorithm", "function")},
        settings=study.planned.drop_duplicates(["algorithm", "dimension"]).to_dict("records"),
        functions=study.planned.drop_duplicates("function").to_dict("records"),
    )
    return files | {"report.html": page.encode()}, font_warnings


def _rendered_figures(study: Study, table: pd.DataFrame) -> tuple[dict[str, bytes], list[dict[str, Any]], list[str]]:
    """Return each figure's files by name, what the page shows of each figure, and the warnings of missing glyphs."""
    files: dict[str, bytes] = {}
    shown = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MissingGlyphWarning)
        for name, caption, figure in chain(_figures_by_dimension(study, table), _scaling_figures(study)):
            for kind in ("png", "pdf"):
                files[f"figures/{name}.{kind}"] = render(figure, kind)
                figure.set_layout_engine("none")  # Laying it out is half of the work, and once is enough.
            png = base64.b64encode(files[f"figures/{name}.png"]).decode()
            width = round(_PIXELS_PER_INCH * figure.get_figwidth())
            shown.append({"name": name, "caption": caption, "png": png, "width": width})
    return files, shown, list(dict.fromkeys(str(warning.message) for warning in caught))


def _look(study: Study) -> dict[str, Any]:
    """Return the keywords that give every figure of a study the same colours and names."""
    return {"algorithms": study.algorithms, "rename": study.choices.rename}


def _figures_by_dimension(study: Study, table: pd.DataFrame) -> Iterator[_NamedFigure]:
    look = _look(study)
    ranks = mean_ranks(table)
    for dimension, runs in study.runs.groupby(table_dimension(study.runs), sort=False):
        stem = dimension_key(dimension)
        where = in_dimensions(dimension)
        yield from _panel_figures(runs, look, stem, where, study.experiment.tolerance)
        yield from _ecdf_figures(runs, look, stem, where, study.experiment.tolerance)
        yield from _sweep_figures(runs, look, stem, where)
        if dimension in ranks["dimension"].to_numpy():
            caption = f"Mean ranks {where}. A bar joins algorithms that Nemenyi's test at 0.05 does not separate."
            if _cannot_separate(ranks[ranks["dimension"] == dimension]):
                caption += " There are too few functions for it to separate any."
            yield f"critical-difference-{stem}", caption, plot_critical_difference(ranks, dimension, **look)
        if dimension in study.bias["dimension"].to_numpy():
            caption = f"Centre bias {where}: a dot per function, and a stroke at the median."
            yield f"centre-bias-{stem}", caption, plot_centre_bias(study.bias, dimension, **look)


def _cannot_separate(ranks: pd.DataFrame) -> bool:
    """Whether no order of these algorithms on this many functions would be significant."""
    first = ranks.iloc[0]
    widest_gap = len(ranks) - 1
    return first["critical_difference"] >= widest_gap or not friedman_can_be_significant(first["functions"], len(ranks))


def _panel_figures(
    runs: pd.DataFrame, look: dict[str, Any], stem: str, where: str, tolerance: float | None
) -> Iterator[_NamedFigure]:
    names = list(runs["function"].unique())
    for page, first in enumerate(range(0, len(names), _MOST_PANELS), 1):
        shown = runs[runs["function"].isin(names[first : first + _MOST_PANELS])]
        page_stem = stem if page == 1 else f"{stem}-{page}"
        caption = f"Convergence {where}: the median over the runs, and the band between the quartiles."
        if violations(shown).any():
            caption += " A run counts as the worst until it is feasible, so a curve starts once over half of them are."
        if tolerance:
            caption += f" Errors below the tolerance, {tolerance:g}, are drawn at it."
        yield f"convergence-{page_stem}", caption, plot_convergence(shown, tolerance=tolerance, **look)
        caption = f"Final values {where}: a dot per run, the median, and the box between the quartiles."
        if violations(shown).any():
            caption += " Infeasible runs count as the worst. They are crosses, farther out for a larger violation."
        yield f"distributions-{page_stem}", caption, plot_distributions(shown, **look)


def _ecdf_figures(
    runs: pd.DataFrame, look: dict[str, Any], stem: str, where: str, tolerance: float | None
) -> Iterator[_NamedFigure]:
    caption = (
        f"Targets reached {where}, averaged over runs and functions. A function has {TARGETS} targets, "
        "log-spaced from the median first value to the best value of any run, or to the tolerance (1e-8 if unset)."
    )
    yield f"ecdf-{stem}", caption, plot_ecdf(runs, tolerance=tolerance, **look)
    errors = _with_known_minimum(runs)
    if len(errors):
        caption = f"Running times {where}, for the 51 errors from 100 to 1e-8, where the minimum is known."
        if not all(map(has_hits, errors[HITS[0]])):
            caption += " Those of runs in format 1 are upper bounds."
        yield f"runtime-ecdf-{stem}", caption, plot_runtime_ecdf(errors, **look)


def _sweep_figures(runs: pd.DataFrame, look: dict[str, Any], stem: str, where: str) -> Iterator[_NamedFigure]:
    sweeps = sweeps_among(runs["algorithm"].unique()) | sweeps_among(runs["function"].unique())
    first_functions = runs["function"].unique()[:_MOST_PANELS]
    for number, (name, settings) in enumerate(sweeps.items(), 1):
        parameter_count = len(next(iter(settings.values())))
        if parameter_count > 2:
            continue
        how = "with the quartiles" if parameter_count == 1 else "shaded by rank; the best is framed"
        shown = runs[runs["function"].isin([*first_functions, *settings])]
        caption = f"The sweep of {display_names([name], look['rename'])[name]} {where}: median final values, {how}."
        yield f"sweep-{number}-{stem}", caption, plot_sweep(shown, sweep=name, **look)


def _scaling_figures(study: Study) -> Iterator[_NamedFigure]:
    look = _look(study)
    dimension_counts = study.runs.groupby("function", sort=False)["dimension"].nunique()
    scaled_functions = dimension_counts[dimension_counts > 1].index[:_MOST_PANELS]
    runs = study.runs[study.runs["function"].isin(scaled_functions)]
    if not len(runs):
        return
    caption = "Final values against the dimension: the median and the quartiles."
    if runs["budget"].nunique() > 1:
        caption += " The budget varies with it."
    yield "scaling", caption, plot_scaling(runs, **look)
    caption = f"Seconds per run against the dimension. {machines(seconds_per_run(runs))}"
    yield "scaling-seconds", caption, plot_scaling(runs, of="seconds", **look)
    times = _times_to_solve(study)
    solved = runs[runs["function"].isin(times["function"])]
    if len(solved):
        target = times.attrs["target"]
        caption = f"Expected running time to {target:g} against the dimension, where any run got there."
        yield "scaling-runtime", caption, plot_scaling(solved, target=target, **look)


def _with_known_minimum(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs whose values are errors: the function has an optimal value, or its minimum is 0."""
    if not len(runs):
        return runs
    names = runs["function_source"].str.rpartition("@")[0]
    return runs[runs["optimal_value"].notna() | (names.isin(functions.REACHING_ZERO) & ~is_maximised(runs))]


def _times_to_solve(study: Study) -> pd.DataFrame:
    """Return the running times to the tolerance, on the functions where some run reached it."""
    runs = _with_known_minimum(study.runs)
    target = study.experiment.tolerance or SOLVED
    best_on_problem = (
        runs.assign(cost=Sample.of(runs).costs).groupby(["function", "dimension"])["cost"].transform("min")
    )
    return running_times(runs[best_on_problem <= target], target)


def _failure_groups(failures: pd.DataFrame) -> list[dict[str, Any]]:
    """Return, for each cell, its count of failures and one example of each of its first few errors."""
    groups = []
    for cell, own in failures.groupby(["algorithm", "function", "dimension"], sort=False):
        examples = own.drop_duplicates("error").head(_MOST_EXAMPLES_OF_FAILURE)
        groups.append({"cell": cell, "count": len(own), "examples": examples.to_dict("records")})
    return groups
