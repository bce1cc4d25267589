"""`ccpso export`: from a results folder to IOHprofiler's files."""

import re

from experiments.analysis.iohprofiler import iohprofiler_files
from experiments.errors import InputError
from experiments.paths import user_path
from experiments.traces import HITS, TRACE, has_hits
from experiments.wording import counted
from runner.commands.presenting import remarks
from runner.storage.folders.base import reason
from runner.storage.results import read_runs
from runner.storage.store import Store

_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory")
"""What file managers leave in a folder that they have shown."""


def write_export(store: Store, target: str) -> str:
    """An earlier export is overwritten only if none of its files would be left over to mix with the new ones."""
    runs = read_runs(store, store.experiment(), ["best_value", "evaluations", *TRACE, *HITS, "algorithm_source"])
    for remark in remarks(store, runs):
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
