"""`NAME@REVISION` in `algorithms`: a results folder's runs of a method that has since changed or gone.

Such an entry is first resolved into placeholders, since only the folder knows the settings that it stands for.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from algorithms.names import canonical
from algorithms.registry import ALGORITHMS
from experiments.definition.entries import Configuration
from experiments.errors import InputError
from experiments.grid import Cell, CodeSource, Experiment, Setting
from experiments.text.labels import sweep_name
from experiments.text.wording import listing_of_some

_PLACEHOLDER = "@"
_MOST_NAMED = 10


@dataclass(frozen=True)
class StoredMethod(Configuration):
    """An algorithm whose runs are only shown. `given` has the parameters that they must have had."""

    @classmethod
    def named(cls, reference: str, given: Mapping[str, Any]) -> "StoredMethod":
        """Return the placeholder for `NAME@REVISION`, or for the latest revision of `NAME`."""
        return cls(CodeSource(_PLACEHOLDER, reference), given)

    def parameters(self, dimension: int) -> Mapping[str, Any]:
        """Return the given parameters, since the method's defaults are not known."""
        return self.given


def is_placeholder(cell: Cell) -> bool:
    """Return whether a cell stands for stored runs that have yet to be looked up."""
    return cell.setting.algorithm.use == _PLACEHOLDER


def gone_methods(experiments: Iterable[Experiment]) -> set[str]:
    """Return the built-in methods of stored experiments that this release no longer has."""
    sources = {cell.setting.algorithm for experiment in experiments for cell in experiment.cells}
    return {source.use for source in sources if source.is_builtin and source.use not in ALGORITHMS}


def with_stored_methods(experiment: Experiment, stored: Iterable[Cell]) -> Experiment:
    """Return the experiment with stored cells in place of its placeholders. One that the folder lacks is left out.

    `stored` has the cells of the folder's experiments that have runs, those with the latest runs first.
    """
    stored = list(stored)
    seeds_asked: defaultdict[str, set[int]] = defaultdict(set)
    for cell in stored:
        seeds_asked[cell.setting.id].update(cell.seeds)
    placeholders = {cell.algorithm: cell for cell in experiment.cells if is_placeholder(cell)}
    meant = {label: _cells_meant(cell, stored) for label, cell in placeholders.items()}

    cells = []
    for cell in experiment.cells:
        if not is_placeholder(cell):
            cells.append(cell)
            continue
        for (label, dimension), known in meant[cell.algorithm].items():
            setting = replace(cell.setting, algorithm=known.algorithm, parameters=known.parameters)
            if dimension == setting.dimension and (seeds := sorted(seeds_asked[setting.id].intersection(cell.seeds))):
                cells.append(Cell(label, cell.function, setting, seeds))
                placeholders.pop(cell.algorithm, None)
    if placeholders:
        raise InputError(
            f"{next(iter(placeholders))} only shows stored runs, and none has this experiment's functions, dimensions, "
            "budget and seeds; restore those, or take it out of `algorithms`"
        )
    return replace(experiment, cells=cells)


def _cells_meant(placeholder: Cell, stored: list[Cell]) -> dict[tuple[str, int], Setting]:
    """Return a stored setting for each label and dimension that a placeholder stands for. A sweep has several."""
    reference = str(placeholder.setting.algorithm.revision)
    name, revision = reference.rsplit("@", 1) if "@" in reference else (reference, "")
    fitting = [
        cell
        for cell in stored
        if revision in ("", str(cell.setting.algorithm.revision)) and _has(cell, placeholder.setting.parameters)
    ]
    of_method = [cell for cell in fitting if canonical(cell.setting.algorithm.use) == canonical(name)]
    if _without_revision(placeholder.algorithm) == name:
        chosen = [cell for cell in fitting if _has_label(cell, name)] or of_method
    else:  # It is a table's `use`.
        chosen = [cell for cell in of_method if _has_label(cell, placeholder.algorithm)] or of_method
    if not chosen:
        known = f"It has runs of {_references(stored)}" if stored else "It has no runs yet; check --out"
        raise InputError(f"{reference} only shows stored runs, and the results folder has none of it. {known}")
    if len({sweep_name(_without_revision(cell.algorithm)) for cell in chosen}) > 1 and _differ(chosen):
        raise InputError(f"{reference} was run with several settings; choose among {_references(chosen)}")

    is_sweep = "[" not in name and _differ(chosen)
    settings: dict[tuple[str, int], Setting] = {}
    for cell in chosen:
        if cell.setting.algorithm.label == chosen[0].setting.algorithm.label:
            swept = cell.algorithm[len(sweep_name(cell.algorithm)) :] if is_sweep else ""
            settings.setdefault((placeholder.algorithm + swept, cell.setting.dimension), cell.setting)
    return settings


def _has(cell: Cell, given: Mapping[str, Any]) -> bool:
    """Return whether a cell has each of the given parameters, or one of its values if it is swept."""
    stored = {canonical(key): value for key, value in cell.setting.parameters.items()}
    return all(
        stored.get(canonical(key)) in (value, [value], *(value if isinstance(value, list) else ()))
        for key, value in given.items()
    )


def _has_label(cell: Cell, name: str) -> bool:
    label = _without_revision(cell.algorithm)
    return canonical(name) in (canonical(label), canonical(sweep_name(label)))


def _differ(cells: list[Cell]) -> bool:
    """Return whether two of the cells have other parameters at one dimension."""
    first = {cell.setting.dimension: cell.setting.parameters for cell in cells}
    return any(cell.setting.parameters != first[cell.setting.dimension] for cell in cells)


def _without_revision(label: str) -> str:
    return re.sub(r"@[^@\[\]=]*(?=\[|$)", "", label)


def _references(cells: list[Cell]) -> str:
    names = (f"{sweep_name(_without_revision(cell.algorithm))}@{cell.setting.algorithm.revision}" for cell in cells)
    return listing_of_some(names, _MOST_NAMED)
