"""`ccpso table` and `ccpso report`: read what each needs from a results folder, and print or write the outcome."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from rich.console import Console

from algorithms.names import choose
from experiments import errors
from experiments.analysis import caveats
from experiments.analysis.statistics import agreement, running, summary
from experiments.analysis.statistics.cells import CELL, SETTING, table_dimension
from experiments.analysis.statistics.ordering import has_infeasible_runs
from experiments.analysis.statistics.quoting import unstated_settings
from experiments.analysis.statistics.sweeps import with_parameters
from experiments.analysis.study import Choices, Study, Words
from experiments.analysis.tables import comparisons, formats
from experiments.analysis.tables.latex import as_latex
from experiments.analysis.tables.layout import Sheet
from experiments.analysis.tables.notes import luck_notes, too_few_runs_notes
from experiments.definition.quantities import read_count_or_formula
from experiments.published.quoted import read_quoted
from experiments.text import mathematics
from experiments.text.display_names import Rename
from experiments.traces import HITS, TRACE
from runner import progress
from runner.storage.results import read_failures, read_runs
from runner.storage.store import Store

PathLike = str | os.PathLike[str]
Runs: TypeAlias = PathLike | pd.DataFrame
"""A results folder, or a DataFrame of runs."""


def tell(message: str) -> None:
    """Print a message that may have display names in it."""
    progress.tell(mathematics.plain(message))


class Tables(str):
    """The text that `table` returns. A notebook shows it as HTML, unless another format was asked for."""

    sheets: Sequence[Sheet] = ()

    def _repr_html_(self) -> str | None:
        return "\n".join(map(formats.as_html, self.sheets)) or None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def table(
    folder: Runs,
    *,
    format: str = "text",
    algorithm: Words = None,
    function: Words = None,
    statistic: str = "mean",
    compare: Sequence[str] | None = None,
    test: str | None = None,
    correction: str | None = None,
    rename: Rename = None,
    label: str | None = None,
    at: float | str | None = None,
    published: bool = False,
    beside: PathLike | None = None,
    target: float | None = None,
    time: bool = False,
) -> str:
    """Return what `ccpso table` prints. Options are keywords; `algorithm` and `function` may also be lists.

    Args:
        folder: a results folder, or a DataFrame of runs, such as some rows of `load_results`.
        test: by default the experiment's, and otherwise the rank-sum test.
        correction: Holm's correction over each "row", the "table" or "none"; by default the experiment's, or "row".
        rename: display names by label, such as {"ccpso-rg": "CCPSO-RG"}, besides the experiment's own.
        at: a number of evaluations, or a formula such as "50*D".
        label: starts each table's LaTeX label, in place of the experiment's name.
    """
    with errors.at("--format"):
        format = choose(format, ("text", "markdown", "csv", "latex"), "format")
    with errors.at("--at"):
        evaluations = None if at is None else read_count_or_formula(at)
    shows_times = target is not None or time
    options = {"--target": target is not None, "--time": time, "--at": at, "--published": published, "--beside": beside}
    given = [name for name, value in options.items() if value]
    if shows_times and len(given) > 1:
        raise errors.InputError(f"{given[0]} makes a table of its own, and does not go with {given[1]}")

    needed = list(SETTING) if published else []
    if target is not None:
        needed += [*TRACE, "evaluations"]
    elif time:
        needed += ["seconds", "cpu_model"]
    elif evaluations is not None:
        needed += [*TRACE, "evaluations", "budget"]
    choices = Choices(algorithm, function, statistic, test, compare, _read_beside(beside), rename, correction)
    if isinstance(folder, pd.DataFrame):
        study = Study.of_runs(folder, choices, needed)
    else:
        store = Store(folder, tell)
        experiment = store.experiment()
        columns = [*caveats.COLUMNS, *needed]
        if target is not None:
            columns += HITS
        if experiment.tables_at and format != "csv" and not shows_times:
            columns += TRACE
        runs = read_runs(store, experiment, columns)
        study = Study(experiment, runs, choices)
        for remark in (*left_out_remarks(runs), *study.unused_names()):
            tell(remark)
    if shows_times:
        _tell_if_unfinished(study)

    if format == "csv":
        rows = _time_rows(study, target) if shows_times else _result_rows(study, evaluations, published)
        return Tables(formats.as_csv(rows))
    sheets = _time_sheets(study, target) if shows_times else _result_sheets(study, evaluations, published)
    text = Tables("\n\n".join(_written(sheet, format, label or study.experiment.name) for sheet in sheets) + "\n")
    if format == "text":
        text.sheets = sheets
    return text


def report(
    folder: Runs,
    *,
    out: PathLike | None = None,
    algorithm: Words = None,
    function: Words = None,
    statistic: str = "mean",
    compare: Sequence[str] | None = None,
    test: str | None = None,
    correction: str | None = None,
    rename: Rename = None,
    beside: PathLike | None = None,
) -> Path | str:
    """Write report.html and figures/, as `ccpso report` does, and return where the report is.

    Args:
        folder: a results folder, or a DataFrame of runs, such as some rows of `load_results`.
        out: the folder to write into; by default the results folder. A DataFrame needs it.
    """
    # Only this command needs Matplotlib.
    from experiments.analysis.report import COLUMNS, NO_FAILURES, OPTIONAL_COLUMNS, build_report

    choices = Choices(algorithm, function, statistic, test, compare, _read_beside(beside), rename, correction)
    if isinstance(folder, pd.DataFrame):
        if out is None:
            raise errors.InputError('the report of a DataFrame needs a folder to go into, such as out="my-report"')
        study = Study.of_runs(folder, choices, COLUMNS)
        return _write_report(build_report(study, NO_FAILURES, [], tell), Store(out, tell))
    store = Store(folder, tell)
    experiment = store.experiment()
    runs = read_runs(store, experiment, [*caveats.COLUMNS, *COLUMNS, *OPTIONAL_COLUMNS])
    study = Study(experiment, runs, choices)
    for remark in study.unused_names():
        tell(remark)
    remarks = left_out_remarks(runs) + [f"{name} is damaged and left out." for name in store.damaged]
    files = build_report(study, read_failures(store, experiment, runs), remarks, tell)
    return _write_report(files, store if out is None else Store(out, tell))


def _write_report(files: dict[str, bytes], store: Store) -> Path | str:
    with store.accessing("write to"):
        for name, content in files.items():
            store.folder.write(name, content)
        visible = [name for name in store.folder.names_in("figures") if not name.startswith(".")]
    older = [name for name in visible if f"figures/{name}" not in files]
    if older:  # They may be in someone's manuscript, so they are not deleted.
        tell(f"In {store.folder}/figures from before, and no part of this report: {', '.join(older)}.")
    location = f"{store.folder}/report.html"
    return location if store.folder.is_remote else Path(location)


def show(text: str) -> None:
    """Print what `table` returned. On a terminal, tables are fitted to its width."""
    console = Console()
    if not (isinstance(text, Tables) and text.sheets and console.is_terminal):
        print(text, end="")
        return
    for number, sheet in enumerate(text.sheets):
        if number:
            print()
        console.print(formats.as_text(sheet, console.width), soft_wrap=True)


def left_out_remarks(runs: pd.DataFrame) -> list[str]:
    """Return a sentence on the stored runs that `read_runs` has left out, if there are any."""
    count = runs.attrs["left_out"]
    if not count:
        return []
    return [
        f"Left out: {count:,} runs in the folder that are no part of the latest experiment "
        "(other cells or seeds, or another budget, parameters or code). They stay stored."
    ]


def _read_beside(file: PathLike | None) -> pd.DataFrame | None:
    return None if file is None else read_quoted(file, tell)


def _written(sheet: Sheet, format: str, label: str) -> str:
    if format == "markdown":
        return formats.as_markdown(sheet)
    if format == "latex":
        return as_latex(sheet, label)
    return formats.as_text(sheet).plain


def _result_rows(study: Study, evaluations: int | str | None, published: bool) -> pd.DataFrame:
    """Return the rows of a CSV table. It has no caption, so what a caption would say is told instead."""
    table = study.table(evaluations)
    _tell_what_lacks_a_match(study, [table], published)
    unfinished = (table["runs"] < table["planned"]).sum()
    if unfinished:
        tell(f"Unfinished cells, which are not tested: {unfinished:,}.")
    if table.attrs["remark"]:
        tell(table.attrs["remark"])
    for remark in (*study.seeds_left_out(study.runs), *luck_notes(study.shown(table))):
        tell(remark)
    by_dimension = table.groupby(table_dimension(table), sort=False)
    for remark in dict.fromkeys(note for _, cells in by_dimension for note in too_few_runs_notes(cells, study.test)):
        tell(remark)
    columns = list(summary.COLUMNS)
    if published:
        table = agreement.beside_published(table)
        columns += agreement.COLUMNS
    if table.attrs["statistic"] == "median":
        columns += ["q1", "q3"]
    columns += [name for name in summary.OPTIONAL_COLUMNS if name in table]
    if has_infeasible_runs(table).any():
        tell("Some runs are infeasible. The statistics are of the feasible_runs alone, and tests put the others last.")
    table = study.shown(study.with_quoted(table))
    if "quoted" in table:
        columns.append("quoted")
    for remark in (*caveats.caveats(study.shown(study.runs)), *unstated_settings(table)):
        tell(remark)
    return with_parameters(_with_whole_counts(table[columns]))


def _with_whole_counts(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with counts that print as 5 and not 5.0, also where some are missing."""
    return rows.astype({name: "Int64" for name in ("runs", "feasible_runs") if name in rows})


