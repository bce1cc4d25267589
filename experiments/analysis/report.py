"""One HTML file that holds everything, and its figures as files of their own."""

import base64
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from experiments.analysis.figures.overviews import TARGETS, plot_centre_bias, plot_critical_difference, plot_ecdf
from experiments.analysis.figures.panels import plot_convergence, plot_distributions
from experiments.analysis.figures.picture import Figure, render
from experiments.analysis.findings import findings
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.summary import table_of
from experiments.analysis.study import Study
from experiments.analysis.tables.formats import as_html
from experiments.analysis.tables.sheets import bias_sheets
from experiments.wording import NO_FINITE_VALUE, VARIOUS, in_dimensions

PROVENANCE = ["ccpso_version", "numpy_version", "python_version", "cpu_model"]
_PANELS = 20


def build_report(study: Study, failures: pd.DataFrame, remarks: list[str]) -> dict[str, bytes]:
    """The content of report.html and of each figure, by file name."""
    files: dict[str, bytes] = {}
    shown = []
    tables = [study.table(budget) for budget in study.budgets]
    for name, caption, figure in _figures(study, tables[-1]):
        files |= {f"figures/{name}.{kind}": render(figure, kind) for kind in ("png", "pdf")}
        png = base64.b64encode(files[f"figures/{name}.png"]).decode()
        shown.append({"name": name, "caption": caption, "png": png, "width": round(100 * figure.get_figwidth())})

    runs = study.runs.drop_duplicates("run_id")
    unsolved = study.runs[study.runs["best_value"] == math.inf]
    failures = pd.concat([failures, unsolved.assign(error=NO_FINITE_VALUE, traceback="")])
    template = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        name=study.experiment.name,
        as_html=as_html,
        findings=[*findings(study, tables[-1], len(failures)), *remarks],
        sheets=[sheet for table in tables for sheet in study.sheets(table, published=True)]
        + bias_sheets(study.bias, study.experiment.tolerance),
        figures=shown,
        failures=_failure_groups(failures),
        runs=len(runs),
        minutes=runs["seconds"].sum() / 60,
        period=[f"{moment:%Y-%m-%d %H:%M}" for moment in runs["finished_at"].agg(["min", "max"])] if len(runs) else [],
        machines=runs.groupby(PROVENANCE).size().reset_index().to_numpy().tolist(),
        settings=study.planned.drop_duplicates(["algorithm", "dimension"]).to_dict("records"),
        functions=study.planned.drop_duplicates("function").to_dict("records"),
    )
    return files | {"report.html": page.encode()}


def _figures(study: Study, table: pd.DataFrame) -> Iterator[tuple[str, str, Figure]]:
    order, ranks, bias = study.algorithms, mean_ranks(table), study.bias
    for n, runs in study.runs.groupby(table_of(study.runs), sort=False):
        functions, stem = list(runs["function"].unique()), "applied" if n == VARIOUS else f"{n}d"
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
        if n in ranks["dimension"].to_numpy():
            caption = (
                f"Mean ranks {in_dimensions(n)}. A bar joins algorithms that Nemenyi's test at 0.05 does not separate."
            )
            yield f"critical-difference-{stem}", caption, plot_critical_difference(ranks, n, algorithms=order)
        if n in bias["dimension"].to_numpy():
            caption = f"Centre bias {in_dimensions(n)}: a dot per function, and a stroke at the median."
            yield f"centre-bias-{stem}", caption, plot_centre_bias(bias, n, algorithms=order)


def _failure_groups(failures: pd.DataFrame) -> list[dict[str, Any]]:
    """For each cell, its count of failures and one example of each of its first few errors."""
    return [
        {"cell": cell, "count": len(part), "examples": part.drop_duplicates("error").head(3).to_dict("records")}
        for cell, part in failures.groupby(["algorithm", "function", "dimension"], sort=False)
    ]
