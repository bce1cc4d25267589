"""From a results folder to tables and the report: what to read for each, and where its output goes."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from algorithms.names import choose
from experiments import errors
from experiments.analysis import caveats
from experiments.analysis.statistics import agreement, running, summary
from experiments.analysis.statistics.cells import CELL
from experiments.analysis.statistics.sweeps import with_parameters
from experiments.analysis.study import Choices, Study, Words
from experiments.analysis.tables import comparisons, formats
from experiments.analysis.tables.latex import as_latex
from experiments.analysis.tables.layout import Sheet
from experiments.definition.quantities import read_evaluations
from experiments.published.quoted import read_quoted
from experiments.traces import HITS, TRACE
from runner.progress import tell
from runner.storage.results import read_failures, read_runs
from runner.storage.store import Store

Place = str | os.PathLike[str]


class Tables(str):
    """Text, which a notebook shows as HTML unless another format was asked for."""

    sheets: Sequence[Sheet] = ()

    def _repr_html_(self) -> str | None:
        return "\n".join(map(formats.as_html, self.sheets)) or None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _quoted(file: Place | None) -> pd.DataFrame | None:
    return None if file is None else read_quoted(file, tell)


def table(
    folder: Place,
    *,
    format: str = "text",
    algorithm: Words = None,
    function: Words = None,
    statistic: str = "mean",
    compare: Sequence[str] | None = None,
    test: str = "welch",
    at: float | str | None = None,
    published: bool = False,
    beside: Place | None = None,
    target: float | None = None,
    time: bool = False,
) -> str:
    """What `ccpso table` prints, with its options as keywords. `algorithm` and `function` take a label or several."""
    with errors.at("--format"):
        form = choose(format, ("text", "markdown", "csv", "latex"), "format")
    with errors.at("--at"):
        asked = None if at is None else read_evaluations(at)
    given = {"--target": target is not None, "--time": time, "--at": at, "--published": published, "--beside": beside}
    if (target is not None or time) and len(clash := [name for name, value in given.items() if value]) > 1:
        raise errors.InputError(f"{clash[0]} makes a table of its own, and does not go with {clash[1]}")
    experiment = (store := Store(folder, tell)).experiment()
    needs_traces = asked is not None or target is not None or (experiment.tables_at and form != "csv" and not time)
    columns = (
        caveats.COLUMNS + TRACE * bool(needs_traces) + HITS * (target is not None) + ["seconds", "cpu_model"] * time
    )
    choices = Choices(algorithm, function, statistic, test, compare, _quoted(beside))
    study = Study(experiment, runs := read_runs(store, experiment, columns), choices)
    for remark in remarks(store, runs):
        tell(remark)
    if target is not None or time:
        rows, sheets = _times(study, target, as_rows=form == "csv")
    elif form == "csv":
        rows, sheets = _rows(study, asked, published), []
    else:
        rows, sheets = None, _sheets(study, asked, published)
    if form == "csv":
        return Tables(formats.as_csv(rows))
    writers = {"markdown": formats.as_markdown, "latex": lambda sheet: as_latex(sheet, experiment.name)}
    text = Tables("\n\n".join(map(writers.get(form, lambda sheet: formats.as_text(sheet).plain), sheets)) + "\n")
    text.sheets = sheets if form == "text" else ()
    return text


def _rows(study: Study, evaluations: int | None, published: bool) -> pd.DataFrame:
    """Columns that options add come after those that are always there."""
    table = study.table(evaluations)
    _tell_what_lacks_a_match(study, [table], published)
    if unfinished := (table["runs"] < table["planned"]).sum():
        tell(f"Unfinished cells, which are not tested: {unfinished:,}.")
    for remark in filter(None, (table.attrs["remark"], *caveats.caveats(study.runs))):
        tell(remark)
    table = study.with_quoted(agreement.beside_published(table) if published else table)
    added = (
        agreement.COLUMNS * published
        + ["q1", "q3"] * (table.attrs["statistic"] == "median")
        + ["quoted"] * ("quoted" in table)
    )
    return with_parameters(table[summary.COLUMNS + added].astype({"runs": "Int64"}))


def _sheets(study: Study, evaluations: int | None, published: bool) -> list[Sheet]:
    tables = [study.table(budget) for budget in (study.budgets if evaluations is None else [evaluations])]
    _tell_what_lacks_a_match(study, tables, published)
    sheets = [sheet for table in tables for sheet in study.sheets(table, published=published)]
    return sheets + (comparisons.bias_sheets(study.bias, study.experiment.tolerance) if evaluations is None else [])


def _tell_what_lacks_a_match(study: Study, tables: list[pd.DataFrame], published: bool) -> None:
    for remark in study.unmatched(tables):
        tell(remark)
    if published and all(agreement.beside_published(table)["published_mean"].isna().all() for table in tables):
        tell(f"No published figure matches: {agreement.why_none_match(tables[-1])}.")


def _times(study: Study, target: float | None, *, as_rows: bool) -> tuple[pd.DataFrame, list[Sheet]]:
    if len(study.runs) < study.planned["planned"].sum():
        tell(f"Only {len(study.runs):,} of {study.planned['planned'].sum():,} runs are stored, and they count alone.")
    if target is None:
        seconds = running.seconds_per_run(study.runs)
        if as_rows and len(seconds):
            tell(comparisons.machines(seconds))
        return seconds, comparisons.time_sheets(seconds)
    times = running.running_times(study.runs, float(target))
    if as_rows and not times["is_exact"].all():
        tell(comparisons.UPPER_BOUNDS)
    return times[[*CELL, "runs", "successes", "ert"]], comparisons.target_sheets(times)


def show(text: str) -> None:
    """On a terminal, tables are fitted to its width."""
    if not (isinstance(text, Tables) and text.sheets and (console := Console()).is_terminal):
        print(text, end="")
        return
    for number, sheet in enumerate(text.sheets):
        print(end="\n" * bool(number))
        console.print(formats.as_text(sheet, console.width), soft_wrap=True)


def report(
    folder: Place,
    *,
    algorithm: Words = None,
    function: Words = None,
    statistic: str = "mean",
    compare: Sequence[str] | None = None,
    test: str = "welch",
    beside: Place | None = None,
) -> Path | str:
    """Write report.html and figures/ into the folder, as `ccpso report` does. Returns where the report is."""
    from experiments.analysis.report import PROVENANCE, build_report  # Only this needs Matplotlib.

    experiment = (store := Store(folder, tell)).experiment()
    choices = Choices(algorithm, function, statistic, test, compare, _quoted(beside))
    columns = [*caveats.COLUMNS, *TRACE, *HITS, *PROVENANCE, "seconds", "finished_at", "function_source"]
    runs = read_runs(store, experiment, columns)
    said = remarks(store, runs) + [f"{name} is damaged and left out." for name in store.damaged]
    files = build_report(Study(experiment, runs, choices), read_failures(store, experiment, runs), said)
    with store.accessing("write to"):
        for name, content in files.items():
            store.folder.write(name, content)
        others = [
            name for name in store.folder.names_in("figures") if f"figures/{name}" not in files and name[0] != "."
        ]
    if others:  # They may be in someone's manuscript, so they are not deleted.
        tell(f"In {store.folder}/figures from before, and no part of this report: {', '.join(others)}.")
    place = f"{store.folder}/report.html"
    return place if store.folder.is_remote else Path(place)


def remarks(store: Store, runs: pd.DataFrame) -> list[str]:
    if not (count := runs.attrs["left_out"]):
        return []
    return [
        f"Left out: {count:,} runs in {store.folder} that are no part of the latest experiment "
        "(other cells or seeds, or another budget, parameters or code). They stay stored."
    ]
