"""Resolve the algorithms and functions that an experiment names: built-in, configured, or the user's own."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from algorithms.callables.pickling import name_of
from algorithms.names import canonical
from algorithms.parameters import flag
from algorithms.problem.bounds import read_mask
from algorithms.problem.constraints import Constraints
from algorithms.problem.statement import PROBLEM_KEYWORDS, ProblemStatement, pose
from algorithms.registry import ALGORITHMS, builtin_name
from experiments import functions
from experiments.definition import advice, keywords
from experiments.definition.schema import FunctionTable, as_list, check_revision, with_known_keys
from experiments.definition.sweeps import UserSignature, ValueLists, builtin_value_lists, expand
from experiments.definition.values import OF_A_PROBLEM
from experiments.errors import at
from experiments.functions import classic
from experiments.functions.cec import cec2013
from experiments.grid import LIVE, CodeSource, Function
from experiments.labels import choose_label, is_among
from experiments.problem import bounds_as_pairs, finite_or_none, matrix_columns, stated_dimension
from experiments.user_code import constraints, live, locating
from experiments.user_code.bundle import Bundle

_RESERVED_ALGORITHM_KEYS = ("use", "files", "revision", "restart")
_RESERVED_LABELS = {
    "algorithm": "ccpso ccpso-rg ccpso-aw ccpso-rg-aw pso cpso-h decc-i decc-g ccpso2 cso ccpso2-rdg".split(),  # noqa: SIM905
    "function": [*classic.NAMES, *cec2013.DESIGNS],
}
"""Names that a file cannot give to something else. Later built-ins are not added: files may already use theirs."""
_HOW_ALGORITHMS_ARE_CALLED = "an algorithm is called as f(search, rng, **parameters)"
_SECOND_ARGUMENTS_OF_LIBRARIES = ("bounds", "x0", "lb", "lower", "sigma0", "algorithm", "dimensions", "ranges")
"""These give away another library's optimiser that was passed without a wrapper."""
_KEYS_OF_A_PROBLEM = ("bounds", "vectorized", "optimal_value")
_KEYS_OF_A_TABLE = (*FunctionTable.reserved_keys(), *PROBLEM_KEYWORDS)


@dataclass(frozen=True)
class Configuration:
    """An algorithm with one value for each parameter that was given."""

    source: CodeSource
    given: Mapping[str, Any]

    def parameters(self, dimension: int) -> Mapping[str, Any]:
        """Return the parameters that a run gets. A built-in algorithm's defaults may depend on the dimension."""
        if self.source.is_builtin:
            return ALGORITHMS[self.source.use].resolve(self.given, dimension)
        return self.given


