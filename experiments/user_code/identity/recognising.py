"""Recognising the code of an experiment in the earlier experiments of a results folder, so that its runs are found.

The folder may know the same code by another `Identity`: the one that results versions 1 to 3 gave it, the one that
it had before its revision was pinned, or that of a pinned file before it was renamed. The code then keeps that one.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache

from algorithms.callables.fingerprint import DIGEST_LENGTH
from experiments.errors import InputError
from experiments.grid import Cell, CodeSource, Experiment, Function
from experiments.user_code.bundle import Bundle
from experiments.user_code.identity.revisions import file_identity, revision_of, snapshot_hash

ReadBundle = Callable[[str], Bundle]
"""Returns the stored bundle of a digest, or raises an InputError."""
_Change = Callable[[CodeSource], CodeSource]


def recognise(
    experiment: Experiment, bundles: Mapping[str, Bundle], earlier: Iterable[Experiment], read_bundle: ReadBundle
) -> Experiment:
    """Return the experiment with the identities under which a folder has its code. `earlier` has the latest first."""
    if all(cell.setting.is_builtin for cell in experiment.cells):
        return experiment
    pairs = dict.fromkeys(cell.setting.sources for each in earlier for cell in each.cells)
    algorithms, functions = (list(dict.fromkeys(pair[side] for pair in pairs)) for side in (0, 1))
    matcher = _Matcher(bundles, read_bundle)

    def algorithm(source: CodeSource) -> CodeSource:
        # Results versions 1 to 3 did not reseed an algorithm's own generators, so their seeds are copies of one run.
        sound = [each for each in algorithms if not source.reseeds or each.reseeds or each.identity]
        return matcher.as_stored(source, sound)

    recognised = _with_sources(experiment, algorithm, lambda source: matcher.as_stored(source, functions))
    matcher.check_are_told_apart(source for cell in recognised.cells for source in cell.setting.sources)
    return recognised


def with_code_hashes(experiment: Experiment, read_bundle: ReadBundle) -> Experiment:
    """Return a stored experiment of results version 1, 2 or 3 with the `problem_id` that its functions have today."""

    def function(source: CodeSource) -> CodeSource:
        if source.identity or source.is_builtin or source.is_live or not source.bundle:
            return source
        # The revision was the name of the bundle, unless it was the user's text or covered more than the bundle.
        is_a_bundle = source.revision == source.bundle or (source.is_pinned and str(source.revision).isalnum())
        files_hash = _stored_hash(source.use, str(source.revision), read_bundle) if is_a_bundle else None
        today = replace(source, revision=files_hash, is_pinned=False) if files_hash else source
        return replace(source, identity=replace(source.in_ids, code=file_identity(today).code))

    if all(cell.setting.function.source.is_builtin for cell in experiment.cells):
        return experiment
    return _with_sources(experiment, lambda source: source, function)


class _Matcher:
    """Compares the sources of an experiment with stored ones."""

    def __init__(self, bundles: Mapping[str, Bundle], read_bundle: ReadBundle) -> None:
        self._bundles = bundles
        self._stored_hash = cache(lambda source: _stored_hash(source.use, source.bundle, read_bundle))
        self._hash = cache(lambda source: snapshot_hash(source.use, bundles[source.bundle]))

    def as_stored(self, source: CodeSource, candidates: list[CodeSource]) -> CodeSource:
        """Return the source with the identity of the first candidate that is the same code, if there is one."""
        if source.is_builtin:
            return source
        namesakes_first = sorted(candidates, key=lambda each: each.use != source.use)
        stored = next((each for each in namesakes_first if self._is_same(source, each)), None)
        if stored is None:
            return source
        is_unedited = not source.is_pinned or stored.bundle == source.bundle
        return replace(source, identity=stored.in_ids, reseeds=stored.reseeds if is_unedited else source.reseeds)

    def check_are_told_apart(self, sources: Iterable[CodeSource]) -> None:
        """Raise if a new file has the name and the pinned revision by which the folder knows a renamed one."""
        first_by_identity: dict[object, CodeSource] = {}
        for source in sources:
            if source.is_pinned and source.bundle and not source.is_live:
                first = first_by_identity.setdefault(source.in_ids, source)
                if first.use != source.use and self._hash(first) != self._hash(source):
                    raise InputError(
                        f"revision: the results folder takes {first.use} and {source.use} for the same code, since "
                        f'one was renamed and both have revision "{source.revision}"; change one'
                    )

    def _is_same(self, source: CodeSource, stored: CodeSource) -> bool:
        if stored.use == source.use and _hash_in(stored.revision) == _hash_in(source.revision):
            return source.is_pinned or not stored.is_pinned
        if not source.bundle or not stored.bundle or stored.is_builtin or stored.is_live != source.is_live:
            return False
        bundle = self._bundles[source.bundle]
        if source.is_live:
            return not source.is_pinned and (stored.use, stored.revision) == (source.use, bundle.earlier_digest)
        if stored.use.rpartition(":")[2] != source.use.rpartition(":")[2]:
            return False
        if source.is_pinned:
            may_be_same = stored.revision == source.revision
        elif stored.revision == source.revision:
            return not stored.is_pinned
        else:  # Results versions 1 to 3 hashed the files as they were, with their names.
            earlier = [revision_of(stored.bundle, outside, bundle.environment) for outside in bundle.outside]
            may_be_same = not stored.is_pinned and stored.revision in earlier
        return may_be_same and self._stored_hash(stored) == self._hash(source)


def _hash_in(revision: int | str) -> str:
    """Return a revision without the bundle's digest, which results versions 2 and 3 let a user join to a hash."""
    first, _, second = str(revision).partition("+")
    return first if len(first) == len(second) == DIGEST_LENGTH else str(revision)


def _stored_hash(use: str, name: str, read_bundle: ReadBundle) -> str | None:
    try:
        return snapshot_hash(use, read_bundle(name))
    except InputError:  # It is missing or damaged.
        return None


def _with_sources(experiment: Experiment, of_algorithm: _Change, of_function: _Change) -> Experiment:
    of_algorithm, of_function = cache(of_algorithm), cache(of_function)
    functions: dict[str, Function] = {}

    def changed(cell: Cell) -> Cell:
        setting = cell.setting
        if cell.function not in functions:
            functions[cell.function] = replace(setting.function, source=of_function(setting.function.source))
        setting = replace(setting, algorithm=of_algorithm(setting.algorithm), function=functions[cell.function])
        return replace(cell, setting=setting)

    return replace(experiment, cells=[changed(cell) for cell in experiment.cells])
