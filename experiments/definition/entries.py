"""Resolve the algorithms and functions that an experiment names: built-in, configured, or the user's own."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from algorithms.callables.pickling import name_of
from algorithms.names import canonical
from algorithms.parameters import flag
from algorithms.parts.grouping import HOW_RULES_ARE_CALLED
from algorithms.problem.bounds import read_mask
from algorithms.problem.constraints import Constraints
from algorithms.problem.statement import PROBLEM_KEYWORDS, ProblemStatement, pose
from algorithms.registry import ALGORITHMS, builtin_name
from experiments import functions
from experiments.definition import advice, groupings, keywords, suites
from experiments.definition.quantities import unquoted
from experiments.definition.schema import FunctionTable, as_list, check_revision, with_known_keys
from experiments.definition.sweeps import UserSignature, ValueLists, builtin_value_lists, expand
from experiments.definition.values import OF_A_PROBLEM, as_plain_data, is_user_code
from experiments.errors import at
from experiments.functions import classic
from experiments.functions.cec import cec2013
from experiments.grid import LIVE, CodeSource, Function
from experiments.problem import bounds_as_pairs, finite_or_none, matrix_columns, stated_dimension
from experiments.text.labels import choose_label, is_among
from experiments.user_code import constraints, live, locating
from experiments.user_code.bundle import Bundle
from experiments.user_code.generators import held_generators
from experiments.user_code.identity.revisions import file_identity
from experiments.user_code.identity.snapshot import FilesError

_KEYS_OF_CODE = ("files", "revision")
_RESERVED_ALGORITHM_KEYS = ("use", *_KEYS_OF_CODE, "restart")
_RESERVED_LABELS = {
    "algorithm": "ccpso ccpso-rg ccpso-aw ccpso-rg-aw pso cpso-h decc-i decc-g ccpso2 cso ccpso2-rdg".split(),  # noqa: SIM905
    "function": [*classic.NAMES, *cec2013.DESIGNS],
}
"""Names that a file cannot give to something else. Later built-ins are not added: files may already use theirs."""
_HOW_ALGORITHMS_ARE_CALLED = "an algorithm is called as f(search, rng, **parameters)"
_SECOND_ARGUMENTS_OF_LIBRARIES = ("bounds", "x0", "lb", "lower", "sigma0", "algorithm", "dimensions", "ranges")
"""These give away another library's optimiser that was passed without a wrapper."""
_KEYS_OF_A_PROBLEM = ("bounds", "vectorized", "optimal_value")
_KEYS_OF_A_TABLE = (*FunctionTable.reserved_keys(), *PROBLEM_KEYWORDS, suites.KEY)


