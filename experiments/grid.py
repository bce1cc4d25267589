"""A resolved experiment and its jobs: plain data, with every default filled in."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

from experiments.seeds import digest


@dataclass(frozen=True)
class Source:
    """Where an algorithm or a function comes from, and in which version."""

    use: str
    """A built-in name, or `module:name` for a user's code."""
    revision: int | str
    """A built-in's revision number, or a hash of the user's code."""
    bundle: str | None = None
    """The digest of the code or data that travels to the workers."""

    @property
    def is_builtin(self) -> bool:
        return ":" not in self.use


@dataclass(frozen=True)
class Function:
    source: Source
    bounds: list[list[float]] | None = None
    """For a user's function: a pair per variable, or one pair for all."""
    vectorized: bool = False

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.source.use, self.source.revision, self.source.bundle, self.bounds, self.vectorized)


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
        algorithm = self.algorithm.use, self.algorithm.revision, self.parameters
        return digest(*algorithm, self.function.fingerprint, self.dimension, self.budget)[:20]

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The setting as it stands in a row of results."""
        return {
            "dimension": self.dimension,
            "budget": self.budget,
            "parameters": json.dumps(self.parameters, sort_keys=True),
            "algorithm_source": f"{self.algorithm.use}@{self.algorithm.revision}",
            "function_source": f"{self.function.source.use}@{self.function.source.revision}",
            "setting_id": self.id,
        }

    @property
    def bundles(self) -> list[str]:
        return [source.bundle for source in (self.algorithm, self.function.source) if source.bundle]


@dataclass(frozen=True)
class Job:
    setting: Setting
    seed: int

    @property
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
            label: Function(Source(**function["source"]), function["bounds"], function["vectorized"])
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
