"""Read counts and budgets as people write them: 2e5, "200,000" or "5000*D"."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from algorithms.parameters import check_budget

_LONGEST_FORMULA = 200


class DottedNumber(float):
    """A number written like 200.000, which is two hundred thousand in much of the world."""


@dataclass(frozen=True)
class Budget:
    """A number of evaluations that may depend on the dimension."""

    terms: tuple[tuple[Decimal, int], ...]
    """Pairs of a factor and a power of the dimension. The budget is the sum of their products."""

    def at(self, dimension: int) -> int:
        """Return the number of evaluations, rounded up."""
        return check_budget(math.ceil(sum(factor * dimension**power for factor, power in self.terms)))


def read_count(value: Any, *, may_be_list: bool = False) -> Any:
    """Return "2e5", "200,000" or "200 000" as an int, and any other value as it is, for a range check to judge.

    Where the key may hold a list, "30,500" is refused, since it could be two numbers.
    """
    if isinstance(value, DottedNumber) or (isinstance(value, str) and re.fullmatch(r"\d{1,3}(\.\d{3})+", value)):
        raise ValueError("a dot before three digits may be a decimal point or group thousands; write digits only")
    if not isinstance(value, str):
        return value
    text = value.strip()
    if re.fullmatch(r"\d{1,3}([,_' \u00a0\u202f]\d{3})+", text):
        is_surely_one_number = re.search(r"\D0|_", text)  # No second number would start with 0.
        if may_be_list and not is_surely_one_number:
            raise ValueError(f'"{text}" may be one number or several; write digits only, or a list in [brackets]')
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d{1,30}(\.\d*)?([eE]\+?\d{1,2})?", text) and Decimal(text) == int(Decimal(text)):
        return int(Decimal(text))
    return value


def unquoted(value: Any) -> Any:
    """Return "2", "1e-3" or "true" as the value that it spells, also inside lists, and anything else as it is."""
    if isinstance(value, list):
        return [unquoted(entry) for entry in value]
    if not isinstance(value, str):
        return value
    text = value.strip().lower().replace("−", "-")
    if text in ("true", "false"):
        return text == "true"
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    return float(text) if re.fullmatch(r"[-+]?(\d++\.?\d*+|\.\d++)(e[-+]?\d++)?", text) else value


def read_evaluations(value: Any) -> int:
    """Return a count of evaluations, or raise a ValueError."""
    return check_budget(read_count(value))


def read_budget(value: Any) -> Budget:
    """Read a count, or a formula such as "5000*D" or "1000 + 50*D^2". A formula is parsed, never run."""
    is_formula = isinstance(value, str) and re.search("[a-df-zA-DF-Z*×]", value)  # An e is an exponent's.
    if not is_formula:
        return Budget(((Decimal(read_evaluations(value)), 0),))
    if len(value) > _LONGEST_FORMULA:
        raise ValueError(f"a formula has at most {_LONGEST_FORMULA} characters, and this one has {len(value):,}")
    terms = re.split(r"(?<![eE])\+", value)
    return Budget(tuple(_read_term(term, value) for term in terms))


def _read_term(term: str, formula: str) -> tuple[Decimal, int]:
    """Return the factor and the power of the dimension in a product such as 50*D^2 or 50D."""
    factor = Decimal(1)
    power = 0
    product = re.sub(r"(?<=\d)\s*(?=[dDnN])", "*", term.replace("**", "^"))
    for word in map(str.strip, re.split("[*×·x]", product)):
        variable = re.fullmatch(r"(?:d|n|dim|dimension)(?:\s*\^\s*([1-4]))?", word, re.IGNORECASE)
        if variable:
            power += int(variable[1] or 1)
            continue
        number = read_count(word)
        if not (isinstance(number, int) or re.fullmatch(r"\d{0,9}\.\d{1,9}", word)):
            raise ValueError(f'expected a whole number, or a formula in D such as "5000*D", got "{formula[:60]}"')
        factor *= Decimal(number)
    return factor, power
