"""The keys of an experiment file, and the ways in which their values may be written."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Budget:
    """A sum of terms, each a number times a power of the dimension."""

    terms: tuple[tuple[Decimal, int], ...]

    def at(self, dimension: int) -> int:
        return check_budget(math.ceil(sum(factor * dimension**power for factor, power in self.terms)))


def _budget(value: Any) -> Budget:
    """A count, or a formula such as "5000*D" or "1000 + 50*D^2". It is read, never run."""
    if not (isinstance(value, str) and re.search("[a-df-zA-DF-Z*×]", value)):
        return Budget(((Decimal(evaluations(value)), 0),))
    terms = []
    for term in re.split(r"(?<![eE])\+", value[:200]):
        factor, power = Decimal(1), 0
        spaced = re.sub(r"(?<=\d)\s*(?=[dDnN])", "*", term.replace("**", "^"))
        for word in (word.strip() for word in re.split("[*×·x]", spaced)):
            if variable := re.fullmatch(r"(?:d|n|dim|dimension)(?:\s*\^\s*([1-4]))?", word, re.IGNORECASE):
                power += int(variable[1] or 1)
            elif isinstance(number := count(word), int) or re.fullmatch(r"\d{0,9}\.\d{1,9}", word):
                factor *= Decimal(number)
            else:
                raise ValueError(f'expected a whole number, or a formula in D such as "5000*D", got "{value[:60]}"')
        terms.append((factor, power))
    return Budget(tuple(terms))


def revision_text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or "@" in str(value):
        raise ValueError(f'expected a short text without @, such as "3", got {repr(value)[:40]}')
    return label(str(value))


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
        key = choose(str(word), known, kind)
        if spelled.setdefault(key, value) is not value and spelled[key] != value:
            raise ValueError(f"{key} is given twice, with different values; keep one")
    return spelled


class _Table(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, table: Any) -> Any:
        return cls.spelled(table) if isinstance(table, Mapping) else table

    @classmethod
    def spelled(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        return with_known_keys(table, cls.model_fields, "key")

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
    use: Any = None
    make: Any = None
    bounds: Any = None
    vectorized: bool = False
    optimal_value: Any = None
    files: Texts = []
    revision: Annotated[str, BeforeValidator(revision_text)] | None = None
    parameters: dict[str, Any] = {}
    """All other keys."""

    @classmethod
    def keys(cls) -> list[str]:
        return [key for key in cls.model_fields if key != "parameters"]

    @classmethod
    def spelled(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        ours = {word: value for word, value in table.items() if canonical(word) in map(canonical, cls.keys())}
        others = {word: value for word, value in table.items() if word not in ours}
        known = with_known_keys(ours, cls.keys(), "key")
        code = [known[key] for key in ("use", "make") if key in known]
        if len(code) != 1 or not (isinstance(code[0], str) or callable(code[0])):
            raise ValueError('expected one of use = "problem.py:cost" and, for a family, make = "problem.py:family"')
        return known | {"parameters": others}


class ExperimentFile(_Table):
    name: Annotated[str, AfterValidator(_folder_name)] | None = None
    algorithms: Annotated[Texts, Field(min_length=1)]
    functions: Annotated[Texts, Field(min_length=1)]
    dimensions: Annotated[list[Annotated[int, BeforeValidator(_dimension)]], BeforeValidator(listed)] = []
    seeds: Annotated[dict[int | None, Any], _per_dimension(_seeds)] = {None: range(25)}
    budget: Annotated[dict[int | None, Any], _per_dimension(_budget)] = {None: _budget(200_000)}
    compare: Texts | None = None
    tolerance: Annotated[float, BeforeValidator(_number), Field(ge=0, allow_inf_nan=False)] | None = None
    tables_at: Annotated[list[Annotated[int, BeforeValidator(evaluations)]], BeforeValidator(listed)] = []
    timeout: Annotated[Positive, Field(le=1e8)] | None = None
    memory: Annotated[ByteSize, BeforeValidator(_bytes), Field(gt=0)] | None = None
    cec2013_data: str | None = None
    cec2010_data: str | None = None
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
                    if len({canonical(label(str(name))) for name in tables}) < len(tables):
                        raise ValueError("two labels differ only in letter case, or in _ for -; rename one")
        return table
