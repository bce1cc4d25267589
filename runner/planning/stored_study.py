"""Running an experiment that a results folder has stored, with the code that is stored beside it."""

import glob
import json
import os
import platform
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from algorithms.callables.fingerprint import Fingerprint
from algorithms.callables.pickling import name_of
from algorithms.names import canonical
from algorithms.registry import ALGORITHMS
from experiments import catalog, functions
from experiments.definition.resolving import LISTS
from experiments.definition.schema import MAX_JOBS, ExperimentFile, with_known_keys
from experiments.definition.values import as_plain_data
from experiments.errors import InputError, at
from experiments.grid import LIVE, Cell, CodeSource, Experiment, Setting
from experiments.text.labels import matching_labels
from experiments.text.paths import user_path
from experiments.text.wording import listing
from experiments.user_code import live
from experiments.user_code.bundle import Bundle
from experiments.user_code.identity.revisions import snapshot_hash
from experiments.user_code.locating import locate
from experiments.user_code.surroundings.temporary import owned_folder
from runner.storage.format.layout import MANIFEST, RUNS
from runner.storage.store import Store

_KEYS_OF_THE_EXPERIMENT = ("timeout", "memory", "cpus", "gpus", "test", "correction", "tolerance")
_KEYS = (*LISTS, "seeds", "budget", *_KEYS_OF_THE_EXPERIMENT)
"""The options that a stored experiment can take. Any other would have to be resolved together with its file."""
_USE_THE_FILE = "run the experiment's own file or script, with this folder as --out"


def results_folder_in(definition: object) -> str | None:
    """Return the results folder that a command's experiment names, or None if it names a file or a built-in one."""
    if not isinstance(definition, str | os.PathLike):
        return None
    word = os.fspath(definition)
    if word.lower().startswith("s3:"):
        return str(word)
    path = user_path(word)
    if path.name == MANIFEST:
        return str(path.parent)
    is_results = os.path.isfile(path / MANIFEST) or os.path.isdir(path / RUNS)  # noqa: PTH112, PTH113  Never raise.
    return str(word) if is_results and canonical(word) not in catalog.BUILT_IN else None


def with_options(experiment: Experiment, overrides: Mapping[str, object]) -> tuple[Experiment, list[Cell]]:
    """Return a stored experiment with the values of a command's options, and the cells that they choose."""
    with at("options"):
        given = {key: as_plain_data(value) for key, value in overrides.items() if value is not None}
        given = with_known_keys(given, ExperimentFile.model_fields, "key")
        if others := [key for key in given if key not in _KEYS]:
            raise ValueError(f"{others[0]} cannot be changed in a stored experiment; {_USE_THE_FILE}")
        options = ExperimentFile.read({"algorithms": "-", "functions": "-", **given})
        cells = [_with_seeds_and_budget(cell, options) for cell in experiment.cells]
        if (jobs := sum(len(cell.seeds) for cell in cells)) > MAX_JOBS:
            raise ValueError(f"the grid has {jobs:,} jobs, and the limit is {MAX_JOBS:,}")
    changes: dict[str, Any] = {key: getattr(options, key) for key in _KEYS_OF_THE_EXPERIMENT if key in given}
    chosen = cells
    for kind in ("algorithm", "function"):
        if f"{kind}s" in given:
            labels = _matching(getattr(options, f"{kind}s"), [getattr(cell, kind) for cell in cells], kind)
            chosen = [cell for cell in chosen if getattr(cell, kind) in labels]
    if options.dimensions:
        known = sorted({cell.setting.dimension for cell in chosen})
        if unknown := set(options.dimensions).difference(known):
            raise InputError(
                f"--dimension: the stored experiment has {listing(list(map(str, known)))}, not {min(unknown)}"
            )
        chosen = [cell for cell in chosen if cell.setting.dimension in options.dimensions]
    return replace(experiment, cells=cells, **changes), chosen


def _with_seeds_and_budget(cell: Cell, options: ExperimentFile) -> Cell:
    if not is_computable(cell.setting):  # Its stored runs are all that there will be.
        return cell
    dimension = cell.setting.dimension
    if "seeds" in options.model_fields_set:
        cell = replace(cell, seeds=options.seeds.get(dimension, options.seeds.get(None, cell.seeds)))
        with at("seeds"):
            functions.check_instance(cell.setting.function.source.use, cell.seeds[-1])
    formula = options.budget.get(dimension, options.budget.get(None))
    if "budget" in options.model_fields_set and formula and (budget := formula.at(dimension)) != cell.setting.budget:
        cell = replace(cell, setting=replace(cell.setting, budget=budget, stored_ids=None))
    return cell


def _matching(words: Sequence[str], labels: Sequence[str], kind: str) -> set[str]:
    try:
        return {label for word in words for label in matching_labels(word, list(dict.fromkeys(labels)), kind)}
    except ValueError as error:
        raise InputError(f"--{kind}: {error} (to add one that the folder lacks, {_USE_THE_FILE})") from None


