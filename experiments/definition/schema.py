"""The keys of an experiment file, and the values that each may have."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ByteSize, Field, ValidationError, model_validator

from algorithms.names import canonical, choose
from algorithms.parameters import real, whole
from experiments.definition.advice import move_up, top_level_keys_among
from experiments.definition.quantities import read_budget, read_count, read_count_or_formula
from experiments.errors import InputError, at
from experiments.functions import MAX_DIMENSION, check_seed
from experiments.text.display_names import check_display_name
from experiments.text.labels import check_label, is_among

MAX_JOBS = 1_000_000
MAX_TIMEOUT_SECONDS = 1e8
MAX_PROCESSORS = 4096
"""The most CPUs, and the most GPUs, for one run."""
_LEAST_SHARE_OF_A_GPU = 1e-4
DEFAULT_SEEDS = 25
DEFAULT_BUDGET = 200_000
TEST_CHOICES = ("welch", "ranksum", "signed-rank")
CORRECTION_CHOICES = ("row", "table", "none")
KINDS = ("algorithm", "function")
"""Each has a list, such as `algorithms`, and tables, such as `[algorithm.label]`."""


def as_list(value: Any) -> list[Any]:
    """Return a list's entries, or a list of the single value that stands in its place."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


def check_revision(value: Any) -> str:
    """Return a user's revision as text. It cannot have an @, which separates it from the source in stored runs."""
    if isinstance(value, bool) or not isinstance(value, str | int) or "@" in str(value):
        raise ValueError(f'expected a short text without @, such as "3", got {repr(value)[:40]}')
    return check_label(str(value))


def with_known_keys(table: Mapping[str, Any], known: Collection[str], kind: str) -> dict[str, Any]:
    """Return the table with each key spelled as it is in `known`. Raise for a key that is not there."""
    spelled: dict[str, Any] = {}
    for word, value in table.items():
        key = choose(str(word), known, kind)
        if key not in spelled:
            spelled[key] = value
        elif spelled[key] is not value and spelled[key] != value:
            raise ValueError(f"{key} is given twice, with different values; keep one")
    return spelled


def _read_dimension(value: Any) -> int:
    return whole(1, MAX_DIMENSION)(read_count(value))


def read_cpus(value: Any) -> int:
    """Return the number of CPUs for one run or one evaluation, or raise a ValueError."""
    return whole(1, MAX_PROCESSORS)(read_count(value))


def read_gpus(value: Any) -> float:
    """Return the number of GPUs, or raise a ValueError. Ray lets tasks share one GPU, but splits none of several."""
    gpus = real(0, MAX_PROCESSORS)(read_count(value))
    if (gpus > 1 and not gpus.is_integer()) or 0 < gpus < _LEAST_SHARE_OF_A_GPU:
        raise ValueError(f"expected a whole number, or a share of one GPU such as 0.25, got {gpus:g}")
    return gpus


def _read_seeds(value: Any) -> range | list[int]:
    """Read a count or a list. A list of 0 to n - 1 becomes a range, so that it is the same as the count n."""
    if not isinstance(value, list | tuple | range):
        return range(whole(1, MAX_JOBS)(read_count(value)))
    if not 0 < len(value) <= MAX_JOBS:
        raise ValueError(f"expected from 1 to {MAX_JOBS:,} seeds")
    seeds = sorted({check_seed(read_count(seed)) for seed in value})
    return range(len(seeds)) if seeds[-1] == len(seeds) - 1 else seeds


def _per_dimension(read: Callable[[Any], Any]) -> BeforeValidator:
    """Return a validator for a table with a value per dimension, or for one value, which is kept under None."""

    def read_all(value: Any) -> dict[int | None, Any]:
        if not isinstance(value, Mapping):
            return {None: read(value)}
        return {_read_dimension(dimension): read(entry) for dimension, entry in value.items()}

    return BeforeValidator(read_all)


def _check_folder_name(text: str) -> str:
    if re.search(r"[/\\:]", text) or not check_label(text).strip(". "):
        raise ValueError(f'"{text}" names the results folder, so it cannot be a path; use --out for that')
    return check_label(text)


def _check_not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    return value


def _check_has_unit(value: Any) -> Any:
    if not isinstance(value, str) or not re.search("[bB]", value):
        raise ValueError('expected a size with its unit, such as "2 GB"')
    return value


class _Table(BaseModel):
    """A model whose keys may be in any letter case, and whose errors are worded for users."""

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, table: Any) -> Any:
        return cls.with_field_names(table) if isinstance(table, Mapping) else table

    @classmethod
    def with_field_names(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return the table with the names of the model's fields as its keys."""
        return with_known_keys(table, cls.model_fields, "key")

    @classmethod
    def read(cls, table: Any) -> Self:
        """Return the checked table, or raise an InputError for its first mistake."""
        try:
            return cls.model_validate(table)
        except ValidationError as errors:
            error = errors.errors()[0]
        place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in error["loc"]).lstrip(".")
        if error["type"] == "missing":
            cause = "this key is required; `ccpso show quick` prints an example"
        elif error["type"] == "value_error":
            cause = str(error["ctx"]["error"])
        elif error["type"] == "too_short":
            cause = "the list is empty; expected at least one entry"
        else:
            cause = f"{error['msg'].replace('Input should be', 'expected')}, got {repr(error['input'])[:60]}"
        raise InputError(f"{place}: {cause}" if place else cause)


