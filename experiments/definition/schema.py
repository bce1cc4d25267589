"""The keys of an experiment file, and the ways in which their values may be written."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ByteSize, Field, ValidationError, model_validator

from algorithms.names import canonical, choose
from algorithms.parameters import check_budget, whole
from experiments.definition.reading import DottedNumber
from experiments.errors import InputError, at
from experiments.functions import MAX_DIMENSION, check_seed

MAX_JOBS = 1_000_000


def count(value: Any, *, in_list: bool = False) -> Any:
    """Read 2e5, "200,000" and "200 000" as the number they mean; leave anything else to the range check."""
    if isinstance(value, DottedNumber) or (isinstance(value, str) and re.fullmatch(r"\d{1,3}(\.\d{3})+", value)):
        raise ValueError("a dot before three digits may be a decimal point or group thousands; write digits only")
    if not isinstance(value, str):
        return value
    text = value.strip()
    if re.fullmatch(r"\d{1,3}([,_' \u00a0\u202f]\d{3})+", text):
        if in_list and not re.search(r"\D0|_", text):
            raise ValueError(f'"{text}" may be one number or several; write digits only, or a list in [brackets]')
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d{1,30}(\.\d*)?([eE]\+?\d{1,2})?", text) and Decimal(text) == int(Decimal(text)):
        return int(Decimal(text))
    return value


def evaluations(value: Any) -> int:
    return check_budget(count(value))


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _dimension(value: Any) -> int:
    return whole(1, MAX_DIMENSION)(count(value, in_list=True))


def _seeds(value: Any) -> range | list[int]:
    if not isinstance(value, list | tuple | range):
        return range(whole(1, MAX_JOBS)(count(value, in_list=True)))
    if not 0 < len(value) <= MAX_JOBS:
        raise ValueError(f"expected from 1 to {MAX_JOBS:,} seeds")
    seeds = sorted({check_seed(count(seed)) for seed in value})
    return range(len(seeds)) if seeds[-1] == len(seeds) - 1 else seeds


def _per_dimension(read: Callable[[Any], Any]) -> BeforeValidator:
    """One value for all dimensions, kept under None, or a table with a value for each."""

    def read_all(value: Any) -> dict[int | None, Any]:
        if not isinstance(value, Mapping):
            return {None: read(value)}
        return {_dimension(dimension): read(entry) for dimension, entry in value.items()}

    return BeforeValidator(read_all)


def label(text: str) -> str:
    if not (0 < len(text.strip()) <= 100 and text.replace("\u200d", "").replace("\u200c", "").isprintable()):
        raise ValueError(f"a name has from 1 to 100 printable characters, unlike {text[:40]!r}")
    return text.strip()


def _folder_name(text: str) -> str:
    if re.search(r"[/\\:]", text) or not label(text).strip(". "):
        raise ValueError(f'"{text}" names the results folder, so it cannot be a path; use --out for that')
    return label(text)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    return value


def _bytes(value: Any) -> Any:
    if not isinstance(value, str) or not re.search("[bB]", value):
        raise ValueError('expected a size with its unit, such as "2 GB"')
    return value


def with_known_keys(table: Mapping[str, Any], known: Any, kind: str) -> dict[str, Any]:
    """The same table under the proper spelling of each key."""
    spelled: dict[str, Any] = {}
    for word, value in table.items():
        key = choose(word, known, kind)
        if spelled.setdefault(key, value) is not value and spelled[key] != value:
            raise ValueError(f"{key} is given twice, with different values; keep one")
    return spelled


class _Table(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, table: Any) -> Any:
        return with_known_keys(table, cls.model_fields, "key") if isinstance(table, Mapping) else table

    @classmethod
    def read(cls, table: Any) -> Self:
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


Texts = Annotated[list[str], BeforeValidator(listed)]
Positive = Annotated[float, BeforeValidator(_number), Field(gt=0, allow_inf_nan=False)]


class FunctionTable(_Table):
    use: str
    bounds: Any = None
    vectorized: bool = False
    files: Texts = []


class ExperimentFile(_Table):
    name: Annotated[str, AfterValidator(_folder_name)] | None = None
    algorithms: Annotated[Texts, Field(min_length=1)]
    functions: Annotated[Texts, Field(min_length=1)]
    dimensions: Annotated[list[Annotated[int, BeforeValidator(_dimension)]], BeforeValidator(listed)] = []
    seeds: Annotated[dict[int | None, Any], _per_dimension(_seeds)] = {None: range(25)}
    budget: Annotated[dict[int | None, int], _per_dimension(evaluations)] = {None: 200_000}
    compare: Texts | None = None
    tolerance: Annotated[float, BeforeValidator(_number), Field(ge=0, allow_inf_nan=False)] | None = None
    tables_at: Annotated[list[Annotated[int, BeforeValidator(evaluations)]], BeforeValidator(listed)] = []
    timeout: Annotated[Positive, Field(le=1e8)] | None = None
    memory: Annotated[ByteSize, BeforeValidator(_bytes), Field(gt=0)] | None = None
    cec2013_data: str | None = None
    algorithm: dict[str, dict[str, Any]] = {}
    function: dict[str, FunctionTable] = {}

    @model_validator(mode="before")
    @classmethod
    def _check_labels(cls, table: Any) -> Any:
        for key, tables in table.items():
            if canonical(key) in ("algorithm", "function"):
                if not isinstance(tables, Mapping):
                    raise ValueError(f'{key}: expected [{key}.label] tables; did you mean "{canonical(key)}s"?')
                with at(key):
                    if len({canonical(label(name)) for name in tables}) < len(tables):
                        raise ValueError("two labels differ only in letter case, or in _ for -; rename one")
        return table
