"""A resolved experiment and its jobs: plain data, with every default filled in.

An `Experiment` is a list of `Cell`s. A cell is a `Setting` under its labels, with the seeds to run. A `Job` is a
setting with one seed, and its stored result is a run. The fields of these classes are written to `experiment.json`,
so their names cannot change.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

from experiments.seeds import digest

LIVE = "python:"
"""Starts the `use` of a callable that was passed from Python, and not named by its file."""
EXPERIMENT = "experiment"
"""The key of a DataFrame's `attrs` under which its runs carry their experiment's `analysis_options`."""
EARLIER_STATISTICS = {"test": "welch", "tolerance": 0.0, "correction": "table"}
"""What a folder of results versions 1 to 3 meant by a key that it left out. A tolerance of 0 changes no value."""
_ID_LENGTH = 20


@dataclass(frozen=True)
class CodeSource:
    """Where an algorithm or a function comes from, and in which version."""

    use: str
    """A built-in name; `module:name` for a user's code; or `python:name` for an object that is sent as a pickle."""
    revision: int | str
    """A built-in's revision number, a hash of the user's code, or the text that the user put in its place."""
    bundle: str | None = None
    """The digest of the code or data that is sent to the workers."""
    is_pinned: bool = False
    """Whether the user gave the revision."""
    restart: bool = False
    """For an algorithm: whether it is called again until the budget is spent."""

    @property
    def is_live(self) -> bool:
        """Whether it is a callable that was passed from Python."""
        return self.use.startswith(LIVE)

    @property
    def is_builtin(self) -> bool:
        """Whether it comes with ccpso."""
        return ":" not in self.use

    @property
    def stream_name(self) -> str:
        """The name from which a run's random streams are derived."""
        return self.use

    @property
    def label(self) -> str:
        """The text of the columns `algorithm_source` and `function_source`, such as `ccpso-rg@1`."""
        label = f"{self.use}@{self.revision}"
        return f"{label}+restart" if self.restart else label


@dataclass(frozen=True)
class Function:
    """An objective function, with all that a worker needs to know besides its code."""

    source: CodeSource
    bounds: list[list[float | str]] | None = None
    """For a user's function: a pair per variable, or one pair for all. An open end is "inf" or "-inf"."""
    vectorized: bool = False
    optimal_value: float | None = None
    is_family: bool = False
    """Whether the source makes a problem from a dimension and a seed, instead of being the function itself."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Those that differ from the function's defaults."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """Those of `Problem`, from `x0` to `timeout`, as plain data. A family's replace those of its problems."""

    def to_json(self) -> dict[str, Any]:
        """Return the fields as `experiment.json` has them. One without keywords is written as format 2 wrote it."""
        return {name: value for name, value in asdict(self).items() if name != "keywords" or value}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that determines the function's values. It is part of each run's id."""
        source = self.source
        revision = source.revision
        content: int | str | None = source.bundle
        if source.bundle and (source.is_live or source.is_pinned):
            # The bundle's bytes must not count: equal objects need not pickle alike, and pinned code may change.
            # A file's revision equals its bundle's digest, so pinning that revision gives the ids that it had.
            # They differ if it depends on something outside the bundle, and then "revision+digest" pins both.
            content = revision
            if both := re.fullmatch(r"([0-9a-f]{20})\+([0-9a-f]{20})", str(revision)):
                revision, content = both.groups()
        fields: list[object] = [source.use, revision, content, self.bounds, self.vectorized]
        # Fields that format 1 lacked count only where they are used, so that its runs keep their ids.
        if self.optimal_value is not None or self.is_family or self.parameters:
            fields += [self.optimal_value, self.is_family, self.parameters]
        if self.keywords:
            fields.append(self.keywords)
        return digest(*fields)


@dataclass(frozen=True)
class Setting:
    """All that determines a result, except the seed. Labels and the place in the grid are no part of it."""

    algorithm: CodeSource
    parameters: Mapping[str, Any]
    function: Function
    dimension: int
    budget: int

    @cached_property
    def id(self) -> str:
        """A hash of the setting that is the same in every process and release."""
        fields = [self.algorithm.use, self.algorithm.revision, self.parameters]
        if self.algorithm.restart:  # Left out at its default, so that runs of format 1 keep their ids.
            fields.append("restart")
        return digest(*fields, self.function.fingerprint, self.dimension, self.budget)[:_ID_LENGTH]

    @cached_property
    def problem_id(self) -> str:
        """A hash of the function and the dimension. Runs that share it met the same problem, seed by seed."""
        return digest(self.function.fingerprint, self.dimension)[:_ID_LENGTH]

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
    def sources(self) -> tuple[CodeSource, CodeSource]:
        """The algorithm's source, and the function's."""
        return self.algorithm, self.function.source

    @property
    def is_builtin(self) -> bool:
        """Whether neither the algorithm nor the function is the user's code."""
        return all(source.is_builtin for source in self.sources)

    @property
    def bundles(self) -> list[str]:
        """The digests of the code and data that a worker needs."""
        return [source.bundle for source in self.sources if source.bundle]


