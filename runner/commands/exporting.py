"""`ccpso export`: from a results folder to IOHprofiler's files."""

import re

from experiments.analysis.iohprofiler import iohprofiler_files
from experiments.analysis.statistics import ordering
from experiments.errors import InputError
from experiments.text.paths import user_path
from experiments.text.wording import counted
from experiments.traces import HITS, TRACE, has_hits
from runner.commands.presenting import left_out_remarks
from runner.storage.folders.base import reason
from runner.storage.results import read_runs
from runner.storage.store import Store

_FILE_MANAGER_FILES = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory")
"""What file managers leave in a folder that they have shown."""


def write_export(store: Store, target: str) -> str:
    """Write the runs into the folder `target`, and return its path.

    An earlier export is overwritten only if none of its files would be left over to mix with the new ones.
    """
    columns = ["best_value", "evaluations", *TRACE, *HITS, "algorithm_source", "function_source", *ordering.COLUMNS]
    runs = read_runs(store, store.experiment(), columns)
    for remark in left_out_remarks(runs):
        store.tell(remark)
    if not len(runs):
        raise InputError(f"{store.folder} has no finished run to export")
    if "://" in target:
        raise InputError(f"{target}: an export goes to a local folder")
    root = user_path(target)
    files = {root / name: text for name, text in iohprofiler_files(runs, store.tell)}
    try:
        for path in root.rglob("*"):
            if path.is_file() and path not in files and not _FILE_MANAGER_FILES.fullmatch(path.name):
                raise InputError(f"{root} holds other files, such as {path.name}; export to a new or empty folder")
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {root}: {reason(error)}") from None
    without_hits = len(runs) - sum(map(has_hits, runs[HITS[0]]))
    if without_hits:
        store.tell(
            f"Running times are upper bounds for {counted(without_hits, 'run')} stored in format 1, which has no "
            "exact hitting times. `ccpso discard` lets you redo them."
        )
    infeasible = int((ordering.violations(runs) > 0).sum())
    if infeasible:
        store.tell(
            f"The format has no violations, so the value is infinite in {counted(infeasible, 'infeasible run')}."
        )
    noisy = int((runs["noise"] > 0).sum())
    if noisy:
        store.tell(f"The format has only traces, so values are the luckiest draws in {counted(noisy, 'noisy run')}.")
    return str(root)
