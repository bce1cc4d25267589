"""A resolved experiment and its jobs: plain data, with every default filled in."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

from algorithms.names import canonical, choose
from experiments.seeds import digest

LIVE = "python:"


@dataclass(frozen=True)
class Source:
    """Where an algorithm or a function comes from, and in which version."""

    use: str
    """A built-in name; `module:name` for a user's code; or `python:name` for an object that travels as a pickle."""
    revision: int | str
    """A built-in's revision number, a hash of the user's code, or the text that the user put in its place."""
    bundle: str | None = None
    """The digest of the code or data that travels to the workers."""
    is_pinned: bool = False
    """Whether the user gave the revision."""
    restart: bool = False
    """For an algorithm: whether it is called again until the budget is spent."""

    @property
    def is_live(self) -> bool:
        return self.use.startswith(LIVE)

    @property
    def label(self) -> str:
        return f"{self.use}@{self.revision}{'+restart' * self.restart}"

    @property
    def is_builtin(self) -> bool:
        return ":" not in self.use


@dataclass(frozen=True)
class Function:
    source: Source
    bounds: list[list[float]] | None = None
    """For a user's function: a pair per variable, or one pair for all."""
    vectorized: bool = False
    optimal_value: float | None = None
    is_family: bool = False
    """Whether the source makes a problem from a dimension and a seed, instead of being the function itself."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Those that differ from the function's defaults."""
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def fingerprint(self) -> str:
        """What format 1 lacked counts only where it is used, so that stored runs keep their ids."""
        source = self.source
        # Equal objects need not pickle alike. And pinning the hash that a file had gives the ids that it had.
        content = source.revision if source.bundle and (source.is_live or source.is_pinned) else source.bundle
        later = [self.optimal_value, self.is_family, self.parameters]
        used = later if later != [None, False, {}] else []
        return digest(source.use, source.revision, content, self.bounds, self.vectorized, *used)


@dataclass(frozen=True)
class Setting:
    """All that determines a result, except the seed. Labels and the place in the grid are no part of it."""

    algorithm: Source
    parameters: Mapping[str, Any]
    function: Function
    dimension: int
    budget: int

    @cached_property
    def id(self) -> str:
        algorithm = self.algorithm.use, self.algorithm.revision, self.parameters, *["restart"] * self.algorithm.restart
        return digest(*algorithm, self.function.fingerprint, self.dimension, self.budget)[:20]

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The setting as it stands in a row of results."""
        return {
            "dimension": self.dimension,
            "budget": self.budget,
            "parameters": json.dumps(self.parameters, sort_keys=True),
            "function_parameters": json.dumps({**self.function.defaults, **self.function.parameters}, sort_keys=True),
            "algorithm_source": self.algorithm.label,
            "function_source": self.function.source.label,
            "inputs": json.dumps({"algorithm": self.algorithm.bundle, "function": self.function.source.bundle}),
            "setting_id": self.id,
        }

    @property
    def sources(self) -> tuple[Source, Source]:
        return self.algorithm, self.function.source

    @property
    def is_builtin(self) -> bool:
        return all(source.is_builtin for source in self.sources)

    @property
    def bundles(self) -> list[str]:
        return [source.bundle for source in self.sources if source.bundle]


@dataclass(frozen=True)
class Job:
    setting: Setting
    seed: int

    @cached_property
    def id(self) -> str:
        return digest(self.setting.id, self.seed)[:20]


@dataclass(frozen=True)
class Cell:
    """One entry of a table: a setting under its labels, with the seeds to run."""

    algorithm: str
    function: str
    setting: Setting
    seeds: Sequence[int]

    def __str__(self) -> str:
        return f"{self.algorithm} on {self.function}, {self.setting.dimension}-D"


@dataclass(frozen=True)
class Experiment:
    name: str
    cells: list[Cell]
    compare: list[str] | None = None
    tolerance: float | None = None
    tables_at: list[int] = field(default_factory=list)
    timeout: float | None = None
    memory: int | None = None

    def to_json(self) -> dict[str, Any]:
        algorithms = {cell.algorithm: cell.setting.algorithm for cell in self.cells}
        functions = {cell.function: cell.setting.function for cell in self.cells}
        return vars(self) | {
            "algorithms": {label: asdict(source) for label, source in algorithms.items()},
            "functions": {label: asdict(function) for label, function in functions.items()},
            "cells": [
                {
                    "algorithm": cell.algorithm,
                    "function": cell.function,
                    "dimension": cell.setting.dimension,
                    "budget": cell.setting.budget,
                    "parameters": cell.setting.parameters,
                    "seeds": len(cell.seeds) if isinstance(cell.seeds, range) else cell.seeds,
                }
                for cell in self.cells
            ],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        algorithms = {label: Source(**source) for label, source in data["algorithms"].items()}
        functions = {
            label: Function(**function | {"source": Source(**function["source"])})
            for label, function in data["functions"].items()
        }
        cells = []
        for cell in data["cells"]:
            algorithm, function, seeds = cell["algorithm"], cell["function"], cell["seeds"]
            setting = Setting(
                algorithms[algorithm], cell["parameters"], functions[function], cell["dimension"], cell["budget"]
            )
            cells.append(Cell(algorithm, function, setting, range(seeds) if isinstance(seeds, int) else seeds))
        options = {key: data[key] for key in ("compare", "tolerance", "tables_at", "timeout", "memory")}
        return cls(data["name"], cells, **options)


def members(word: str, labels: Sequence[str], kind: str) -> list[str]:
    """The labels that a word stands for: itself, the settings of the sweep of that name, or those matching its *."""
    if canonical(word) not in map(canonical, labels):
        pattern = re.escape(canonical(word)).replace(r"\*", ".*") + r"(\[.*\])?"
        if word.count("*") < 5 and (found := [label for label in labels if re.fullmatch(pattern, canonical(label))]):
            return found
    return [choose(word, labels, kind)]