def _result_sheets(study: Study, evaluations: int | str | None, published: bool) -> list[Sheet]:
    budgets = study.budgets if evaluations is None else [evaluations]
    tables = [study.table(budget) for budget in budgets]
    _tell_what_lacks_a_match(study, tables, published)
    sheets = [sheet for table in tables for sheet in study.sheets(table, published=published)]
    if evaluations is None:
        sheets += study.bias_sheets()
    return sheets


def _time_rows(study: Study, target: float | None) -> pd.DataFrame:
    """Return CSV rows of the running times to the target, or without one, of the seconds per run."""
    if target is None:
        seconds = running.seconds_per_run(study.runs)
        if len(seconds):
            tell(comparisons.machines(seconds))
        return study.shown(seconds)[list(seconds)]
    times = running.running_times(study.runs, float(target), planned=study.planned)
    if not times["is_exact"].all():
        tell(comparisons.UPPER_BOUNDS)
    optional = [name for name in summary.OPTIONAL_COLUMNS if name in times]
    return _with_whole_counts(study.shown(times)[[*CELL, "runs", "successes", "ert", *optional]])


def _time_sheets(study: Study, target: float | None) -> list[Sheet]:
    if target is None:
        return comparisons.time_sheets(study.shown(running.seconds_per_run(study.runs)))
    return comparisons.target_sheets(
        study.shown(running.running_times(study.runs, float(target), planned=study.planned))
    )


def _tell_if_unfinished(study: Study) -> None:
    planned = study.planned["planned"].sum()
    if len(study.runs) < planned:
        tell(f"Only {len(study.runs):,} of {planned:,} runs are stored, and they count alone.")


def _tell_what_lacks_a_match(study: Study, tables: list[pd.DataFrame], published: bool) -> None:
    for remark in study.unmatched(tables):
        tell(remark)
    if published and all(agreement.beside_published(table)["published_mean"].isna().all() for table in tables):
        tell(f"No published figure matches: {agreement.why_none_match(tables[-1])}.")
