"""The algorithms and functions that an experiment file can name: built-in, configured, or the user's own."""

import inspect
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.evaluation.box import Box
from algorithms.names import canonical, choose
from algorithms.registry import ALGORITHMS
from experiments import functions
from experiments.definition.schema import FunctionTable, listed, with_known_keys
from experiments.errors import at
from experiments.functions.cec import cec2013_data
from experiments.functions.cec.cec2013 import DESIGNS
from experiments.grid import Function, Source
from experiments.user_code import locating
from experiments.user_code.bundle import Bundle

MAX_SWEEP = 10_000


@dataclass(frozen=True)
class Configuration:
    """An algorithm with one value for each parameter that was given."""

    source: Source
    given: Mapping[str, Any]

    def parameters(self, dimension: int) -> Mapping[str, Any]:
        return ALGORITHMS[self.source.use].resolve(self.given, dimension) if self.source.is_builtin else self.given


@dataclass
class Library:
    """Resolves entries, and collects the bundles that they need."""

    folder: Path
    cec2013_data: Path | None
    bundles: dict[str, Bundle] = field(default_factory=dict)

    def algorithms(self, label: str, table: Mapping[str, Any]) -> dict[str, Configuration]:
        """A configuration for each point of the table's sweep, under a label of its own."""
        table = {canonical(key) if canonical(key) in ("use", "files") else key: value for key, value in table.items()}
        is_builtin_name = canonical(label) in ALGORITHMS
        if "use" not in table and not is_builtin_name:
            raise ValueError('use: this key is required, such as use = "ccpso-rg" or use = "my_search.py:search"')
        use = str(table.pop("use", label))
        if is_builtin_name and canonical(use) != canonical(label):
            raise ValueError(f'"{label}" is the name of a built-in algorithm; choose another label for {use}')
        if _names_code(use):
            source, signature = self._code(use, [str(file) for file in listed(table.pop("files", []))])
            choices = _own_choices(signature, table)
        else:
            with at("use"):
                use = choose(use, ALGORITHMS, "algorithm")
            source, choices = Source(use, ALGORITHMS[use].revision), _builtin_choices(use, table)
        sweep = _sweep(canonical(label) if is_builtin_name else label, choices)
        return {name: Configuration(source, given) for name, given in sweep.items()}

    def function(self, label: str, table: FunctionTable) -> Function:
        if canonical(label) in functions.FUNCTIONS and canonical(table.use) != canonical(label):
            raise ValueError(f'"{label}" is the name of a built-in function; choose another label for {table.use}')
        if not _names_code(table.use):
            if extra := sorted(table.model_fields_set - {"use"}):
                raise ValueError(f"{extra[0]}: a built-in function takes no settings")
            with at("use"):
                name = choose(table.use, functions.FUNCTIONS, "function")
            data = (
                Bundle(cec2013_data.pack(cec2013_data.read_data(name, self.cec2013_data))) if name in DESIGNS else None
            )
            return Function(Source(name, functions.REVISION, self._keep(data)))
        with at("bounds"):
            one_pair = isinstance(table.bounds, list) and not any(isinstance(end, list) for end in table.bounds)
            box = Box.parse([table.bounds] if one_pair else table.bounds)
        source, signature = self._code(table.use, table.files)
        with at("use"):
            _check_call(signature, f"{source.use} must take one argument, the point", None)
        return Function(source, (np.column_stack((box.lower, box.upper)) + 0.0).tolist(), table.vectorized)

    def _code(self, use: str, files: list[str]) -> tuple[Source, inspect.Signature | None]:
        with at("use"):
            source, bundle, signature = locating.locate(use, self.folder, files)
        self._keep(bundle)
        return source, signature

    def _keep(self, bundle: Bundle | None) -> str | None:
        return None if bundle is None else self.bundles.setdefault(bundle.digest, bundle).digest


def own_dimension(function: Function) -> int | None:
    """The dimension of a function that has only one."""
    if function.source.use in DESIGNS:
        return DESIGNS[function.source.use].dimension
    return len(function.bounds) if function.bounds and len(function.bounds) > 1 else None


def _names_code(use: str) -> bool:
    return ":" in use or use.endswith(".py")


def _check_call(signature: inspect.Signature | None, expected: str, /, *args: object, **kwargs: object) -> None:
    try:
        if signature is not None:
            signature.bind(*args, **kwargs)
    except TypeError as error:
        raise ValueError(f"{expected}, but its signature is {signature}: {error}") from None


def _builtin_choices(use: str, table: Mapping[str, Any]) -> dict[str, list[Any]]:
    parameters, choices = ALGORITHMS[use].parameters, {}
    for name, value in with_known_keys(table, parameters, "parameter").items():
        values = listed(value)
        if parameters[name].is_list and not any(isinstance(entry, list) for entry in values):
            values = [values]
        with at(name):
            choices[name] = [parameters[name].check(entry) for entry in values]
    return choices


def _own_choices(signature: inspect.Signature | None, table: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Plain defaults are filled in, so that spelling one out names the same runs."""
    declared = [] if signature is None else list(signature.parameters.values())
    expected = "an algorithm is called as f(search, rng, **parameters)"
    named = {each.name: each for each in declared[2:] if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}
    takes_any = signature is None or any(each.kind is each.VAR_KEYWORD for each in declared)
    if not takes_any and not table.keys() <= named.keys():
        table = with_known_keys(table, named, "parameter")
    _check_call(signature, expected, None, None, **table)
    for name, value in table.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(f"{name}: expected finite numbers, text, true or false, got {value}") from None
    defaults = {name: [each.default] for name, each in named.items() if _is_plain(each.default)}
    return defaults | {name: listed(value) for name, value in table.items()}


def _is_plain(value: object) -> bool:
    return type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


def _sweep(label: str, choices: Mapping[str, list[Any]]) -> dict[str, dict[str, Any]]:
    spelled = {name: {_spell(value): value for value in values} for name, values in choices.items()}
    for name, values in spelled.items():
        if not values:
            raise ValueError(f"{name}: the list is empty; expected at least one value")
    if (size := math.prod(map(len, spelled.values()))) > MAX_SWEEP:
        raise ValueError(f"the sweep has {size:,} settings, and the limit is {MAX_SWEEP:,}")
    sweep = {}
    for point in itertools.product(*spelled.values()):
        words = dict(zip(spelled, point, strict=True))
        swept = ",".join(f"{name}={word}" for name, word in words.items() if len(spelled[name]) > 1)
        sweep[f"{label}[{swept}]" if swept else label] = {name: spelled[name][word] for name, word in words.items()}
    return sweep


def _spell(value: Any) -> str:
    plain_word = isinstance(value, str) and value.replace("-", "_").isidentifier() and value not in ("true", "false")
    return value if plain_word else json.dumps(value, separators=(",", ":"))
