"""Read the keys of a function's table that state its problem, from `x0` to `timeout`, as plain data for a job."""

import json
import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from algorithms.parameters import checked
from algorithms.problem.ambiguity import AmbiguousBoundsError, check_bounds_are_pairs
from algorithms.problem.bounds import as_numbers, read_mask
from algorithms.problem.constraints import as_constraint_list
from algorithms.problem.statement import KEYWORD_CHECKS, ProblemStatement
from experiments.definition import advice
from experiments.definition.quantities import unquoted
from experiments.definition.schema import with_known_keys
from experiments.definition.values import as_plain_data
from experiments.errors import at

_KEYS_OF_A_CONSTRAINT = {
    "type": ("type", "fun", "args", "jac"),
    "fun": ("fun", "lb", "ub"),
    "A": ("A", "lb", "ub", "keep_feasible"),
}
"""Each of SciPy's three forms, by the first of these keys that it has."""
_EXPECTED_CONSTRAINT = (
    'expected "file.py:name" of SciPy\'s constraints, or a table such as { type = "ineq", fun = "file.py:name" }, '
    '{ fun = "file.py:name", ub = 0 } or { A = [[1, 1]], lb = 0, ub = 1 }'
)


def plain_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return keywords other than `constraints` in one spelling each, so that equal problems get equal run ids.

    Each is checked by itself. Whether they fit together is known only with the bounds and the dimension.
    """
    plain = {}
    for name, written in given.items():
        value = unquoted(written)
        if name in KEYWORD_CHECKS:
            plain[name] = checked(name, KEYWORD_CHECKS[name], value)
        elif name in ("x0", "x_scale"):
            numbers = as_numbers(name, value) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
            if not np.isfinite(numbers).all():
                raise ValueError(f"{name}: expected finite numbers, got {numbers[~np.isfinite(numbers)].flat[0]}")
            plain[name] = numbers.tolist()
        elif isinstance(value, int | np.bool_) and value in (0, 1):
            plain[name] = bool(value)
        else:
            plain[name] = read_mask(name, value, np.array(value, dtype=object).size).tolist()
    return plain


def unambiguous_bounds(written: Any) -> Any:
    """Return a table's bounds for `bounds_as_pairs`, or raise a ValueError if they may be pairs or vectors."""
    if isinstance(written, Mapping):
        if written.keys() != {"lb", "ub"}:
            raise ValueError("expected pairs, or the table { lb = [...], ub = [...] }")
        return SimpleNamespace(**{key: unquoted(as_plain_data(ends)) for key, ends in written.items()})
    bounds = unquoted(as_plain_data(written))
    is_as_in_a_file = isinstance(written, list) and not any(isinstance(row, tuple | np.ndarray) for row in written)
    try:
        check_bounds_are_pairs(bounds if is_as_in_a_file else written)
    except AmbiguousBoundsError as error:
        (a, b), (c, d) = error.ends
        as_vectors, as_pairs = f"{{ lb = [{a}, {b}], ub = [{c}, {d}] }}", f"{{ lb = [{a}, {c}], ub = [{b}, {d}] }}"
        raise ValueError(
            f"they are ambiguous. If they are the lower and then the upper ones, write {as_vectors}. If they are a "
            f"pair for each variable, write {as_pairs}"
        ) from None
    return bounds


def without_defaults(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the plain keywords that make a difference. The others stay out of run ids."""
    return {
        name: value
        for name, value in keywords.items()
        if value is not False and value != getattr(ProblemStatement, name)
    }


def with_infinity_as_text(value: Any) -> Any:
    """Return nested lists of numbers with "inf" and "-inf" for the infinities, which JSON lacks. NumPy reads both."""
    if isinstance(value, list):
        return [with_infinity_as_text(entry) for entry in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def constraint_entries(given: Any) -> list[Any]:
    """Return the constraints as a list, with the keys of those that are tables checked and spelled as in SciPy."""
    entries = []
    for number, entry in enumerate(as_constraint_list(given)):
        with at(f"constraints[{number}]"):
            entries.append(_constraint_table(entry) if isinstance(entry, Mapping) else entry)
    return entries


def plain_constraint(entry: Any, relocate: Callable[[str], str]) -> Any:
    """Return the constraint of a function in a file as plain data. `relocate` checks and rewrites "file.py:name"."""
    if isinstance(entry, str):
        advice.check_code_reference(entry)
        return relocate(entry)
    if isinstance(entry, bool | int | float | list):
        raise ValueError(_EXPECTED_CONSTRAINT)
    if not isinstance(entry, Mapping) or callable(entry.get("fun")):
        raise ValueError(
            'a function in a file takes its constraints from a file too, as "file.py:name"; or pass both as objects'
        )
    fields = {key: value for key, value in entry.items() if key != "jac"}
    fields |= {key: unquoted(fields[key]) for key in fields.keys() & {"A", "lb", "ub", "keep_feasible"}}
    if "fun" in fields:
        fields["fun"] = plain_constraint(str(fields["fun"]), relocate)
    for key in fields.keys() & {"A", "lb", "ub"}:  # Adding 0.0 turns -0.0 into 0.0, so both give one run id.
        fields[key] = with_infinity_as_text((as_numbers(key, fields[key]) + 0.0).tolist())
    try:  # Through JSON, so that a run gets what a replay of it will get.
        return json.loads(json.dumps(fields, allow_nan=False))
    except (TypeError, ValueError):
        raise ValueError("expected finite numbers, text, true or false in its table") from None


def _constraint_table(table: Mapping[str, Any]) -> dict[str, Any]:
    if "type" in table and callable(table.get("fun")):  # SciPy's own form, in which other keys are allowed.
        return dict(table)
    table = with_known_keys(table, [key for keys in _KEYS_OF_A_CONSTRAINT.values() for key in keys], "key")
    form = next((key for key in _KEYS_OF_A_CONSTRAINT if key in table), None)
    if form is None or not table.keys() & {"type", "lb", "ub"} or not table.keys() <= set(_KEYS_OF_A_CONSTRAINT[form]):
        raise ValueError(_EXPECTED_CONSTRAINT)
    return table