Texts = Annotated[list[str], BeforeValidator(as_list)]
Finite = Annotated[float, BeforeValidator(_check_not_boolean), Field(allow_inf_nan=False)]


class FunctionTable(_Table):
    """A `[function.label]` table."""

    use: Any = None
    """A built-in name, or the code of a function of a point."""
    make: Any = None
    """The code of a family, which returns a `Problem` for a dimension and a seed."""
    bounds: Any = None
    vectorized: Any = False
    optimal_value: Any = None
    files: Any = []
    revision: Any = None
    """These five are checked with the code, which may declare any of them as a parameter of its own."""
    parameters: dict[str, Any] = {}
    """All other keys. They are passed to the user's code."""

    @classmethod
    def reserved_keys(cls) -> list[str]:
        """Return the keys that ccpso reads itself."""
        return [key for key in cls.model_fields if key != "parameters"]

    @classmethod
    def with_field_names(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return the reserved keys under their proper names, and all others under `parameters`."""
        reserved = {word: value for word, value in table.items() if is_among(word, cls.reserved_keys())}
        parameters = {word: value for word, value in table.items() if word not in reserved}
        fields = with_known_keys(reserved, cls.reserved_keys(), "key")
        code = [fields[key] for key in ("use", "make") if key in fields]
        if len(code) != 1 or not (isinstance(code[0], str) or callable(code[0])):
            raise ValueError('expected one of use = "problem.py:cost" and, for a family, make = "problem.py:family"')
        return fields | {"parameters": parameters}


class ExperimentFile(_Table):
    """A whole experiment file. docs/experiment/experiments.md explains each key."""

    name: Annotated[str, AfterValidator(_check_folder_name)] | None = None
    algorithms: Annotated[Texts, Field(min_length=1)]
    functions: Annotated[Texts, Field(min_length=1)]
    dimensions: Annotated[list[Annotated[int, BeforeValidator(_read_dimension)]], BeforeValidator(as_list)] = []
    seeds: Annotated[dict[int | None, Any], _per_dimension(_read_seeds)] = {None: range(DEFAULT_SEEDS)}
    budget: Annotated[dict[int | None, Any], _per_dimension(read_budget)] = {None: read_budget(DEFAULT_BUDGET)}
    compare: Texts | None = None
    test: Annotated[str, AfterValidator(lambda word: choose(word, TEST_CHOICES, "test"))] | None = None
    correction: Annotated[str, AfterValidator(lambda word: choose(word, CORRECTION_CHOICES, "correction"))] | None = (
        None
    )
    tolerance: Annotated[Finite, Field(ge=0)] | None = None
    tables_at: Annotated[list[Annotated[Any, BeforeValidator(read_count_or_formula)]], BeforeValidator(as_list)] = []
    rename: dict[str, Annotated[Any, AfterValidator(check_display_name)]] = {}
    timeout: Annotated[Finite, Field(gt=0, le=MAX_TIMEOUT_SECONDS)] | None = None
    memory: Annotated[ByteSize, BeforeValidator(_check_has_unit), Field(gt=0)] | None = None
    cpus: Annotated[int, BeforeValidator(read_cpus)] | None = None
    gpus: Annotated[float, BeforeValidator(read_gpus)] | None = None
    cec2013_data: str | None = None
    cec2010_data: str | None = None
    algorithm: dict[str, dict[str, Any]] = {}
    """The `[algorithm.label]` tables. Their keys depend on the algorithm, so `entries` checks them."""
    function: dict[str, FunctionTable] = {}

    @model_validator(mode="before")
    @classmethod
    def _check_tables(cls, file: Any) -> Any:
        absent_lists = [key for key in ("algorithms", "functions") if not is_among(key, file)]
        for key, tables in file.items():
            if canonical(str(key)) == "rename" and isinstance(tables, Mapping):
                for word in top_level_keys_among(tables):
                    if word in absent_lists or not isinstance(tables[word], str):
                        raise ValueError(f"{word}: this key stands in [rename]; {move_up(word)}")
            if not is_among(key, KINDS):
                continue
            if not isinstance(tables, Mapping):
                raise ValueError(f'{key}: expected [{key}.label] tables; did you mean "{canonical(key)}s"?')
            with at(key):
                if len({canonical(check_label(str(label))) for label in tables}) < len(tables):
                    raise ValueError("two labels differ only in letter case, or in _ for -; rename one")
            for label, table in tables.items():
                for absent in absent_lists:
                    if isinstance(table, Mapping) and is_among(absent, table):
                        raise ValueError(f"{absent}: this key stands in [{key}.{label}]; {move_up(absent)}")
        return file
