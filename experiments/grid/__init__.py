"""A resolved experiment and its jobs: plain data, with every default filled in.

An `Experiment` is a list of `Cell`s. A cell is a `Setting` under its labels, with the seeds to run. A `Job` is a
setting with one seed, and its stored result is a run. The fields of these classes are written to `experiment.json`,
so their names cannot change.

`seeds` derives ids and random streams, `parameters` and `references` store a user's values, and `demands` estimates
what a job takes.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

from experiments.grid.references import TAG, with_references, without_references
from experiments.grid.seeds import digest

LIVE = "python:"
"""Starts the `use` of a callable that was passed from Python, and not named by its file."""
ALGORITHM_ORDER = "algorithms"
"""The key of a DataFrame's `attrs` that lists its experiment's first algorithms, whose order decides the colours."""
DISPLAY_NAMES = "rename"
"""Another key of `attrs`, for the experiment's display names in rows that have no column `study`."""
EARLIER_STATISTICS = {"test": "welch", "tolerance": 0.0, "correction": "table"}
"""What a folder of results versions 1 to 3 meant by a key that it left out. A tolerance of 0 changes no value."""
_ID_LENGTH = 20
_USERS_VALUES = {"parameters", "defaults", "keywords"}
_HOW_IT_IS_EVALUATED = ("on_error", "timeout")
_PER_VARIABLE = {"x0", "x_scale", "log_scale", "integrality"}


@dataclass(frozen=True)
class Identity:
    """What stands for an algorithm's or a function's code in run ids and in random streams."""

    name: str
    revision: int | str
    content: int | str | None
    """What a function's id has besides: the digest of a built-in's data, for example."""
    stream: str
    code: str
    """What stands for a function in `problem_id`. Unlike the rest, it is the same in every results folder."""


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
    identity: Identity | None = None
    """None if it follows from the other fields."""
    reseeds: bool = False
    """Whether the code holds random generators, or seeds the global ones on import, so that a run must reseed them."""
    rule_for: str | None = None
    """If the code is a grouping rule: the built-in method that it is given to, as `NAME@REVISION`."""

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a source from its fields as plain data."""
        return cls(**{**data, "identity": Identity(**data["identity"]) if data.get("identity") else None})

    @cached_property
    def in_ids(self) -> Identity:
        """Its `identity`, or the one that follows from the other fields."""
        if self.identity:
            return self.identity
        revision = self.revision
        content: int | str | None = self.bundle
        if self.bundle and (self.is_live or self.is_pinned):
            # The bundle's bytes must not count: equal objects need not pickle alike, and pinned code may change.
            content = revision
            if both := re.fullmatch(r"([0-9a-f]{20})\+([0-9a-f]{20})", str(revision)):  # Results versions 2 and 3.
                revision, content = both.groups()
        # A callable's hash says all about it, whatever it is called.
        code = digest(LIVE if self.is_live and not self.is_pinned else self.use, revision, content)[:_ID_LENGTH]
        # Runs whose generators are reseeded are other runs than those stored without that.
        name = f"{self.use} reseeded" if self.reseeds else self.use
        return Identity(name, revision, content, stream=self.use, code=code)

    @property
    def is_live(self) -> bool:
        """Whether it is a callable that was passed from Python."""
        return self.use.startswith(LIVE)

    @property
    def is_builtin(self) -> bool:
        """Whether it comes with ccpso."""
        return ":" not in self.use

    @property
    def builtin_method(self) -> tuple[str, int] | None:
        """For an algorithm: the name and revision of the built-in method that searches, or None if the user's does."""
        if self.rule_for:
            name, _, revision = self.rule_for.partition("@")
            return name, int(revision)
        return (self.use, int(self.revision)) if self.is_builtin else None

    @property
    def stream_name(self) -> str:
        """The name from which a run's random streams are derived."""
        return self.in_ids.stream

    @property
    def label(self) -> str:
        """The text of the columns `algorithm_source` and `function_source`, such as `ccpso-rg@1`."""
        label = f"{self.rule_for}+{self.use}@{self.revision}" if self.rule_for else f"{self.use}@{self.revision}"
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
        fields = {name: value for name, value in asdict(self).items() if name != "keywords" or value}
        return fields | {name: with_references(fields[name]) for name in fields.keys() & _USERS_VALUES}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild a function from what `to_json` returned."""
        values = {name: without_references(data[name]) for name in data.keys() & _USERS_VALUES}
        return cls(**{**data, **values, "source": CodeSource.from_json(data["source"])})

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that determines the function's values. It is part of each run's id."""
        identity = self.source.in_ids
        fields: list[object] = [identity.name, identity.revision, identity.content, self.bounds, self.vectorized]
        # Fields that format 1 lacked count only where they are used, so that its runs keep their ids.
        if self.optimal_value is not None or self.is_family or self.parameters:
            fields += [self.optimal_value, self.is_family, self.parameters]
        if self.keywords:
            fields.append(self._keywords_in(identity.name.rpartition(":")[0]))
        return digest(*fields)

    def problem_at(self, dimension: int) -> list[object]:
        """Return what states the problem at this dimension, in one spelling and without how it is evaluated."""
        stated = {key: value for key, value in self._keywords_in("").items() if key not in _HOW_IT_IS_EVALUATED}
        for key in stated.keys() & _PER_VARIABLE:
            stated[key] = _without_repeats(stated[key])
        bounds = _without_repeats(self.bounds)
        return [self.source.in_ids.code, dimension, bounds, self.optimal_value, self.is_family, self.parameters, stated]

    def _keywords_in(self, place: str) -> dict[str, Any]:
        """Return the keywords as if the function's file, which constraints may name too, were called `place`."""
        own_place = self.source.use.rpartition(":")[0]

        def moved(entry: Any) -> Any:
            if isinstance(entry, dict) and "fun" in entry:
                return entry | {"fun": moved(entry["fun"])}
            is_in_own_file = isinstance(entry, str) and entry.startswith(f"{own_place}:")
            return place + entry.removeprefix(own_place) if is_in_own_file else entry

        keywords = dict(self.keywords)
        if isinstance(keywords.get("constraints"), list):
            keywords["constraints"] = [moved(entry) for entry in keywords["constraints"]]
        return keywords