@dataclass(frozen=True)
class Job:
    """One run to compute."""

    setting: Setting
    seed: int

    @cached_property
    def id(self) -> str:
        """The `run_id` under which its result is stored."""
        return digest(self.setting.id, self.seed)[:_ID_LENGTH]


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
    """The cells to run, and those keys of the experiment file that change no result."""

    name: str
    cells: list[Cell]
    compare: list[str] | None = None
    tolerance: float | None = None
    tables_at: list[int] = field(default_factory=list)
    timeout: float | None = None
    """In seconds, for one run."""
    memory: int | None = None
    """In bytes, for one run."""
    test: str | None = None
    """The statistical test of its tables and its report, if it names one."""
    correction: str | None = None
    """Whether Holm's correction runs over each "row" of a table, the whole "table", or "none", if it names one."""

    def analysis_options(self) -> dict[str, Any]:
        """Return what tables and figures need to know besides the runs."""
        return {key: getattr(self, key) for key in ("name", "compare", "tolerance", "tables_at", "test", "correction")}

    def to_json(self) -> dict[str, Any]:
        """Return the content of `experiment.json`. It has each source once, and cells refer to it by label."""
        algorithms = {cell.algorithm: cell.setting.algorithm for cell in self.cells}
        functions = {cell.function: cell.setting.function for cell in self.cells}
        return vars(self) | {
            "algorithms": {label: asdict(source) for label, source in algorithms.items()},
            "functions": {label: function.to_json() for label, function in functions.items()},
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
        """Rebuild an experiment from what `to_json` returned, in this release or an earlier one."""
        algorithms = {label: CodeSource(**source) for label, source in data["algorithms"].items()}
        functions = {
            label: Function(**function | {"source": CodeSource(**function["source"])})
            for label, function in data["functions"].items()
        }
        cells = []
        for cell in data["cells"]:
            setting = Setting(
                algorithm=algorithms[cell["algorithm"]],
                parameters=cell["parameters"],
                function=functions[cell["function"]],
                dimension=cell["dimension"],
                budget=cell["budget"],
            )
            seeds = range(cell["seeds"]) if isinstance(cell["seeds"], int) else cell["seeds"]
            cells.append(Cell(cell["algorithm"], cell["function"], setting, seeds))
        keys = "compare", "tolerance", "tables_at", "timeout", "memory", "test", "correction"
        options: dict[str, Any] = {key: data.get(key) for key in keys}
        if "correction" not in data:  # Results versions 1 to 3, whose tables keep the statistics that they had.
            options |= {key: value for key, value in EARLIER_STATISTICS.items() if options[key] is None}
        return cls(data["name"], cells, **options)
