"""Read numbers that are written as text, and budgets such as 2e5, "200,000" or "5000*D"."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from algorithms.parameters import check_budget

_LONGEST_FORMULA = 200
_HIGHEST_POWER = 4
_DOTTED = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")
"""200.000 is two hundred thousand in much of the world."""


class _DottedNumber(float):
    """A number that was written like 200.000, which no count may be."""


@dataclass(frozen=True)
class BudgetFormula:
    """A number of evaluations that may depend on the dimension."""

    terms: tuple[tuple[Decimal, int], ...]
    """Pairs of a factor and a power of the dimension. The budget is the sum of their products."""

    def at(self, dimension: int) -> int:
        """Return the number of evaluations, rounded up."""
        return check_budget(math.ceil(sum(factor * dimension**power for factor, power in self.terms)))

    def __str__(self) -> str:
        powers = ["", "*D", *(f"*D^{power}" for power in range(2, _HIGHEST_POWER + 1))]
        return " + ".join(
            f"{factor.normalize():f}" + powers[-1] * (power // _HIGHEST_POWER) + powers[power % _HIGHEST_POWER]
            for factor, power in self.terms
        )


def parse_float(text: str) -> float:
    """Return a float of an experiment file, in a form by which `read_count` can tell 200.000 from 200.0."""
    return _DottedNumber(text) if _DOTTED.fullmatch(text) else float(text)


def unquoted(value: Any) -> Any:
    """Return "2", "1e-3" or "true" as the value that it spells, also inside lists, and anything else as it is."""
    if isinstance(value, list):
        return [unquoted(entry) for entry in value]
    if not isinstance(value, str):
        return value
    for number in (int, float):
        with suppress(ValueError):
            return number(value.replace("−", "-"))
    return {"true": True, "false": False}.get(value.strip().lower(), value)


def read_count(value: Any) -> Any:
    """Return "2e5" as a number, and any other value as it is, for a range check to judge."""
    if isinstance(value, _DottedNumber) or (isinstance(value, str) and _DOTTED.fullmatch(value.strip())):
        raise ValueError("a dot before three digits may be a decimal point or group thousands; write digits only")
    return unquoted(value)


def read_evaluations(value: Any) -> int:
    """Return a count of evaluations, or raise a ValueError."""
    return check_budget(read_count(_without_grouping(value)))


def read_budget(value: Any) -> BudgetFormula:
    """Read a count, or a formula such as "5000*D" or "1000 + 50*D^2". A formula is parsed, never run."""
    is_formula = isinstance(value, str) and re.search("[a-df-zA-DF-Z*×]", value)  # An e is an exponent's.
    if not is_formula:
        return BudgetFormula(((Decimal(read_evaluations(value)), 0),))
    if len(value) > _LONGEST_FORMULA:
        raise ValueError(f"a formula has at most {_LONGEST_FORMULA} characters, and this one has {len(value):,}")
    terms = re.split(r"(?<![eE])\+", value)
    return BudgetFormula(tuple(_read_term(term, value) for term in terms))


def read_count_or_formula(value: Any) -> int | str:
    """Return a number of evaluations, or in one spelling a formula that depends on the dimension."""
    formula = read_budget(value)
    return str(formula) if any(power and factor for factor, power in formula.terms) else formula.at(1)


def in_rising_order(counts: Iterable[int | str]) -> list[int | str]:
    """Return the distinct results of `read_count_or_formula`: the numbers, and then the formulas by their growth."""

    def growth(count: int | str) -> list[tuple[int, Decimal]]:
        return sorted(((power, factor) for factor, power in read_budget(count).terms), reverse=True)

    return sorted(dict.fromkeys(counts), key=growth)


def _read_term(term: str, formula: str) -> tuple[Decimal, int]:
    """Return the factor and the power of the dimension in a product such as 50*D^2 or 50D."""
    factor = Decimal(1)
    power = 0
    product = re.sub(r"(?<=\d)\s*(?=[dDnN])", "*", term.replace("**", "^"))
    for word in map(str.strip, re.split("[*×·x]", product)):
        variable = re.fullmatch(rf"(?:d|n|dim|dimension)(?:\s*\^\s*([1-{_HIGHEST_POWER}]))?", word, re.IGNORECASE)
        if variable:
            power += int(variable[1] or 1)
            continue
        number = read_count(_without_grouping(word))
        if type(number) not in (int, float) or not 0 <= number < math.inf:
            raise ValueError(f'expected a whole number, or a formula in D such as "5000*D", got "{formula[:60]}"')
        factor *= Decimal(str(number))
    return factor, power


def _without_grouping(value: Any) -> Any:
    """Return "200,000" or "200 000" as "200000". Only evaluations may be written so: 30,500 may be two dimensions."""
    is_grouped = isinstance(value, str) and re.fullmatch(r"\s*\d{1,3}([,'\s]\d{3})+\s*", value)
    return re.sub(r"\D", "", value) if is_grouped else value
