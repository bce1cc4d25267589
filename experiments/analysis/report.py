"""One HTML file that holds everything, and its figures as files of their own."""

import base64
import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from experiments import functions
from experiments.analysis.figures.overviews import (
    TARGETS,
    plot_centre_bias,
    plot_critical_difference,
    plot_ecdf,
    plot_runtime_ecdf,
)
from experiments.analysis.figures.panels import plot_convergence, plot_distributions
from experiments.analysis.figures.picture import Figure, render
from experiments.analysis.figures.trends import plot_scaling, plot_sweep
from experiments.analysis.findings import findings
from experiments.analysis.statistics.cells import SOLVED, table_of
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.running import running_times, seconds_per_run
from experiments.analysis.statistics.sweeps import sweeps_among
from experiments.analysis.study import Study
from experiments.analysis.tables.comparisons import bias_sheets, machines, target_sheets
from experiments.analysis.tables.formats import as_html
from experiments.traces import HITS, has_hits
from experiments.wording import MIXED_DIMENSIONS, NO_FINITE_VALUE, duration, in_dimensions

PROVENANCE = ["ccpso_version", "numpy_version", "python_version", "cpu_model"]
_PANELS = 20


def build_report(study: Study, failures: pd.DataFrame, remarks: list[str]) -> dict[str, bytes]:
    """The content of report.html and of each figure, by file name."""
    files: dict[str, bytes] = {}
    shown = []
    tables = [study.table(budget) for budget in study.budgets]
    for name, caption, figure in chain(_figures(study, tables[-1]), _trends(study)):
        for kind in ("png", "pdf"):
            files[f"figures/{name}.{kind}"] = render(figure, kind)
            figure.set_layout_engine("none")  # Laying it out is half of the work, and once is enough.
        png = base64.b64encode(files[f"figures/{name}.png"]).decode()
        shown.append({"name": name, "caption": caption, "png": png, "width": round(100 * figure.get_figwidth())})

    shown_cells = study.planned[["algorithm", "function"]].drop_duplicates()
    failures = failures.merge(shown_cells)
    runs = study.runs.drop_duplicates("run_id")
    unsolved = study.runs[study.runs["best_value"] == math.inf]
    failures = pd.concat([failures, unsolved.assign(error=NO_FINITE_VALUE, traceback="")])
    template = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        name=study.experiment.name,
        as_html=as_html,
        findings=[*findings(study, tables[-1], len(failures)), *study.unmatched(tables), *remarks],
        sheets=[sheet for table in tables for sheet in study.sheets(table, published=True)]
        + bias_sheets(study.bias, study.experiment.tolerance)
        + target_sheets(_solved(study)),
        figures=shown,
        failures=_failure_groups(failures),
        runs=len(runs),
        computing=duration(runs["seconds"].sum()),
        period=[f"{moment:%Y-%m-%d %H:%M}" for moment in runs["finished_at"].agg(["min", "max"])] if len(runs) else [],
        machines=runs.groupby(PROVENANCE).size().reset_index().to_numpy().tolist(),
        settings=study.planned.drop_duplicates(["algorithm", "dimension"]).to_dict("records"),
        functions=study.planned.drop_duplicates("function").to_dict("records"),
    )
    return files | {"report.html": page.encode()}


