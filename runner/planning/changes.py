"""Telling the user which stored runs a change of code will have redone, and how to keep them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from algorithms.registry import ALGORITHMS, AUTO
from experiments.grid import Cell, CodeSource, Experiment
from experiments.text.labels import sweep_name
from experiments.text.wording import counted
from runner.planning.plan import Plan


def change_notices(plan: Plan, experiment: Experiment) -> Iterator[str]:
    """Yield sentences for each algorithm or function whose runs are stored for other code than the plan's."""
    shown = {cell.setting.id for cell in experiment.cells}
    stored_by_problem = defaultdict(list)
    for setting_id, row in plan.stored.settings.items():
        if setting_id not in shown:
            stored_by_problem[row["function"], row["dimension"], row["budget"]].append(row)
    redone: Counter[tuple[str, str]] = Counter()
    for cell in plan.cells:
        missing = set(plan.stored.missing_seeds(cell))
        for row in _predecessors(cell, stored_by_problem[cell.function, cell.setting.dimension, cell.setting.budget]):
            if count := len(plan.stored.done[row["setting_id"]] & missing):
                redone.update(dict.fromkeys(_changes(cell, row), count))
    for (cause, advice), count in redone.items():
        runs = counted(count, "stored run")
        yield f"{cause}, so {runs} of it will be redone; the old ones stay in the folder.{advice}"


def _predecessors(cell: Cell, stored: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield the stored setting that had the cell's label last, and for "auto" that of the method that it stood for."""
    yield from [row for row in stored if row["algorithm"] == cell.algorithm][:1]
    if cell.algorithm == AUTO:
        yield from [row for row in stored if _is_gone(row["algorithm_source"].rpartition("@")[0])][:1]


def _is_gone(use: str) -> bool:
    return ":" not in use and use not in ALGORITHMS


def _changes(cell: Cell, row: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield what differs between a stored setting's code and the cell's, each with the way to keep the stored runs."""
    for kind, source in zip(("algorithm", "function"), cell.setting.sources, strict=True):
        use, _, revision = row[f"{kind}_source"].removesuffix("+restart").rpartition("@")
        use = use.removeprefix(f"{source.rule_for}+")
        label = sweep_name(row[kind]).removesuffix(f"@{revision}")
        keep_column = f' To keep their column, add "{label}@{revision}" to `algorithms`.'
        if kind == "algorithm" and _is_gone(use):
            yield f"{cell.algorithm} has replaced {use}", keep_column
        elif _is_same_code(use, revision, source):
            continue
        elif use != source.use or (source.is_builtin and kind == "function"):
            yield f"{label} has changed", ""
        elif source.is_builtin:
            yield f"{label} has changed from revision {revision} to {source.revision}", keep_column
        else:
            keep_runs = f' If its results are the same, stop and give it revision = "{revision}" to keep them.'
            yield f"{label} has changed", keep_runs


def _is_same_code(use: str, revision: str, source: CodeSource) -> bool:
    """Return whether stored code is the source's, though perhaps in a renamed file or under an earlier kind of hash."""
    is_namesake = use.split(":")[-1] == source.use.split(":")[-1] and (":" in use) == (":" in source.use)
    return is_namesake and revision in (str(source.revision), str(source.in_ids.revision))
