"""Parameters: checking them against what the code takes, and turning lists of values into labelled settings."""

import inspect
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from algorithms.names import canonical, choose
from algorithms.registry import ALGORITHMS
from experiments.definition.schema import listed, with_known_keys
from experiments.errors import at

MAX_SWEEP = 10_000

Choices = dict[str, list[Any]]


def builtin_choices(use: str, table: Mapping[str, Any]) -> Choices:
    parameters, choices = ALGORITHMS[use].parameters, {}
    for name, value in with_known_keys(table, parameters, "parameter").items():
        values = listed(value)
        if parameters[name].is_list and not any(isinstance(entry, list | tuple) for entry in values):
            values = [values]
        with at(name):
            choices[name] = [parameters[name].check(entry) for entry in values]
    return choices


class Declared:
    """The parameters that a user's code takes after its first arguments."""

    def __init__(self, signature: inspect.Signature | None, arguments: int) -> None:
        self._signature, self._arguments = signature, arguments
        declared = [] if signature is None else list(signature.parameters.values())
        leading = [each for each in declared[:arguments] if each.kind <= each.POSITIONAL_OR_KEYWORD]
        self.first = [each.name for each in leading]
        named = (
            each for each in declared[len(leading) :] if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        )
        self.named = {each.name: each.default for each in named}
        self.takes_any = signature is None or any(each.kind is each.VAR_KEYWORD for each in declared)
        self.defaults = {name: default for name, default in self.named.items() if _is_plain(default)}

    def choices(self, table: Mapping[str, Any], expected: str, keys: Iterable[str]) -> Choices:
        """`keys` are what else a misspelled name may have meant."""
        if not self.takes_any and not table.keys() <= self.named.keys():
            for word in (word for word in table if canonical(word) not in map(canonical, self.named)):
                choose(word, [*self.named, *keys], "parameter" if self.named else "key")
            table = with_known_keys(table, self.named, "parameter")
        try:
            if self._signature is not None:
                self._signature.bind(*[None] * self._arguments, **table)
        except TypeError as error:
            raise ValueError(f"{expected}, but its signature is {self._signature}: {error}") from None
        choices = {}
        for name, value in table.items():
            try:  # Through JSON, so that a run gets what a replay of it will get.
                choices[name] = json.loads(json.dumps(listed(value), allow_nan=False))
            except (TypeError, ValueError):
                raise ValueError(f"{name}: expected finite numbers, text, true or false, got {value}") from None
        return choices


def sweep(label: str, choices: Choices) -> dict[str, dict[str, Any]]:
    spelled = {name: {spell(value): value for value in values} for name, values in choices.items()}
    for name, values in spelled.items():
        if not values:
            raise ValueError(f"{name}: the list is empty; expected at least one value")
    if (size := math.prod(map(len, spelled.values()))) > MAX_SWEEP:
        raise ValueError(f"the sweep has {size:,} settings, and the limit is {MAX_SWEEP:,}")
    settings = {}
    for point in itertools.product(*spelled.values()):
        words = dict(zip(spelled, point, strict=True))
        swept = ",".join(f"{name}={word}" for name, word in words.items() if len(spelled[name]) > 1)
        settings[f"{label}[{swept}]" if swept else label] = {name: spelled[name][word] for name, word in words.items()}
    return settings


def spell(value: Any) -> str:
    plain_word = isinstance(value, str) and value.replace("-", "_").isidentifier() and value not in ("true", "false")
    return value if plain_word else json.dumps(value, separators=(",", ":"))


def _is_plain(value: object) -> bool:
    return type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))
