"""A results folder: its runs, its failures, the experiments run into it and the files they needed."""

import copy
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from experiments.errors import InputError
from experiments.grid import EARLIER_STATISTICS, Experiment
from experiments.grid.seeds import digest
from experiments.text.wording import counted
from experiments.user_code.bundle import Bundle
from experiments.user_code.identity.recognising import with_code_hashes
from runner.storage.folders.base import reason
from runner.storage.folders.locations import open_folder
from runner.storage.format.layout import (
    EARLIER,
    FORMAT_VERSION,
    MANIFEST,
    RUNS,
    SCHEMAS,
    VERSION_KEY,
    check_version,
    damaged_name,
    schema_name,
)
from runner.storage.format.migration import migrated_report
from runner.storage.rows.data_files import FILE_NAME, file_names
from runner.storage.rows.datasets import Datasets
from runner.storage.rows.labelling import study_column
from runner.storage.rows.moving import put_in_place
from runner.storage.shards.shard import Shard

_FIRST_VERSION_WITH_STUDIES = 4
_KEEPS_EARLIER_STATISTICS = "keeps_earlier_statistics"
"""The manifest's key that is true in a folder which began in format versions 1 to 3."""


class Store:
    """Reads a results folder, and keeps its experiments and bundles. Runs are written by `Recorder`.

    `tell` is given the messages that are meant for the user.
    """

    def __init__(self, place: str | os.PathLike[str], tell: Callable[[str], None]) -> None:
        self.folder = open_folder(place)
        self.tell = tell
        self.damaged: dict[str, str] = {}
        """The files found damaged so far, each with the reason."""
        self._datasets = Datasets(self.folder, self.damaged)
        self.study: str | None = None
        """The column `study` of the experiment that this object has recorded."""
        self.shard: Shard | None = None

    def part(self, shard: Shard | None) -> "Store":
        """Return the store as a shard reads and writes it: without the files that the other shards have written."""
        if shard is None:
            return self
        part = copy.copy(self)
        part.shard = shard
        part._datasets = Datasets(self.folder, self.damaged, shard)
        return part

    @contextmanager
    def accessing(self, verb: str = "read") -> Iterator[None]:
        """Turn an OSError into an InputError that names the folder."""
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot {verb} {self.folder}: {reason(error)}") from None

    def read(self, dataset: str, columns: Sequence[str]) -> pa.Table:
        """Return these columns of a whole dataset. Damaged files are left out, with a warning."""
        known = set(self.damaged)
        tables = [table for _, table in self.tables(dataset, columns)]
        self.name_damaged(self.damaged.keys() - known)
        return pa.concat_tables(tables) if tables else SCHEMAS[schema_name(dataset)].empty_table().select(columns)

    def tables(self, dataset: str, columns: Sequence[str] | None = None) -> Iterator[tuple[str, pa.Table]]:
        """Yield the name and the rows of each of a dataset's files. Damaged ones are noted in `damaged` instead.

        Without `columns`, every byte is read and checked. "runs" stands for the current runs and the earlier ones.
        """
        with self.accessing():
            yield from self._datasets.runs(columns) if dataset == RUNS else self._datasets.files([dataset], columns)

    def rows_of(self, dataset: str, run_ids: Sequence[str], columns: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Yield these columns of a few runs. They are read only from the files that have one of those."""
        wanted = pa.array(run_ids, pa.string())
        with self.accessing():
            for name, ids in self.tables(dataset, ["run_id"]):
                has_one = pc.any(pc.is_in(ids["run_id"], wanted)).as_py()
                if has_one and (table := self._datasets.read_file(name, columns)) is not None:
                    yield from table.filter(pc.is_in(table["run_id"], wanted)).to_pylist()

    def name_damaged(self, names: Iterable[str]) -> None:
        """Warn that these files, which are among `damaged`, are left out."""
        for name in sorted(names):
            self.tell(
                f"{self.folder}/{name} is damaged and left out ({self.damaged[name]}). "
                "Running the experiment again sets it aside and redoes its runs."
            )

    def set_damaged_aside(self) -> None:
        """Move the files found damaged so far to `damaged/`, and say so."""
        for name, cause in self.damaged.items():
            target = damaged_name(name)
            try:
                self.folder.move(name, target)
            except FileNotFoundError:  # Another driver was quicker.
                fate = "It has been moved away already"
            else:
                fate = f"It is kept as {target}"
            self.tell(f"{self.folder}/{name} is damaged ({cause}). {fate}, and what it held is redone.")
        self.damaged.clear()

    def check_is_ours(self) -> None:
        """Refuse a newer format, and a folder in which something else keeps its files."""
        if self.find_experiment() is not None:
            return
        with self.accessing():
            names = [name for dataset in SCHEMAS for name in file_names(self.folder, dataset)]
        for name in names:
            if not FILE_NAME.fullmatch(name):
                raise InputError(f"{self.folder}/{name} was not written by ccpso; use another folder")

    def experiment(self) -> Experiment:
        """Return the latest experiment run into this folder, or raise InputError."""
        latest = self.find_experiment()
        if latest is not None:
            return latest
        with self.accessing():
            has_runs = bool(self.folder.names_in("runs"))
        if has_runs:
            raise InputError(f"{self.folder}/{MANIFEST} is missing or damaged; running the experiment restores it")
        raise InputError(f"{self.folder} holds no results; expected the folder that `ccpso run` wrote to")

    def find_experiment(self, name: str = MANIFEST) -> Experiment | None:
        """Return the experiment in the file `name`, or None if that is missing or damaged."""
        directory, _, file = name.rpartition("/")
        try:
            with self.accessing():
                if file not in self.folder.names_in(directory):
                    return None
                data = json.loads(self.folder.read(name))
            if VERSION_KEY not in data:
                raise InputError(f"{self.folder}/{name} was not written by ccpso; use another folder")
            check_version(data[VERSION_KEY], f"{self.folder}/{name}")
            return with_code_hashes(Experiment.from_json(data), self.bundle)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            self.damaged[name] = f"{type(error).__name__}: {error}"
            return None

    def experiments(self) -> Iterator[Experiment]:
        """Yield the latest experiment, then every earlier one."""
        with self.accessing():
            names = [MANIFEST, *self._history()]
        yield from filter(None, map(self.find_experiment, names))

    def _history(self) -> list[str]:
        return [f"history/{name}" for name in self.folder.names_in("history")]

    def record_experiment(self, experiment: Experiment, bundles: Mapping[str, Bundle]) -> Experiment:
        """Store an experiment as the latest, and bring the folder's runs to where they then belong.

        Returns the experiment as it is stored: in a folder of an earlier version, with the statistics that it had.
        """
        self.keep_bundles(bundles)  # Before the manifest, so that it never names a missing bundle.
        experiment = self.as_stored(experiment)
        data: dict[str, Any] = {VERSION_KEY: FORMAT_VERSION}
        if self._keeps_earlier_statistics():
            self._migrate_report()
            data[_KEEPS_EARLIER_STATISTICS] = True
        data |= experiment.to_json()
        content = json.dumps(data, indent=1).encode()
        history = self._history()
        self.folder.write(f"history/{digest(data)[:20]}.json", content)
        self.folder.write(MANIFEST, content)
        self.study = study_column(experiment)
        self._put_in_place(experiment, history, {})
        return experiment

    def as_stored(self, experiment: Experiment) -> Experiment:
        """Return the experiment as `record_experiment` would."""
        if not self._keeps_earlier_statistics():
            return experiment
        unset: dict[str, Any] = {
            key: value for key, value in EARLIER_STATISTICS.items() if getattr(experiment, key) is None
        }
        return replace(experiment, **unset)

    def keep_bundles(self, bundles: Mapping[str, Bundle]) -> None:
        """Store those that `inputs/` lacks."""
        kept = self.folder.names_in("inputs")
        for bundle in bundles.values():
            if f"{bundle.digest}.zip" not in kept:
                self.folder.write(f"inputs/{bundle.digest}.zip", _zipped(bundle))

    def stale_sets(self) -> list[str]:
        """Return the datasets of runs that were found stale."""
        with self.accessing():
            return self._datasets.stale_sets()

    def remove_runs(self, run_ids: Set[str], target: str) -> int:
        """Move these runs to `discarded/` or to a stale set, and return their number. The folder must be locked."""
        latest = self.experiment()
        if self.study is None:  # An earlier release must refuse the folder once it has files of this version.
            self.record_experiment(latest, {})
        return self._put_in_place(latest, self._history(), dict.fromkeys(run_ids, target))

    def _put_in_place(self, latest: Experiment, history: list[str], removed: Mapping[str, str]) -> int:
        read_history = cache(lambda: list(filter(None, map(self.find_experiment, history))))
        moved = put_in_place(self._datasets, latest, read_history, removed)
        if count := moved[RUNS, EARLIER]:
            self.tell(f"Moved {counted(count, 'superseded run')} to {self.folder}/{EARLIER}.")
        if count := moved[EARLIER, RUNS]:
            self.tell(f"Brought {counted(count, 'run')} back from {self.folder}/{EARLIER}.")
        return sum(count for (_, target), count in moved.items() if target not in (RUNS, EARLIER))

    def _migrate_report(self) -> None:
        with suppress(FileNotFoundError, UnicodeDecodeError):
            page = self.folder.read("report.html").decode()
            if (cleaned := migrated_report(page)) != page:
                self.folder.write("report.html", cleaned.encode())

    def _keeps_earlier_statistics(self) -> bool:
        """Return whether the folder began in an earlier version, whose tests more runs must not change."""
        for name in (MANIFEST, *self._history()):
            with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
                data = json.loads(self.folder.read(name))
                return bool(data[VERSION_KEY] < _FIRST_VERSION_WITH_STUDIES or data.get(_KEEPS_EARLIER_STATISTICS))
        return False

    def has_bundle(self, name: str) -> bool:
        """Return whether the bundle whose digest is `name` is stored."""
        with self.accessing():
            return f"{name}.zip" in self.folder.names_in("inputs")

    def bundle(self, name: str) -> Bundle:
        """Return the stored bundle whose digest is `name`, after checking it against that digest."""
        if not self.has_bundle(name):
            raise InputError(
                f"{self.folder}/inputs/{name}.zip is missing; copy the whole folder, or run the experiment's file again"
            )
        try:
            with self.accessing(), zipfile.ZipFile(io.BytesIO(self.folder.read(f"inputs/{name}.zip"))) as archive:
                bundle = Bundle({file: archive.read(file) for file in archive.namelist()})
        except zipfile.BadZipFile:
            bundle = Bundle({})
        escapes_its_folder = any(file.startswith("/") or ".." in file.split("/") for file in bundle.files)
        if bundle.digest != name or escapes_its_folder:
            raise InputError(f"{self.folder}/inputs/{name}.zip is damaged; delete it and run the experiment again")
        return bundle


def _zipped(bundle: Bundle) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in bundle.files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