def _without_repeats(value: Any) -> Any:
    """Return the one value of a list that gives each variable the same, and anything else as it is."""
    return value[0] if isinstance(value, list) and value and value.count(value[0]) == len(value) else value


@dataclass(frozen=True)
class Setting:
    """All that determines a result, except the seed. Labels and the place in the grid are no part of it."""

    algorithm: CodeSource
    parameters: Mapping[str, Any]
    function: Function
    dimension: int
    budget: int
    stored_ids: tuple[str, str] | None = field(default=None, compare=False)
    """The `id` and `problem_id` of a stored setting whose parameters hold references, and so cannot give them."""

    @cached_property
    def id(self) -> str:
        """A hash of the setting that is the same in every process and release."""
        if self.stored_ids:
            return self.stored_ids[0]
        identity = self.algorithm.in_ids
        fields = [identity.name, identity.revision, self.parameters]
        if self.algorithm.restart:  # Left out at its default, so that runs of format 1 keep their ids.
            fields.append("restart")
        if self.algorithm.rule_for:
            fields.append(self.algorithm.rule_for)
        fields += [source.stream_name for source in self.sources if source.stream_name != source.in_ids.name]
        return digest(*fields, self.function.fingerprint, self.dimension, self.budget)[:_ID_LENGTH]

    @cached_property
    def problem_id(self) -> str:
        """A hash of the function and the dimension. Runs that share it met the same problem, seed by seed."""
        if self.stored_ids:
            return self.stored_ids[1]
        return digest(*self.function.problem_at(self.dimension))[:_ID_LENGTH]

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The setting as it stands in a row of results."""
        of_the_function = {**self.function.defaults, **self.function.parameters}
        return {
            "dimension": self.dimension,
            "budget": self.budget,
            "parameters": json.dumps(self.stored_parameters, sort_keys=True),
            "function_parameters": json.dumps(with_references(of_the_function), sort_keys=True),
            "algorithm_source": self.algorithm.label,
            "function_source": self.function.source.label,
            "inputs": json.dumps({"algorithm": self.algorithm.bundle, "function": self.function.source.bundle}),
            "setting_id": self.id,
        }

    @property
    def stored_parameters(self) -> Any:
        """The algorithm's parameters, with references in place of environment values and the user's folders."""
        return self.parameters if self.algorithm.is_builtin else with_references(self.parameters)

    @property
    def sources(self) -> tuple[CodeSource, CodeSource]:
        """The algorithm's source, and the function's."""
        return self.algorithm, self.function.source

    @property
    def is_builtin(self) -> bool:
        """Whether neither the algorithm nor the function is the user's code."""
        return all(source.is_builtin for source in self.sources)

    @cached_property
    def users_entries(self) -> str:
        """A hash of whichever of the algorithm and the function are the user's code, with their parameters; or ""."""
        entries: list[object] = []
        if not self.algorithm.is_builtin:
            entries += [self.algorithm.label, self.algorithm.bundle, self.parameters]
        if not self.function.source.is_builtin:
            entries.append(self.function.fingerprint)
        return digest(*entries) if entries else ""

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
    tables_at: list[int | str] = field(default_factory=list)
    """Counts of evaluations, and formulas such as "50*D"."""
    timeout: float | None = None
    """In seconds, for one run."""
    memory: int | None = None
    """In bytes, for one run."""
    test: str | None = None
    """The statistical test of its tables and its report, if it names one."""
    correction: str | None = None
    """Whether Holm's correction runs over each "row" of a table, the whole "table", or "none", if it names one."""
    rename: dict[str, str] | None = None
    """The names that tables and figures show, by label."""
    cpus: int | None = None
    gpus: float | None = None
    """These two are for one run, like `memory`."""

    def analysis_options(self) -> dict[str, Any]:
        """Return what tables and figures need to know besides the runs."""
        keys = "name", "compare", "tolerance", "tables_at", "test", "correction", *(["rename"] if self.rename else [])
        return {key: getattr(self, key) for key in keys}

    def to_json(self) -> dict[str, Any]:
        """Return the content of `experiment.json`. It has each source once, and cells refer to it by label."""
        algorithms = {cell.algorithm: cell.setting.algorithm for cell in self.cells}
        functions = {cell.function: cell.setting.function for cell in self.cells}
        stored_functions = {label: function.to_json() for label, function in functions.items()}
        with_a_reference = {label for label, fields in stored_functions.items() if TAG in json.dumps(fields)}

        def stored(cell: Cell) -> dict[str, Any]:
            setting = cell.setting
            fields = {
                "algorithm": cell.algorithm,
                "function": cell.function,
                "dimension": setting.dimension,
                "budget": setting.budget,
                "parameters": setting.stored_parameters,
                "seeds": len(cell.seeds) if isinstance(cell.seeds, range) else cell.seeds,
            }
            if cell.function in with_a_reference or TAG in str(fields["parameters"]):
                fields["ids"] = [setting.id, setting.problem_id]
            return fields

        return vars(self) | {
            "algorithms": {label: asdict(source) for label, source in algorithms.items()},
            "functions": stored_functions,
            "cells": [stored(cell) for cell in self.cells],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """Rebuild an experiment from what `to_json` returned, in this release or an earlier one."""
        algorithms = {label: CodeSource.from_json(source) for label, source in data["algorithms"].items()}
        functions = {label: Function.from_json(function) for label, function in data["functions"].items()}
        cells = []
        for cell in data["cells"]:
            setting = Setting(
                algorithm=algorithms[cell["algorithm"]],
                parameters=without_references(cell["parameters"]) if "ids" in cell else cell["parameters"],
                function=functions[cell["function"]],
                dimension=cell["dimension"],
                budget=cell["budget"],
                stored_ids=tuple(cell["ids"]) if "ids" in cell else None,
            )
            seeds = range(cell["seeds"]) if isinstance(cell["seeds"], int) else cell["seeds"]
            cells.append(Cell(cell["algorithm"], cell["function"], setting, seeds))
        keys = "compare", "tolerance", "tables_at", "timeout", "memory", "test", "correction", "rename", "cpus", "gpus"
        options: dict[str, Any] = {key: data.get(key) for key in keys}
        if "correction" not in data:  # Results versions 1 to 3, whose tables keep the statistics that they had.
            options |= {key: value for key, value in EARLIER_STATISTICS.items() if options[key] is None}
        return cls(data["name"], cells, **options)