@dataclass(frozen=True)
class Configuration:
    """An algorithm with one value for each parameter that was given."""

    source: CodeSource
    given: Mapping[str, Any]

    def parameters(self, dimension: int) -> Mapping[str, Any]:
        """Return the parameters that a run gets. A built-in algorithm's defaults may depend on the dimension."""
        if self.source.builtin_method is None:
            return self.given
        algorithm = ALGORITHMS[self.source.builtin_method[0]]
        of_a_rule = {name: value for name, value in self.given.items() if name not in algorithm.parameters}
        resolved = algorithm.resolve(
            {name: self.given[name] for name in self.given if name not in of_a_rule}, dimension
        )
        if self.source.rule_for:
            resolved.pop(groupings.KEY, None)
        return resolved | of_a_rule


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
            return _configurations(label, *self._user_algorithm(label, use, table))
        with at("use"):
            name = builtin_name(str(use), kind="algorithm")
        with at("restart"):  # It is checked and dropped: a built-in algorithm spends its whole budget in any case.
            flag(unquoted(table.pop("restart", False)))
        if canonical(label) == name or (canonical(label) == canonical(use) == "auto" and may_rename_auto):
            label = name
        source = CodeSource(name, ALGORITHMS[name].revision)
        with at(groupings.KEY):
            choices = groupings.groupings_in(table) if groupings.KEY in ALGORITHMS[name].parameters else {}
        if all(isinstance(choice, str) and not is_user_code(choice) for choice in choices.values()):
            return _configurations(label, source, builtin_value_lists(name, table))
        return self._with_own_groupings(label, source, table, choices)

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
        given = {name: getattr(table, name) for name in _KEYS_OF_CODE if name in table.model_fields_set}
        with at(key):
            source, signature = self._examine(code, given, leading_count=2 if is_family else 1)
        parameters = table.parameters | given
        of_a_problem = parameters.pop(OF_A_PROBLEM, None)
        stated = self._pop_our_keys(label, parameters, (*_KEYS_OF_CODE, *PROBLEM_KEYWORDS, suites.KEY), signature)
        suite = stated.pop(suites.KEY, None)
        files, revision = _files_in(stated), _revision_in(stated)
        if "timeout" in stated and "on_error" not in stated | (of_a_problem or {}):
            self.tell(f"`timeout` in the table of {label} is for one evaluation; {advice.move_up('timeout')}.")
        stated = (of_a_problem or {}) | stated
        stated = {name: value for name, value in stated.items() if value is not None and name not in _KEYS_OF_CODE}
        if of_a_problem is None:  # Code that declares the bounds gets them as one value, and not as a sweep.
            declared = table.model_fields_set & set(_KEYS_OF_A_PROBLEM) & signature.parameters.keys()
            parameters |= {name: [getattr(table, name)] for name in sorted(declared)}
        entries = keywords.constraint_entries(stated.pop("constraints", None))
        plain = keywords.plain_keywords(stated)

        checkable: list[Any] = []
        if source is None:
            if entries:
                checkable = constraints.from_table(entries, _refuse_reference)
                Constraints(checkable, matrix_columns(checkable) or 1)  # Their form, at any dimension.
                code = constraints.WithConstraints(code, [constraints.essence(each) for each in checkable])
                plain["constraints"] = constraints.IN_THE_PICKLE
            source = self._pack(label, code, files, revision)
        elif entries:
            source, plain["constraints"], checkable = self._locate_with_constraints(code, files, entries)
        source = self._pin(source, revision)

        read = _family if is_family else _function_of_a_point
        function, value_lists = read(source, table.model_copy(update={"parameters": parameters}), signature, plain)
        settings = {
            name: replace(function, parameters=signature.without_defaults(values), defaults=signature.plain_defaults)
            for member, its_values in suites.members(label, suite, value_lists).items()
            for name, values in expand(member, its_values).items()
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

    def _examine(
        self, code: Any, keys: Mapping[str, Any], leading_count: int
    ) -> tuple[CodeSource | None, UserSignature]:
        """Return the source of code in a file, or None for a callable, and what the code takes."""
        if not isinstance(code, str):
            return None, UserSignature(locating.signature_of(code), leading_count)
        try:
            source, signature = self._locate(code, _files_in(keys))
        except FilesError:  # The key may be meant for the code, which is known only once that is imported.
            source, signature = None, None
            with suppress(ValueError):
                source, signature = self._locate(code, [])
            if signature is None or "files" not in signature.parameters:
                raise
        return source, UserSignature(signature, leading_count)

    def _pop_our_keys(
        self, label: str, table: dict[str, Any], ours: Collection[str], signature: UserSignature
    ) -> dict[str, Any]:
        """Remove and return those of a table's keys that are `ours`. One that the code declares stays, for the code."""
        found = {}
        for word in [word for word in table if is_among(word, ours)]:
            if not is_among(word, signature.parameters):
                found[word] = as_plain_data(table.pop(word))
            elif not is_among(word, PROBLEM_KEYWORDS):
                self.tell(f"{label} takes a parameter `{word}`, so that key is passed to it.")
        return with_known_keys(found, ours, "key")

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
                loaded = constraints.from_table(plain, load)
                reseeds = source.reseeds or bool(held_generators(loaded, source))
        return replace(source, reseeds=reseeds), plain, loaded

    def _user_algorithm(self, label: str, use: Any, table: dict[str, Any]) -> tuple[CodeSource, ValueLists]:
        with at("use"):
            source, signature = self._examine(use, table, leading_count=2)
            _check_is_wrapped(signature)
        reserved = self._pop_our_keys(label, table, _RESERVED_ALGORITHM_KEYS, signature)
        value_lists = signature.value_lists(table, _HOW_ALGORITHMS_ARE_CALLED, _RESERVED_ALGORITHM_KEYS)
        source = self._identified(label, use, source, reserved)
        with at("restart"):
            source = replace(source, restart=flag(unquoted(reserved.get("restart", False))))
        return source, signature.with_defaults(value_lists)

    def _with_own_groupings(
        self, label: str, method: CodeSource, table: dict[str, Any], choices: Mapping[str, Any]
    ) -> dict[str, Configuration]:
        """Return the configurations of a built-in method whose groupings include a user's rule or lists of indices.

        A key that the method does not take goes to each rule that does.
        """
        known = ALGORITHMS[method.use].parameters
        table = {word: value for word, value in table.items() if canonical(word) != groupings.KEY}
        rules = {text: choice for text, choice in choices.items() if is_user_code(choice)}
        others = {word: table.pop(word) for word in list(table) if rules and not is_among(word, known)}
        of_method = builtin_value_lists(method.use, as_plain_data(table))
        with at(groupings.KEY):
            examined = {text: self._examine_rule(rule, others, method.use) for text, rule in rules.items()}
        signatures = [signature for _, signature in examined.values()]
        configurations: dict[str, Configuration] = {}
        for text, choice in choices.items():
            source, value_lists = method, {groupings.KEY: [choice]}
            if text in rules:
                found, signature = examined[text]
                own = {word: value for word, value in others.items() if signature.is_meant_by(word, signatures)}
                reserved = self._pop_our_keys(label, own, _KEYS_OF_CODE, signature)
                given = signature.value_lists(own, f"grouping: {HOW_RULES_ARE_CALLED}", [*known, *_KEYS_OF_CODE])
                source = replace(self._identified(f"{label}.{text}", choice, found, reserved), rule_for=method.label)
                value_lists = signature.with_defaults(given)
            swept_too = f"{groupings.KEY}={text}" if len(choices) > 1 else ""
            configurations |= _configurations(label, source, of_method | value_lists, swept_too)
        return configurations

    def _examine_rule(self, rule: Any, keys: Mapping[str, Any], method: str) -> tuple[CodeSource | None, UserSignature]:
        advice.check_code_reference(rule)
        source, signature = self._examine(rule, keys, leading_count=2)
        for name in signature.parameters:
            if is_among(name, ALGORITHMS[method].parameters):
                raise ValueError(f"{name} is a parameter both of the rule and of {method}; rename it in the rule")
        return source, signature

    def _identified(self, label: str, code: Any, source: CodeSource | None, keys: Mapping[str, Any]) -> CodeSource:
        """Return the source of an algorithm or a rule, given what `_examine` found and the table's `_KEYS_OF_CODE`."""
        revision = _revision_in(keys)
        return self._pin(source or self._pack(label, code, _files_in(keys), revision), revision)

    def _builtin_function(self, table: FunctionTable) -> Function:
        advice.check_no_top_level_key(table.parameters)
        settings = sorted({*table.model_fields_set, *table.parameters} - {"use", "parameters"})
        if settings:
            raise ValueError(f"{settings[0]}: a built-in function takes no settings")
        with at("use"):
            name = choose_label(table.use, functions.FUNCTIONS, "function")
        data_files = functions.prepare(name, self.data_folders)
        bundle_digest = self._collect(Bundle(data_files)) if data_files else None
        return Function(CodeSource(name, functions.REVISIONS[name], bundle_digest))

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
        source = CodeSource(LIVE + name, code_hash, self._collect(bundle))
        return replace(source, reseeds=bool(held_generators(code, source)))

    def _pin(self, source: CodeSource, revision: str | None) -> CodeSource:
        """Return the source with its identity. The user's revision, if any, takes the place of the code's hash."""
        if revision is not None:
            if self._hash_by_pin.setdefault((source.use, revision), source.revision) != source.revision:
                raise ValueError(
                    f'revision: other code is also called {source.use} with revision "{revision}"; change one'
                )
            source = replace(source, revision=revision, is_pinned=True)
        return replace(source, identity=file_identity(source)) if source.bundle and not source.is_live else source

    def _collect(self, bundle: Bundle) -> str:
        """Keep the bundle for the workers, and return its digest."""
        self.bundles.setdefault(bundle.digest, bundle)
        return bundle.digest


def fixed_dimension(function: Function) -> int | None:
    """Return the dimension of a function that has only one, or None."""
    if function.source.is_builtin:
        return functions.DIMENSIONS.get(function.source.use)
    return stated_dimension(function.bounds, function.keywords.get("x0"))


def _configurations(
    label: str, source: CodeSource, value_lists: ValueLists, swept_too: str = ""
) -> dict[str, Configuration]:
    return {name: Configuration(source, given) for name, given in expand(label, value_lists, swept_too).items()}


def _files_in(keys: Mapping[str, Any]) -> list[str]:
    return [str(file) for file in as_list(as_plain_data(keys.get("files", [])))]


def _revision_in(keys: Mapping[str, Any]) -> str | None:
    with at("revision"):
        return None if keys.get("revision") is None else check_revision(keys["revision"])


def _refuse_reference(reference: str) -> None:
    raise ValueError(f'constraints: a function passed as an object takes its constraints so too, not as "{reference}"')


def _function_of_a_point(
    source: CodeSource, table: FunctionTable, signature: UserSignature, stated: dict[str, Any]
) -> tuple[Function, ValueLists]:
    with at("bounds"):
        pairs = bounds_as_pairs(keywords.unambiguous_bounds(table.bounds), may_be_open="x0" in stated)
        bounds = keywords.with_infinity_as_text(pairs)
    with at("optimal_value"):
        optimal_value = finite_or_none(unquoted(table.optimal_value))
    with at("vectorized"):
        vectorized = flag(bool(given) if (given := unquoted(table.vectorized)) in (0, 1) else given)
    expected = f"use: {source.use.removeprefix(LIVE)} must take one argument, the point, and then its parameters"
    value_lists = signature.value_lists(table.parameters, expected, _KEYS_OF_A_TABLE)
    stated = keywords.without_defaults(stated)
    return Function(source, bounds, vectorized, optimal_value, keywords=stated), value_lists


def _family(
    source: CodeSource, table: FunctionTable, signature: UserSignature, stated: dict[str, Any]
) -> tuple[Function, ValueLists]:
    for key in _KEYS_OF_A_PROBLEM:
        if key in table.model_fields_set and key not in signature.parameters:
            raise ValueError(f"{key}: a family gives this in the Problem that it returns; remove it here")
    expected = (
        f"{source.use.removeprefix(LIVE)} is taken as a family, f(dimension, seed, **parameters), which returns a "
        "Problem (a function of a point needs bounds: Problem(function, bounds), or `use` and `bounds`)"
    )
    value_lists = signature.value_lists(table.parameters, expected, _KEYS_OF_A_TABLE)
    return Function(source, is_family=True, keywords=stated), value_lists


def _check_is_wrapped(signature: UserSignature) -> None:
    if len(signature.leading) > 1 and signature.leading[1] in _SECOND_ARGUMENTS_OF_LIBRARIES:
        raise ValueError(
            f"it takes ({', '.join(signature.leading)}, ...), but {_HOW_ALGORITHMS_ARE_CALLED}. Wrap it in one that "
            "passes `search` as the function and `search.bounds` as the bounds; docs/experiment/recipes.md has examples"
        )


def _check_label_is_free(label: str, use: object, kind: str) -> None:
    if canonical(label) in _RESERVED_LABELS[kind] and not callable(use) and canonical(str(use)) != canonical(label):
        raise ValueError(f'"{label}" is the name of a built-in {kind}; choose another label for {use}')
