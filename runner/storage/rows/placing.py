"""Deciding where each stored run belongs, and under which labels, once an experiment is the folder's latest."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from experiments.grid import Experiment
from experiments.text.labels import sweep_name
from runner.storage.format.layout import EARLIER, RUNS
from runner.storage.rows.labelling import CELL_COLUMNS, JOB_KEY, cell_columns, jobs_of, study_column

_SETTING_COLUMNS = [*CELL_COLUMNS, "dimension", "budget", "parameters", "algorithm_source", "function_source"]
COLUMNS = [*_SETTING_COLUMNS, *JOB_KEY, "run_id", "finished_at", "study"]
"""Those that `placed` looks at, besides `dataset`, which says where a row is now."""


def placed(rows: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Return the rows with the `dataset` that each belongs in, and those for `runs` under the experiment's columns.

    `runs` gets the experiment's own runs, each once. Runs of other cells stay there unless they are superseded.
    """
    rows = rows.sort_values("finished_at", kind="stable")
    own = {cell.setting.id: cell.setting.columns | cell_columns(cell) for cell in reversed(experiment.cells)}
    others = rows[(rows["dataset"] == RUNS) & ~rows["setting_id"].isin(own)].drop_duplicates("setting_id", keep="last")
    newest_first = others[["setting_id", *_SETTING_COLUMNS]].iloc[::-1].to_dict("records")
    kept = {setting["setting_id"]: setting for setting in _not_superseded(newest_first, experiment)}

    is_asked_for = pd.MultiIndex.from_frame(rows[JOB_KEY]).isin(pd.MultiIndex.from_frame(jobs_of(experiment)[JOB_KEY]))
    may_stay = is_asked_for | ((rows["dataset"] == RUNS) & rows["setting_id"].isin(kept))
    is_current = may_stay & ~rows["run_id"].where(may_stay).duplicated()  # Of a run that was made twice, the first.

    settings = kept | own
    for name in CELL_COLUMNS:
        values = rows["setting_id"].map({key: setting[name] for key, setting in settings.items()})
        rows[name] = rows[name].astype(object).mask(is_current, values)
    rows["study"] = rows["study"].astype(object).mask(is_current, study_column(experiment))
    rows["dataset"] = is_current.map({True: RUNS, False: EARLIER})
    return rows.sort_index()


def _not_superseded(settings: list[Any], experiment: Experiment) -> Iterator[dict[str, Any]]:
    """Yield the settings whose labels mean nothing else in the experiment, nor in a setting that was yielded before.

    A setting whose algorithm or function the experiment has under a new label is given that label.
    """
    own = [cell.setting.columns | cell_columns(cell) for cell in reversed(experiment.cells)] if settings else []
    meanings = {subject: meaning for setting in own for subject, meaning in _meanings(setting).items()}
    new_labels = {what: setting[kind] for setting in own for kind, what in _definitions(setting).items()}
    labels = {(kind, setting[kind]) for setting in own for kind in ("algorithm", "function")}
    sweeps = {(kind, sweep_name(label)) for kind, label in labels}
    for setting in settings:
        unlisted = {kind: what for kind, what in _definitions(setting).items() if (kind, setting[kind]) not in labels}
        if any((kind, sweep_name(setting[kind])) in sweeps and unlisted[kind] not in new_labels for kind in unlisted):
            continue  # A sweep has other values now.
        renamed = setting | {kind: new_labels.get(what, setting[kind]) for kind, what in unlisted.items()}
        claimed = _meanings(renamed)
        if all(meanings.get(subject, meaning) == meaning for subject, meaning in claimed.items()):
            meanings |= claimed
            yield renamed


def _definitions(setting: dict[str, Any]) -> dict[str, object]:
    """Return what a setting's algorithm and function are, whatever their labels."""
    algorithm = setting["algorithm_source"], setting["parameters"], setting["dimension"]
    return {"algorithm": algorithm, "function": setting["problem_id"]}


def _meanings(setting: dict[str, Any]) -> dict[tuple[object, ...], object]:
    """Return what a setting's labels stand for, in general and at its dimension."""
    algorithm, function, dimension = setting["algorithm"], setting["function"], setting["dimension"]
    return {
        ("algorithm", algorithm): setting["algorithm_source"],
        ("function", function): setting["function_source"],
        ("algorithm", algorithm, dimension): setting["parameters"],
        ("function", function, dimension): (setting["problem_id"], setting["budget"]),
        ("cell", algorithm, function, dimension): setting["setting_id"],
    }