def _figures(study: Study, table: pd.DataFrame) -> Iterator[tuple[str, str, Figure]]:
    order, ranks, bias = study.algorithms, mean_ranks(table), study.bias
    for n, runs in study.runs.groupby(table_of(study.runs), sort=False):
        functions, stem = list(runs["function"].unique()), "applied" if n == MIXED_DIMENSIONS else f"{n}d"
        for page, first in enumerate(range(0, len(functions), _PANELS), 1):
            some, more = runs[runs["function"].isin(functions[first : first + _PANELS])], f"-{page}" * (page > 1)
            caption = f"Convergence {in_dimensions(n)}: the median over the runs, and the band between the quartiles."
            yield f"convergence-{stem}{more}", caption, plot_convergence(some, algorithms=order)
            caption = f"Final values {in_dimensions(n)}: a dot per run, the median, and the box between the quartiles."
            yield f"distributions-{stem}{more}", caption, plot_distributions(some, algorithms=order)
        caption = (
            f"Targets reached {in_dimensions(n)}, averaged over runs and functions. A function has {TARGETS} targets, "
            "log-spaced from the median first value to the best value of any run, or to the tolerance (1e-8 if unset)."
        )
        yield f"ecdf-{stem}", caption, plot_ecdf(runs, tolerance=study.experiment.tolerance, algorithms=order)
        if len(errors := _with_known_minimum(runs)):
            caption = (
                f"Running times {in_dimensions(n)}, for the 51 errors from 100 to 1e-8, where the minimum is known."
            )
            caption += " Those of runs in format 1 are upper bounds." * (not all(map(has_hits, errors[HITS[0]])))
            yield f"runtime-ecdf-{stem}", caption, plot_runtime_ecdf(errors, algorithms=order)
        found = (each for kind in ("algorithm", "function") for each in sweeps_among(runs[kind].unique()).items())
        for place, (name, settings) in enumerate(dict(found).items(), 1):
            if (count := len(next(iter(settings.values())))) <= 2:
                how = "with the quartiles" if count == 1 else "shaded by rank; the best is framed"
                some = runs[runs["function"].isin([*functions[:_PANELS], *settings])]
                caption = f"The sweep of {name} {in_dimensions(n)}: median final values, {how}."
                yield f"sweep-{place}-{stem}", caption, plot_sweep(some, sweep=name, algorithms=order)
        if n in ranks["dimension"].to_numpy():
            caption = (
                f"Mean ranks {in_dimensions(n)}. A bar joins algorithms that Nemenyi's test at 0.05 does not separate."
            )
            yield f"critical-difference-{stem}", caption, plot_critical_difference(ranks, n, algorithms=order)
        if n in bias["dimension"].to_numpy():
            caption = f"Centre bias {in_dimensions(n)}: a dot per function, and a stroke at the median."
            yield f"centre-bias-{stem}", caption, plot_centre_bias(bias, n, algorithms=order)


def _trends(study: Study) -> Iterator[tuple[str, str, Figure]]:
    dimensions = study.runs.groupby("function", sort=False)["dimension"].nunique()
    runs, order = study.runs[study.runs["function"].isin(dimensions[dimensions > 1].index[:_PANELS])], study.algorithms
    if not len(runs):
        return
    caption = "Final values against the dimension: the median and the quartiles."
    caption += " The budget varies with it." * (runs["budget"].nunique() > 1)
    yield "scaling", caption, plot_scaling(runs, algorithms=order)
    caption = f"Seconds per run against the dimension. {machines(seconds_per_run(runs))}"
    yield "scaling-seconds", caption, plot_scaling(runs, of="seconds", algorithms=order)
    if len(solved := runs[runs["function"].isin((times := _solved(study))["function"])]):
        caption = f"Expected running time to {times.attrs['target']:g} against the dimension, where any run got there."
        yield "scaling-runtime", caption, plot_scaling(solved, target=times.attrs["target"], algorithms=order)


def _with_known_minimum(runs: pd.DataFrame) -> pd.DataFrame:
    names = runs["function_source"].str.rpartition("@")[0] if len(runs) else runs["function_source"]
    return runs[runs["optimal_value"].notna() | names.isin(functions.REACHING_ZERO)]


def _solved(study: Study) -> pd.DataFrame:
    """Running times to the tolerance, on the functions where some run reached it."""
    runs, target = _with_known_minimum(study.runs), study.experiment.tolerance or SOLVED
    return running_times(runs[runs.groupby(["function", "dimension"])["best_value"].transform("min") <= target], target)


def _failure_groups(failures: pd.DataFrame) -> list[dict[str, Any]]:
    """For each cell, its count of failures and one example of each of its first few errors."""
    return [
        {"cell": cell, "count": len(part), "examples": part.drop_duplicates("error").head(3).to_dict("records")}
        for cell, part in failures.groupby(["algorithm", "function", "dimension"], sort=False)
    ]
