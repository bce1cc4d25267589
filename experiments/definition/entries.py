"""The algorithms and functions that an experiment can name: built-in, configured, or the user's own."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from algorithms.callables.pickling import name_of
from algorithms.names import canonical, choose
from algorithms.parameters import flag
from algorithms.registry import ALGORITHMS
from experiments import functions
from experiments.definition import sweeps
from experiments.definition.schema import FunctionTable, listed, revision_text
from experiments.errors import at
from experiments.functions import classic
from experiments.functions.cec import cec2013
from experiments.grid import LIVE, Function, Source
from experiments.problem import finite_or_none, pairs
from experiments.user_code import live, locating
from experiments.user_code.bundle import Bundle

_ALGORITHM_KEYS = ("use", "files", "revision", "restart")
_TAKEN = {
    "algorithm": "ccpso ccpso-rg ccpso-aw ccpso-rg-aw pso cpso-h decc-i decc-g ccpso2 cso ccpso2-rdg".split(),  # noqa: SIM905
    "function": [*classic.NAMES, *cec2013.DESIGNS],
}
"""Names that a file cannot give to something else. Later built-ins are not added: files may already use theirs."""
_AN_ALGORITHM = "an algorithm is called as f(search, rng, **parameters)"
_SECOND_ARGUMENTS_OF_LIBRARIES = ("bounds", "x0", "lb", "lower", "sigma0", "algorithm", "dimensions", "ranges")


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
    data_folders: Mapping[str, Path | None]
    """By the name of a suite."""
    tell: Callable[[str], None]
    bundles: dict[str, Bundle] = field(default_factory=dict)
    _pinned: dict[tuple[str, str], str | int] = field(default_factory=dict)

    def algorithms(self, label: str, table: Mapping[str, Any]) -> dict[str, Configuration]:
        """A configuration for each point of the table's sweep, under a label of its own."""
        table = {canonical(key) if canonical(key) in ("use", "files") else key: value for key, value in table.items()}
        if "use" not in table and canonical(label) not in ALGORITHMS:
            raise ValueError('use: this key is required, such as use = "ccpso-rg" or use = "my_search.py:search"')
        use = table.pop("use", label)
        _check_label(label, use, "algorithm")
        if names_code(use):
            source, choices = self._own_algorithm(label, use, table)
        else:
            with at("use"):
                use = choose(str(use), ALGORITHMS, "algorithm")
            with at("restart"):  # A built-in algorithm spends its whole budget in any case.
                flag(table.pop("restart", False))
            source, choices = Source(use, ALGORITHMS[use].revision), sweeps.builtin_choices(use, table)
            label = use if canonical(label) == use else label
        return {name: Configuration(source, given) for name, given in sweeps.sweep(label, choices).items()}

    def _own_algorithm(self, label: str, use: Any, table: dict[str, Any]) -> tuple[Source, sweeps.Choices]:
        files = [str(file) for file in listed(table.pop("files", []))]
        with at("use"):
            source, signature = self._locate(use, files) if isinstance(use, str) else (None, locating.signature_of(use))
            declared = sweeps.Declared(signature, 2)
            if declared.first[1:] and declared.first[1] in _SECOND_ARGUMENTS_OF_LIBRARIES:
                raise ValueError(
                    f"it takes ({', '.join(declared.first)}, ...), but {_AN_ALGORITHM}. Wrap it in one that passes "
                    "`search` as the function and `search.bounds` as the bounds; docs/recipes.md has examples"
                )
        ours: dict[str, Any] = {}
        for word in [word for word in table if canonical(word) in _ALGORITHM_KEYS]:
            if declared.takes_any or canonical(word) in map(canonical, declared.named):
                self.tell(
                    f"{label} takes a parameter `{word}`, so that key is passed to it and means nothing to ccpso."
                )
            else:
                ours[canonical(word)] = table.pop(word)
        choices = declared.choices(table, _AN_ALGORITHM, _ALGORITHM_KEYS)
        with at("revision"):
            revision = revision_text(ours["revision"]) if "revision" in ours else None
        source = self._pin(source or self._pack(label, use, files, revision), revision)
        with at("restart"):
            source = replace(source, restart=flag(ours.get("restart", False)))
        # Plain defaults are filled in, so that spelling one out names the same runs.
        return source, {name: [default] for name, default in declared.defaults.items()} | choices

    def functions(self, label: str, table: FunctionTable) -> dict[str, Function]:
        """A function for each point of the table's sweep, under a label of its own."""
        key, code = ("use", table.use) if table.make is None else ("make", table.make)
        _check_label(label, code, "function")
        if key == "use" and not names_code(code):
            return {label: self._builtin_function(table)}
        with at(key):
            source, signature = self._locate(code, table.files) if isinstance(code, str) else (None, None)
        source = self._pin(source or self._pack(label, code, table.files, table.revision), table.revision)
        declared = sweeps.Declared(
            signature if isinstance(code, str) else locating.signature_of(code), 1 + (key == "make")
        )
        given, name = dict(table.parameters), source.use.removeprefix(LIVE)
        if key == "make":
            for word in (word for word in ("bounds", "vectorized", "optimal_value") if word in table.model_fields_set):
                if word not in declared.named:
                    raise ValueError(f"{word}: a family gives this in the Problem that it returns; remove it here")
                given[word] = [getattr(table, word)]
            function = Function(source, is_family=True)
            expected = (
                f"{name} is taken as a family, f(dimension, seed, **parameters), which returns a Problem "
                "(a function of a point needs bounds: Problem(function, bounds), or `use` and `bounds`)"
            )
        else:
            with at("bounds"):
                bounds = pairs(table.bounds)
            with at("optimal_value"):
                function = Function(source, bounds, table.vectorized, finite_or_none(table.optimal_value))
            expected = f"use: {name} must take one argument, the point, and then its parameters"
        swept = {}
        for setting, values in sweeps.sweep(label, declared.choices(given, expected, FunctionTable.keys())).items():
            changed = {
                k: v for k, v in values.items() if k not in declared.defaults or repr(v) != repr(declared.defaults[k])
            }
            swept[setting] = replace(function, parameters=changed, defaults=declared.defaults)
        return swept

    def _builtin_function(self, table: FunctionTable) -> Function:
        if extra := sorted({*table.model_fields_set, *table.parameters} - {"use", "parameters"}):
            raise ValueError(f"{extra[0]}: a built-in function takes no settings")
        with at("use"):
            name = choose(table.use, functions.FUNCTIONS, "function")
        files = functions.prepare(name, self.data_folders)
        return Function(Source(name, functions.REVISION, self._keep(Bundle(files) if files else None)))

    def _locate(self, use: str, files: list[str]) -> tuple[Source, inspect.Signature | None]:
        source, bundle, signature = locating.locate(use, self.folder, files)
        self._keep(bundle)
        return source, signature

    def _pack(self, label: str, code: Callable[..., object], files: list[str], revision: str | None) -> Source:
        if files:
            raise ValueError("files: they travel only with code in a file; arrays that a callable uses travel with it")
        digest, bundle = live.pack(code, needs_digest=revision is None)
        # Closures of one factory share a name, so a revision goes with the label. An earlier digest goes on as it was.
        name = name_of(code) if revision is None or re.fullmatch("[0-9a-f]{20}", revision) else label
        return Source(LIVE + name, digest, self._keep(bundle))

    def _pin(self, source: Source, revision: str | None) -> Source:
        if revision is None:
            return source
        if self._pinned.setdefault((source.use, revision), source.revision) != source.revision:
            raise ValueError(f'revision: other code is also called {source.use} with revision "{revision}"; change one')
        return replace(source, revision=revision, is_pinned=True)

    def _keep(self, bundle: Bundle | None) -> str | None:
        return None if bundle is None else self.bundles.setdefault(bundle.digest, bundle).digest


def own_dimension(function: Function) -> int | None:
    """The dimension of a function that has only one."""
    if function.source.is_builtin:
        return functions.DIMENSIONS.get(function.source.use)
    return len(function.bounds) if function.bounds and len(function.bounds) > 1 else None


def names_code(use: object) -> bool:
    return callable(use) or (isinstance(use, str) and (":" in use or use.endswith(".py")))


def _check_label(label: str, use: object, kind: str) -> None:
    if canonical(label) in _TAKEN[kind] and not callable(use) and canonical(str(use)) != canonical(label):
        raise ValueError(f'"{label}" is the name of a built-in {kind}; choose another label for {use}')