def is_computable(setting: Setting) -> bool:
    """Return whether this release has the revisions of the built-in method and function that a setting names."""
    method, function = setting.algorithm.builtin_method, setting.function.source
    if method and method[1] != getattr(ALGORITHMS.get(method[0]), "revision", None):
        return False
    return not function.is_builtin or function.revision == functions.REVISIONS.get(function.use)


def stored_bundles(store: Store, cells: Sequence[Cell], homes: Mapping[str, str]) -> dict[str, Bundle]:
    """Return the stored code and data of these cells. Raises InputError if they might give other runs here.

    `homes` has the user's folder that a bundle came from, by its digest, where that is known.
    """
    names = {name for cell in cells for name in cell.setting.bundles}
    stand_ins = _pickles_of_runs(store, cells)
    bundles = {name: replace(store.bundle(stand_ins.get(name, name)), home=homes.get(name, "")) for name in names}
    for source in {source for cell in cells for source in cell.setting.sources}:
        if source.bundle and not source.is_builtin and not source.is_pinned:
            bundle = bundles[source.bundle]
            checked = _checked_pickle(source, bundle) if source.is_live else _checked_snapshot(source, bundle)
            if checked is None:
                raise InputError(
                    f"{source.use.removeprefix(LIVE)} also depends on environment variables, or on code outside its "
                    f"own folder, which {store.folder} does not store. They are missing here or have changed, so "
                    f"its new runs would not match the stored ones; restore them, or {_USE_THE_FILE}"
                )
            bundles[source.bundle] = checked
    return bundles


def with_bundle_names(cell: Cell, bundles: Mapping[str, Bundle]) -> Cell:
    """Return the cell with the digests of the bundles that `stored_bundles` has found for it."""

    def renamed(source: CodeSource) -> CodeSource:
        bundle = bundles.get(source.bundle or "")
        return replace(source, bundle=bundle.digest) if bundle else source

    setting = cell.setting
    if not any(source.is_live for source in setting.sources):
        return cell
    function = replace(setting.function, source=renamed(setting.function.source))
    return replace(cell, setting=replace(setting, algorithm=renamed(setting.algorithm), function=function))


def _pickles_of_runs(store: Store, cells: Sequence[Cell]) -> dict[str, str]:
    """Return, by each callable's bundle, the one that its latest run was made from.

    A callable's pickle differs from process to process, and the folder has only those that runs were made from.
    """
    settings = {cell.setting.id: cell.setting for cell in cells if any(each.is_live for each in cell.setting.sources)}
    if not settings:
        return {}
    runs = store.read(RUNS, ["setting_id", "inputs", "python_version", "finished_at"]).to_pandas()
    latest = (
        runs[runs["setting_id"].isin(settings)].sort_values("finished_at").drop_duplicates("setting_id", keep="last")
    )
    stand_ins = {}
    for run in latest.to_dict("records"):
        if run["python_version"].split(".")[:2] != list(platform.python_version_tuple()[:2]):
            raise InputError(
                f"{store.folder} has its code as bytecode of Python {run['python_version']}; run it with that Python"
            )
        inputs = json.loads(run["inputs"])
        for kind, source in zip(("algorithm", "function"), settings[run["setting_id"]].sources, strict=False):
            if source.is_live and source.bundle and not store.has_bundle(source.bundle):
                stand_ins[source.bundle] = inputs[kind]
    return stand_ins


def _checked_pickle(source: CodeSource, bundle: Bundle) -> Bundle | None:
    """Return the bundle of a callable if that has its stored hash here too, with all that it uses."""
    try:
        with live.unpacked(bundle) as code:
            fingerprint = Fingerprint(code, name_of(code))
    except Exception as error:
        raise InputError(f"cannot load {source.use.removeprefix(LIVE)}: {type(error).__name__}: {error}") from None
    if fingerprint.digest != source.revision:
        return None
    return replace(bundle, covered=fingerprint.files, environment=fingerprint.environment)


def _checked_snapshot(source: CodeSource, bundle: Bundle) -> Bundle | None:
    """Return the bundle of a user's file if all that its revision covers is here as it was, and otherwise None."""
    if source.revision in (snapshot_hash(source.use, bundle), bundle.digest):  # It covers nothing but these files.
        return bundle
    with ExitStack() as stack, suppress(ValueError):
        home = bundle.home or str(Path.cwd())
        if not replace(bundle, home=home).is_unchanged_at_home():
            home = stack.enter_context(owned_folder())
            for name, content in bundle.files.items():
                Path(home, name).parent.mkdir(parents=True, exist_ok=True)
                Path(home, name).write_bytes(content)
        found, located, _ = locate(source.use, Path(home), [glob.escape(name) for name in bundle.files])
        if located and found.revision == source.revision:
            return replace(bundle, covered=located.covered, environment=located.environment)
    return None
