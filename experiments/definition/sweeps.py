"""Check parameters against what the code takes, and expand lists of values into labelled settings."""

import inspect
import itertools
import json
import math
from collections.abc import Iterable, Iterator, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np

from algorithms.names import choose
from algorithms.registry import ALGORITHMS
from experiments.definition.advice import check_no_top_level_key, move_up, top_level_keys_among
from experiments.definition.quantities import unquoted
from experiments.definition.schema import as_list, with_known_keys
from experiments.errors import at
from experiments.grid.parameters import encoded
from experiments.grid.references import concealed
from experiments.text.labels import is_among

MAX_SWEEP = 10_000

ValueLists = dict[str, list[Any]]
"""The values to try for each parameter. One that is not swept has a single value."""


def builtin_value_lists(use: str, table: Mapping[str, Any]) -> ValueLists:
    """Return the checked values of each parameter that the table gives to the built-in algorithm `use`."""
    parameters = ALGORITHMS[use].parameters
    check_no_top_level_key(table, parameters)
    value_lists = {}
    for name, value in with_known_keys(table, parameters, "parameter").items():
        values = as_list(value)
        if parameters[name].is_list and not any(isinstance(entry, list | tuple) for entry in values):
            values = [values]  # The list is the parameter's one value, and no sweep.
        with at(name):
            value_lists[name] = [parameters[name].check(unquoted(entry)) for entry in values]
    return value_lists


class UserSignature:
    """What a user's code takes: a few leading arguments, which ccpso supplies, and then its parameters.

    Attributes:
        leading: the names of the leading arguments.
        parameters: the default of each parameter that it names.
        plain_defaults: those defaults that are numbers, text or booleans, and so can be stored.
        takes_any: whether it has `**keywords`, or no signature that Python can read.
    """

    def __init__(self, signature: inspect.Signature | None, leading_count: int) -> None:
        self._signature = signature
        self._leading_count = leading_count
        declared = [] if signature is None else list(signature.parameters.values())
        self.leading = [each.name for each in declared[:leading_count] if each.kind <= each.POSITIONAL_OR_KEYWORD]
        self.parameters = {
            each.name: each.default
            for each in declared[len(self.leading) :]
            if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        }
        self.plain_defaults = {name: default for name, default in self.parameters.items() if _is_plain(default)}
        self.takes_any = signature is None or any(each.kind is each.VAR_KEYWORD for each in declared)

    def value_lists(self, table: Mapping[str, Any], expected: str, reserved_keys: Iterable[str]) -> ValueLists:
        """Return the values of each parameter in the table. Raise if the code cannot be called with them.

        Args:
            expected: says how the code is called, for the error.
            reserved_keys: the table's other possible keys, which a misspelled one may have meant.
        """
        if self.takes_any and (misplaced := top_level_keys_among(table, self.parameters)):
            word = misplaced[0]
            raise ValueError(f"{word}: {move_up(word)}. To pass it to the code, name it in the code's signature")
        check_no_top_level_key(table, self.parameters)
        if not table.keys() <= self.parameters.keys():
            others = {word: value for word, value in table.items() if not is_among(word, self.parameters)}
            for word in () if self.takes_any else others:  # This raises, with the nearest name of either kind.
                choose(word, [*self.parameters, *reserved_keys], "parameter" if self.parameters else "key")
            declared = {word: value for word, value in table.items() if word not in others}
            table = with_known_keys(declared, self.parameters, "parameter") | others
        if self._signature is not None:
            try:
                self._signature.bind(*[None] * self._leading_count, **table)
            except TypeError as error:
                raise ValueError(f"{expected}, but its signature is {self._signature}: {error}") from None
        value_lists = {}
        for name, value in table.items():
            with at(name):
                value_lists[name] = [encoded(each) for each in self._values_to_try(name, value)]
        return value_lists

    def _values_to_try(self, name: str, given: Any) -> list[Any]:
        """Return the entries of a sweep, or the one value. The default says what a tuple, an array or a text means."""
        default = self.parameters.get(name)
        if isinstance(given, list | range | Iterator | KeysView | ValuesView):
            values = list(given)
        elif not (type(given) is tuple or (type(given) is np.ndarray and given.ndim)):
            values = [given]
        elif name in self.plain_defaults:
            values = list(given)
        elif isinstance(default, tuple | list | np.ndarray):
            values = [given]
        else:
            raise ValueError(
                f"this {type(given).__name__} may be one value or a sweep; write [{name}] to pass it whole, "
                f"or list({name}) to try each entry"
            )
        if type(default) in (bool, int, float):
            return [unquoted(each) if isinstance(each, str) else each for each in values]
        return values

    def is_meant_by(self, word: str, all_signatures: Iterable["UserSignature"]) -> bool:
        """Return whether a key is for this code, of several in one table. One that none declares is for all."""
        return is_among(word, self.parameters) or not any(is_among(word, each.parameters) for each in all_signatures)

    def with_defaults(self, value_lists: ValueLists) -> ValueLists:
        """Return the values with the plain defaults filled in, so that spelling one out names the same runs."""
        return {name: [default] for name, default in self.plain_defaults.items()} | value_lists

    def without_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values that differ from the code's defaults. 1, 1.0 and True all differ from each other."""
        defaults = self.plain_defaults
        return {
            name: value for name, value in values.items() if name not in defaults or repr(value) != repr(defaults[name])
        }


def expand(label: str, value_lists: ValueLists, swept_too: str = "") -> dict[str, dict[str, Any]]:
    """Return each combination of the values, under `label[name=value,...]`, or under `label` if there is only one.

    `swept_too` is the `name=value` of a parameter that the caller sweeps itself.
    """
    by_text = {name: {value_text(value): value for value in values} for name, values in value_lists.items()}
    shown = {text: concealed(text) for values in by_text.values() if len(values) > 1 for text in values}
    for name, values in by_text.items():
        if not values:
            raise ValueError(f"{name}: the list is empty; expected at least one value")
    size = math.prod(map(len, by_text.values()))
    if size > MAX_SWEEP:
        raise ValueError(f"the sweep has {size:,} settings, and the limit is {MAX_SWEEP:,}")
    settings = {}
    for combination in itertools.product(*by_text.values()):
        texts = dict(zip(by_text, combination, strict=True))
        pairs = (f"{name}={shown[text]}" for name, text in texts.items() if len(by_text[name]) > 1)
        swept = ",".join(filter(None, (swept_too, *pairs)))
        settings[f"{label}[{swept}]" if swept else label] = {name: by_text[name][text] for name, text in texts.items()}
    return settings


def value_text(value: Any) -> str:
    """Return a parameter's value as it stands in a label: a plain word as it is, and anything else as JSON."""
    is_word = isinstance(value, str) and value.replace("-", "_").isidentifier() and value not in ("true", "false")
    return value if is_word else json.dumps(value, separators=(",", ":"))


def _is_plain(value: object) -> bool:
    return type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))
