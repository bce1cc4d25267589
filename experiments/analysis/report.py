"""Build the report: one HTML file that holds everything, and each figure as a file of its own."""

import base64
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from experiments.analysis.figures.gallery import report_figures
from experiments.analysis.figures.picture import MissingGlyphWarning, render
from experiments.analysis.findings import Finding, findings
from experiments.analysis.statistics.cells import SETTING
from experiments.analysis.statistics.ordering import costs
from experiments.analysis.study import Study
from experiments.analysis.tables.comparisons import target_sheets
from experiments.analysis.tables.formats import as_html
from experiments.text import mathematics
from experiments.text.anonymity import anonymous, without_folders
from experiments.text.display_names import display_names
from experiments.text.wording import NO_FINITE_VALUE, counted, duration
from experiments.traces import HITS, LOG, TRACE

PROVENANCE = ["ccpso_version", "numpy_version", "python_version", "cpu_model"]
COLUMNS = [
    *("run_id", "seed", "evaluations", "optimal_value", "seconds", "finished_at"),
    *(*SETTING, *TRACE, *HITS, *PROVENANCE),
]
"""What a report needs to know of each run, besides its labels and its value."""
OPTIONAL_COLUMNS = ["value_at_best_x", "worker", *LOG]
"""The first two tell an infeasible run from one without any value, and name the hosts that no error may show."""
NO_FAILURES = pd.DataFrame(columns=["algorithm", "function", "dimension", "seed", "run_id", "error", "traceback"])
_FEWEST_CELLS_FOR_PROGRESS = 100
_MOST_EXAMPLES_OF_FAILURE = 3
_PIXELS_PER_INCH = 100


def build_report(
    study: Study, failures: pd.DataFrame, remarks: list[str], tell: Callable[[str], None]
) -> dict[str, bytes]:
    """Return the content of report.html and of each figure by file name.

    `tell` gets the warnings about the figures, and each step of a large report.
    """
    progress = tell if len(study.planned) >= _FEWEST_CELLS_FOR_PROGRESS else lambda step: None
    progress(f"Making the tables of {counted(len(study.planned), 'cell')}.")
    tables = [study.table(budget) for budget in study.budgets]
    sheets = [sheet for table in tables for sheet in study.sheets(table, published=True)]
    sheets += [*study.bias_sheets(), *target_sheets(study.shown(study.times_to_solve))]
    files, shown, font_warnings = _rendered_figures(study, tables[-1], progress)
    for warning in font_warnings:
        tell(warning)
    shown_cells = study.planned[["algorithm", "function"]].drop_duplicates()
    failures = failures.merge(shown_cells) if len(failures) else failures
    runs = study.runs.drop_duplicates("run_id")  # Cells with the same setting share their runs.
    without_value = _without_any_value(study.runs).assign(error=NO_FINITE_VALUE, traceback="")
    failures = study.shown(pd.concat([failures, without_value]) if len(failures) else without_value)
    template = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, finalize=_with_formulas
    )
    environment.filters["without_folders"] = without_folders
    remarks = [*study.unmatched(tables), *map(without_folders, remarks)]
    page = environment.from_string(template).render(
        name=study.experiment.name,
        as_html=as_html,
        findings=[*findings(study, tables[-1], len(failures)), *map(Finding, remarks)],
        sheets=sheets,
        figures=shown,
        failures=_failure_groups(failures, _hosts(runs)),
        runs=len(runs),
        computing=duration(runs["seconds"].sum()),
        period=[f"{moment:%Y-%m-%d %H:%M}" for moment in runs["finished_at"].agg(["min", "max"])] if len(runs) else [],
        machines=runs.groupby(PROVENANCE).size().reset_index().to_numpy().tolist(),
        shown_as={kind: display_names(study.planned[kind], study.rename) for kind in ("algorithm", "function")},
        settings=study.planned.drop_duplicates(["algorithm", "dimension"]).to_dict("records"),
        functions=study.planned.drop_duplicates("function").to_dict("records"),
    )
    return files | {"report.html": page.encode()}


def _with_formulas(value: object) -> object:
    """Return a text of the template as HTML, in which a display name's formulas are set as such."""
    return Markup(mathematics.as_html(value)) if type(value) is str else value


def _rendered_figures(
    study: Study, table: pd.DataFrame, progress: Callable[[str], None]
) -> tuple[dict[str, bytes], list[dict[str, Any]], list[str]]:
    """Return each figure's files by name, what the page shows of each figure, and the warnings of missing glyphs."""
    files: dict[str, bytes] = {}
    shown = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MissingGlyphWarning)
        for name, caption, figure in report_figures(study, table):
            progress(f"Drawing figures/{name}.")
            for kind in ("png", "pdf"):
                files[f"figures/{name}.{kind}"] = render(figure, kind)
                figure.set_layout_engine("none")  # Laying it out is half of the work, and once is enough.
            png = base64.b64encode(files[f"figures/{name}.png"]).decode()
            width = round(_PIXELS_PER_INCH * figure.get_figwidth())
            shown.append(
                {"name": name, "caption": caption, "alt": mathematics.plain(caption), "png": png, "width": width}
            )
    return files, shown, list(dict.fromkeys(str(warning.message) for warning in caught))


def _without_any_value(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs that found no finite value. An infeasible run has one, though its `best_value` is infinite."""
    values = runs["value_at_best_x"].fillna(runs["best_value"]) if "value_at_best_x" in runs else runs["best_value"]
    return runs[(costs(runs) == math.inf) & ~np.isfinite(values.to_numpy(np.float64))]


def _hosts(runs: pd.DataFrame) -> set[str]:
    """Return the machines' names, which folders of earlier versions have in the column `worker`."""
    workers = runs["worker"].dropna().unique() if "worker" in runs else ()
    return {worker.rpartition(":")[0] for worker in workers}


def _failure_groups(failures: pd.DataFrame, hosts: set[str]) -> list[dict[str, Any]]:
    """Return, for each cell, its count of failures and one example of each of its first few errors."""
    groups = []
    for cell, own in failures.groupby(["algorithm", "function", "dimension"], sort=False):
        examples = [
            example | {key: anonymous(example[key], hosts) for key in ("error", "traceback")}
            for example in own.drop_duplicates("error").head(_MOST_EXAMPLES_OF_FAILURE).to_dict("records")
        ]
        groups.append({"cell": cell, "count": len(own), "examples": examples})
    return groups