@dataclass
class EntryResolver:
    """Turns the tables of one experiment into algorithms and functions, and collects the bundles that they need."""

    folder: Path
    """The folder to which the paths of the user's code are relative."""
    data_folders: Mapping[str, Path | None]
    """By the name of a suite."""
    tell: Callable[[str], None]
    bundles: dict[str, Bundle] = field(default_factory=dict)
    _hash_by_pin: dict[tuple[str, str], str | int] = field(default_factory=dict)
    _constraints_by_fingerprint: dict[str, list[Any]] = field(default_factory=dict)

    def algorithms(
        self, label: str, table: Mapping[str, Any], *, may_rename_auto: bool = True
    ) -> dict[str, Configuration]:
        """Return a configuration for each setting of the table's sweep, by its label.

        "auto" is labelled as the method that it stands for, unless the caller knows that label to be taken.
        """
        table = {canonical(key) if is_among(key, ("use", "files")) else key: value for key, value in table.items()}
        if "use" not in table and canonical(label) not in (*ALGORITHMS, "auto"):
            raise ValueError('use: this key is required, such as use = "ccpso-rg" or use = "my_search.py:search"')
        use = table.pop("use", label)
        _check_label_is_free(label, use, "algorithm")
        with at("use"):
            advice.check_code_reference(use)
        if is_user_code(use):
            source, value_lists = self._user_algorithm(label, use, table)
        else:
            source, value_lists = _builtin_algorithm(use, table)
            if canonical(label) == source.use or (canonical(label) == canonical(use) == "auto" and may_rename_auto):
                label = source.use
        return {name: Configuration(source, given) for name, given in expand(label, value_lists).items()}

    def functions(self, label: str, table: FunctionTable) -> dict[str, Function]:
        """Return a function for each setting of the table's sweep, by its label."""
        is_family = table.make is not None
        key = "make" if is_family else "use"
        code = table.make if is_family else table.use
        _check_label_is_free(label, code, "function")
        with at(key):
            advice.check_code_reference(code)
        if not is_family and not is_user_code(code):
            return {label: self._builtin_function(table)}
        if isinstance(code, str):
            with at(key):
                source, python_signature = self._locate(code, table.files)
        else:
            python_signature = locating.signature_of(code)
        signature = UserSignature(python_signature, leading_count=2 if is_family else 1)
        stated, parameters = self._problem_keywords(label, table.parameters, signature)
        self._warn_of_top_level_keys(label, parameters, signature)
        entries = keywords.constraint_entries(stated.pop("constraints", None))
        plain = keywords.plain_keywords(stated)

        checkable: list[Any] = []
        if not isinstance(code, str):
            if entries:
                checkable = constraints.from_table(entries, _refuse_reference)
                Constraints(checkable, matrix_columns(checkable) or 1)  # Their form, at any dimension.
                code = constraints.WithConstraints(code, [constraints.essence(each) for each in checkable])
                plain["constraints"] = constraints.IN_THE_PICKLE
            source = self._pack(label, code, table.files, table.revision)
        elif entries:
            source, plain["constraints"], checkable = self._locate_with_constraints(code, table.files, entries)
        source = self._pin(source, table.revision)

        read = _family if is_family else _function_of_a_point
        function, value_lists = read(source, table.model_copy(update={"parameters": parameters}), signature, plain)
        settings = {
            name: replace(function, parameters=signature.without_defaults(values), defaults=signature.plain_defaults)
            for name, values in expand(label, value_lists).items()
        }
        self._constraints_by_fingerprint |= {each.fingerprint: checkable for each in settings.values()}
        return settings

    def check_problem(self, function: Function, dimension: int) -> None:
        """Raise if a user's function's keywords contradict each other, its bounds or this dimension.

        A family's bounds are known only in its runs, so what depends on them is checked there.
        """
        if not function.keywords:
            return
        stated = {**function.keywords, "constraints": self._constraints_by_fingerprint[function.fingerprint]}
        bounds: Any = function.bounds
        if function.is_family:
            Constraints(stated.pop("constraints"), dimension)
            stated["x0"] = 1.0  # With no bounds, this start suits every other keyword.
            read_mask("integrality", stated.pop("integrality", None), dimension)
        pose(ProblemStatement(sum, bounds, **stated), dimension)

    def _problem_keywords(
        self, label: str, keys: Mapping[str, Any], signature: UserSignature
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Split a table's further keys into the problem's keywords and the code's parameters, which go first."""
        parameters = dict(keys)
        of_a_problem = parameters.pop(OF_A_PROBLEM, {})
        of_the_table = {}
        for word in [word for word in parameters if is_among(word, PROBLEM_KEYWORDS)]:
            if is_among(word, signature.parameters):
                continue
            if not signature.takes_any:
                of_the_table[word] = parameters.pop(word)
            elif not advice.top_level_keys_among([word]):  # Those have a notice of their own.
                self.tell(
                    f"{label} takes any keyword, so `{word}` is passed to it and means nothing to ccpso. To state the "
                    "problem by that key, name the code's parameters in its signature, or give a Problem."
                )
        of_the_table = with_known_keys(of_the_table, PROBLEM_KEYWORDS, "key")
        if "timeout" in of_the_table and "on_error" not in of_the_table | of_a_problem:
            self.tell(f"`timeout` in the table of {label} is for one evaluation; {advice.move_up('timeout')}.")
        stated = of_a_problem | of_the_table
        return {key: value for key, value in stated.items() if value is not None}, parameters

    def _locate_with_constraints(
        self, use: str, files: list[str], entries: list[Any]
    ) -> tuple[CodeSource, list[Any], list[Any]]:
        """Return a source that covers the constraints' files too, and the constraints as plain data and as objects."""
        files = list(files)

        def relocate(reference: str) -> str:
            in_snapshot, more_files = locating.locate_beside(reference, use, self.folder)
            files.extend(more_files)
            return in_snapshot

        with at("constraints"):
            plain = [keywords.plain_constraint(entry, relocate) for entry in entries]
            source, _ = self._locate(use, files)
            with locating.loading_from(source, self.bundles) as load:
                return source, plain, constraints.from_table(plain, load)

    def _user_algorithm(self, label: str, use: Any, table: dict[str, Any]) -> tuple[CodeSource, ValueLists]:
        files = [str(file) for file in as_list(table.pop("files", []))]
        source = None
        with at("use"):
            if isinstance(use, str):
                source, python_signature = self._locate(use, files)
            else:
                python_signature = locating.signature_of(use)
            signature = UserSignature(python_signature, leading_count=2)
            _check_is_wrapped(signature)
        reserved = self._pop_reserved_keys(label, table, signature)
        self._warn_of_top_level_keys(label, table, signature)
        value_lists = signature.value_lists(table, _HOW_ALGORITHMS_ARE_CALLED, _RESERVED_ALGORITHM_KEYS)
        with at("revision"):
            revision = check_revision(reserved["revision"]) if "revision" in reserved else None
        if source is None:
            source = self._pack(label, use, files, revision)
        source = self._pin(source, revision)
        with at("restart"):
            source = replace(source, restart=flag(reserved.get("restart", False)))
        # Plain defaults are filled in, so that spelling one out names the same runs.
        return source, {name: [default] for name, default in signature.plain_defaults.items()} | value_lists

    def _pop_reserved_keys(self, label: str, table: dict[str, Any], signature: UserSignature) -> dict[str, Any]:
        """Remove and return the keys that are meant for ccpso. One that the algorithm takes itself stays."""
        reserved = {}
        for word in [word for word in table if is_among(word, _RESERVED_ALGORITHM_KEYS)]:
            if signature.takes_any or is_among(word, signature.parameters):
                self.tell(
                    f"{label} takes a parameter `{word}`, so that key is passed to it and means nothing to ccpso."
                )
            else:
                reserved[canonical(word)] = table.pop(word)
        return reserved

    def _warn_of_top_level_keys(self, label: str, keys: Iterable[str], signature: UserSignature) -> None:
        """Code with `**keywords` accepts a misplaced `budget` too, and the experiment would run with the default."""
        if signature.takes_any:
            for key in advice.top_level_keys_among(keys, signature.parameters):
                self.tell(f"`{key}` stands in the table of {label}, and is passed to its code; {advice.move_up(key)}.")

    def _builtin_function(self, table: FunctionTable) -> Function:
        advice.check_no_top_level_key(table.parameters)
        settings = sorted({*table.model_fields_set, *table.parameters} - {"use", "parameters"})
        if settings:
            raise ValueError(f"{settings[0]}: a built-in function takes no settings")
        with at("use"):
            name = choose_label(table.use, functions.FUNCTIONS, "function")
        data_files = functions.prepare(name, self.data_folders)
        bundle_digest = self._collect(Bundle(data_files)) if data_files else None
        return Function(CodeSource(name, functions.REVISION, bundle_digest))

    def _locate(self, use: str, files: list[str]) -> tuple[CodeSource, inspect.Signature | None]:
        """Import the code that `file.py:name` refers to, and return its source and signature."""
        source, bundle, signature = locating.locate(use, self.folder, files)
        if bundle is not None:
            self._collect(bundle)
        return source, signature

    def _pack(self, label: str, code: Callable[..., object], files: list[str], revision: str | None) -> CodeSource:
        """Pickle a callable that was passed from Python, and return its source."""
        if files:
            raise ValueError("files: they travel only with code in a file; arrays that a callable uses travel with it")
        code_hash, bundle = live.pack(code, needs_digest=revision is None)
        # Closures of one factory share a name, so a revision of the user's own wording is tied to the label instead.
        # A revision that is an earlier hash keeps the name, and so the ids of the runs with that hash.
        is_named_by_label = revision is not None and not re.fullmatch("[0-9a-f]{20}", revision)
        name = label if is_named_by_label else name_of(code)
        return CodeSource(LIVE + name, code_hash, self._collect(bundle))

    def _pin(self, source: CodeSource, revision: str | None) -> CodeSource:
        """Put the user's revision, if any, in place of the code's hash. Raise if other code has the same pin."""
        if revision is None:
            return source
        first_hash = self._hash_by_pin.setdefault((source.use, revision), source.revision)
        if first_hash != source.revision:
            raise ValueError(f'revision: other code is also called {source.use} with revision "{revision}"; change one')
        return replace(source, revision=revision, is_pinned=True)

    def _collect(self, bundle: Bundle) -> str:
        """Keep the bundle for the workers, and return its digest."""
        self.bundles.setdefault(bundle.digest, bundle)
        return bundle.digest


def fixed_dimension(function: Function) -> int | None:
    """Return the dimension of a function that has only one, or None."""
    if function.source.is_builtin:
        return functions.DIMENSIONS.get(function.source.use)
    return stated_dimension(function.bounds, function.keywords.get("x0"))


def is_user_code(use: object) -> bool:
    """Whether the value is a callable or refers to one, as opposed to being a built-in name."""
    return callable(use) or (isinstance(use, str) and (":" in use or use.endswith(".py")))


def _builtin_algorithm(use: Any, table: dict[str, Any]) -> tuple[CodeSource, ValueLists]:
    with at("use"):
        name = builtin_name(str(use), kind="algorithm")
    with at("restart"):  # It is checked and dropped: a built-in algorithm spends its whole budget in any case.
        flag(table.pop("restart", False))
    return CodeSource(name, ALGORITHMS[name].revision), builtin_value_lists(name, table)


def _refuse_reference(reference: str) -> None:
    raise ValueError(f'constraints: a function passed as an object takes its constraints so too, not as "{reference}"')


def _function_of_a_point(
    source: CodeSource, table: FunctionTable, signature: UserSignature, stated: dict[str, Any]
) -> tuple[Function, ValueLists]:
    with at("bounds"):
        bounds = keywords.with_infinity_as_text(bounds_as_pairs(table.bounds, may_be_open="x0" in stated))
    with at("optimal_value"):
        optimal_value = finite_or_none(table.optimal_value)
    expected = f"use: {source.use.removeprefix(LIVE)} must take one argument, the point, and then its parameters"
    value_lists = signature.value_lists(table.parameters, expected, _KEYS_OF_A_TABLE)
    stated = keywords.without_defaults(stated)
    return Function(source, bounds, table.vectorized, optimal_value, keywords=stated), value_lists


def _family(
    source: CodeSource, table: FunctionTable, signature: UserSignature, stated: dict[str, Any]
) -> tuple[Function, ValueLists]:
    given = dict(table.parameters)
    for key in _KEYS_OF_A_PROBLEM:
        if key in table.model_fields_set:
            if key not in signature.parameters:
                raise ValueError(f"{key}: a family gives this in the Problem that it returns; remove it here")
            given[key] = [getattr(table, key)]  # As one value, so that a pair of bounds is no sweep.
    expected = (
        f"{source.use.removeprefix(LIVE)} is taken as a family, f(dimension, seed, **parameters), which returns a "
        "Problem (a function of a point needs bounds: Problem(function, bounds), or `use` and `bounds`)"
    )
    return Function(source, is_family=True, keywords=stated), signature.value_lists(given, expected, _KEYS_OF_A_TABLE)


def _check_is_wrapped(signature: UserSignature) -> None:
    if len(signature.leading) > 1 and signature.leading[1] in _SECOND_ARGUMENTS_OF_LIBRARIES:
        raise ValueError(
            f"it takes ({', '.join(signature.leading)}, ...), but {_HOW_ALGORITHMS_ARE_CALLED}. Wrap it in one that "
            "passes `search` as the function and `search.bounds` as the bounds; docs/recipes.md has examples"
        )


def _check_label_is_free(label: str, use: object, kind: str) -> None:
    if canonical(label) in _RESERVED_LABELS[kind] and not callable(use) and canonical(str(use)) != canonical(label):
        raise ValueError(f'"{label}" is the name of a built-in {kind}; choose another label for {use}')
