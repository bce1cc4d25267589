"""From a results folder to the analyses: what to read for each, and where its output goes."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from algorithms.names import choose
from experiments.analysis import caveats
from experiments.analysis.iohprofiler import iohprofiler_files
from experiments.analysis.report import PROVENANCE, build_report
from experiments.analysis.statistics import agreement, summary
from experiments.analysis.study import Study
from experiments.analysis.tables import formats
from experiments.analysis.tables.sheets import Sheet, bias_sheets
from experiments.definition import schema
from experiments.errors import InputError, at
from experiments.paths import user_path
from experiments.traces import HITS, TRACE, has_hits
from experiments.wording import counted
from runner.progress import tell
from runner.storage.folder import reason
from runner.storage.results import read_failures, read_runs
from runner.storage.store import Store

_TRACES = [*caveats.COLUMNS, *TRACE]
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory")
"""What file managers leave in a folder that they have shown."""


def open_store(folder: str | os.PathLike[str]) -> Store:
    return Store(folder, tell)


class Tables(str):
    """Text, which a notebook shows as HTML unless another format was asked for."""

    sheets: Sequence[Sheet] = ()

    def _repr_html_(self) -> str | None:
        return "\n".join(map(formats.as_html, self.sheets)) or None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def table(
    folder: str | os.PathLike[str],
    *,
    format: str = "text",
    compare: Sequence[str] | None = None,
    test: str = "welch",
    at: float | str | None = None,
    published: bool = False,
) -> str:
    """What `ccpso table` prints, with its options as keywords."""
    return tables(open_store(folder), format, compare, test, at, published)


def report(folder: str | os.PathLike[str]) -> Path | str:
    """Write report.html and figures/ into the folder, as `ccpso report` does. Returns where the report is."""
    store = open_store(folder)
    return write_report(store) if store.folder.is_remote else Path(write_report(store))


def tables(
    store: Store,
    form: str = "text",
    compare: Sequence[str] | None = None,
    test: str = "welch",
    evaluations: float | str | None = None,
    published: bool = False,
) -> Tables:
    with at("--at"):
        asked = None if evaluations is None else schema.evaluations(evaluations)
    with at("--format"):
        form = choose(form, ("text", "markdown", "csv", "latex"), "format")
    experiment = store.experiment()
    needs_traces = asked is not None or (experiment.tables_at and form != "csv")
    runs = read_runs(store, experiment, _TRACES if needs_traces else caveats.COLUMNS)
    study = Study(experiment, runs, test, None if compare is None else list(compare))
    tables = [study.table(budget) for budget in (study.budgets if asked is None and form != "csv" else [asked])]
    for remark in _remarks(store, runs):
        store.tell(remark)
    if published and all(agreement.beside_published(table)["published_mean"].isna().all() for table in tables):
        store.tell("No published figure has the function, dimension, budget and parameters of any cell.")

    if form == "csv":
        (table,) = tables
        if unfinished := (table["runs"] < table["planned"]).sum():
            store.tell(f"Unfinished cells, which are not tested: {unfinished:,}.")
        for remark in filter(None, (table.attrs["remark"], *caveats.caveats(runs))):
            store.tell(remark)
        columns = summary.COLUMNS + agreement.COLUMNS * published
        return Tables(formats.as_csv((agreement.beside_published(table) if published else table)[columns]))
    sheets = [sheet for table in tables for sheet in study.sheets(table, published=published)]
    sheets += bias_sheets(study.bias, experiment.tolerance) if asked is None else []
    write = {"markdown": formats.as_markdown, "latex": formats.as_latex}.get(
        form, lambda each: formats.as_text(each).plain
    )
    text = Tables("\n\n".join(map(write, sheets)) + "\n")
    text.sheets = sheets if form == "text" else ()
    return text


def show(text: str) -> None:
    """On a terminal, tables are fitted to its width."""
    if not (isinstance(text, Tables) and text.sheets and (console := Console()).is_terminal):
        print(text, end="")
        return
    for number, sheet in enumerate(text.sheets):
        print(end="\n" * bool(number))
        console.print(formats.as_text(sheet, console.width), soft_wrap=True)


def write_report(store: Store) -> str:
    experiment = store.experiment()
    runs = read_runs(store, experiment, [*_TRACES, *PROVENANCE, "seconds", "finished_at"])
    remarks = _remarks(store, runs) + [f"{name} is damaged and left out." for name in store.damaged]
    files = build_report(Study(experiment, runs), read_failures(store, experiment, runs), remarks)
    with store.accessing("write to"):
        for name, content in files.items():
            store.folder.write(name, content)
        others = [name for name in store.folder.names_in("figures") if f"figures/{name}" not in files]
    if others:  # They may be in someone's manuscript, so they are not deleted.
        store.tell(f"In {store.folder}/figures from before, and no part of this report: {', '.join(others)}.")
    return f"{store.folder}/report.html"


def write_export(store: Store, target: str) -> str:
    """An earlier export is overwritten only if none of its files would be left over to mix with the new ones."""
    runs = read_runs(store, store.experiment(), [*_TRACES, *HITS, "algorithm_source"])
    for remark in _remarks(store, runs):
        store.tell(remark)
    if not len(runs):
        raise InputError(f"{store.folder} has no finished run to export")
    if "://" in target:
        raise InputError(f"{target}: an export goes to a local folder")
    root = user_path(target)
    files = {root / name: text for name, text in iohprofiler_files(runs)}
    try:
        present = (path for path in root.rglob("*") if path.is_file() and not _LITTER.fullmatch(path.name))
        if other := next((path for path in present if path not in files), None):
            raise InputError(f"{root} holds other files, such as {other.name}; export to a new or empty folder")
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {root}: {reason(error)}") from None
    if older := len(runs) - sum(map(has_hits, runs[HITS[0]])):
        store.tell(
            f"Running times are upper bounds for {counted(older, 'run')} stored in format 1, which has no exact "
            "hitting times. `ccpso discard` lets you redo them."
        )
    return str(root)


def _remarks(store: Store, runs: pd.DataFrame) -> list[str]:
    if not (count := runs.attrs["left_out"]):
        return []
    return [
        f"Left out: {count:,} runs in {store.folder} that are no part of the latest experiment "
        "(other cells or seeds, or another budget, parameters or code). They stay stored."
    ]
