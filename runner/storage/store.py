"""A results folder: its runs, its failures, the experiments run into it and the files they needed."""

import io
import json
import os
import secrets
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from experiments.errors import InputError
from experiments.grid import Experiment
from experiments.seeds import digest
from experiments.user_code.bundle import Bundle
from runner.storage.folder import reason
from runner.storage.layout import DISCARDED, FORMAT_VERSION, SCHEMAS, VERSION_KEY, check_version
from runner.storage.parts import PART_NAME, DamagedPartError, part_names, read_part
from runner.storage.places import open_folder

MANIFEST = "experiment.json"
_ATTEMPT = ["run_id", "finished_at"]


class Store:
    def __init__(self, place: str | os.PathLike[str], tell: Callable[[str], None]) -> None:
        self.folder, self.tell = open_folder(place), tell
        self.damaged: dict[str, str] = {}
        """The files found damaged so far, each with the reason."""

    @contextmanager
    def accessing(self, verb: str = "read") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot {verb} {self.folder}: {reason(error)}") from None

    def parts(self, dataset: str, columns: Sequence[str] | None = None) -> Iterator[tuple[str, pa.Table]]:
        """Each sound part of a dataset. Without `columns` every byte is read and checked."""
        if dataset != "runs" or not (discarded := self._discarded()):
            yield from self.parts_as_stored(dataset, columns)
            return
        # A copy of the folder from before may have brought a discarded run back.
        for name, table in self.parts_as_stored(dataset, columns and list(dict.fromkeys([*columns, *_ATTEMPT]))):
            kept = table.filter(pa.array([each not in discarded for each in _attempts(table)], pa.bool_()))
            yield name, kept.select(columns) if columns else kept

    def _discarded(self) -> set[tuple[str, int]]:
        return {each for _, table in self.parts_as_stored(DISCARDED, _ATTEMPT) for each in _attempts(table)}

    def parts_as_stored(self, dataset: str, columns: Sequence[str] | None = None) -> Iterator[tuple[str, pa.Table]]:
        with self.accessing():
            for name in part_names(self.folder, dataset):
                self.folder.keep_lock()
                try:
                    yield name, read_part(self.folder, name, columns)
                except FileNotFoundError:  # A driver has just set it aside.
                    continue
                except DamagedPartError as error:
                    self.damaged[name] = str(error)

    def read(self, dataset: str, columns: Sequence[str]) -> pa.Table:
        known = set(self.damaged)
        tables = [table for _, table in self.parts(dataset, columns)]
        self.name_damaged(self.damaged.keys() - known)
        return pa.concat_tables(tables) if tables else SCHEMAS[dataset].empty_table().select(columns)

    def name_damaged(self, names: Iterable[str]) -> None:
        for name in sorted(names):
            self.tell(
                f"{self.folder}/{name} is damaged and left out ({self.damaged[name]}). "
                "Running the experiment again sets it aside and redoes its runs."
            )

    def check_is_ours(self) -> None:
        """Refuse a newer format, and a folder in which something else keeps its files."""
        if self.find_experiment() is None:
            with self.accessing():
                names = [name for dataset in SCHEMAS for name in part_names(self.folder, dataset)]
            if other := next((name for name in names if not PART_NAME.fullmatch(name)), None):
                raise InputError(f"{self.folder}/{other} was not written by ccpso; use another folder")

    def set_damaged_aside(self) -> None:
        for name, cause in self.damaged.items():
            target = f"damaged/{name.replace('/', '-')}.{secrets.token_hex(4)}"
            with suppress(FileNotFoundError):  # Another driver was quicker.
                self.folder.move(name, target)
            self.tell(f"{self.folder}/{name} is damaged ({cause}). It is kept as {target}, and what it held is redone.")
        self.damaged.clear()

    def experiment(self) -> Experiment:
        """The latest experiment run into this folder."""
        if (latest := self.find_experiment()) is not None:
            return latest
        with self.accessing():
            has_runs = bool(self.folder.names_in("runs"))
        if has_runs:
            raise InputError(f"{self.folder}/{MANIFEST} is missing or damaged; running the experiment restores it")
        raise InputError(f"{self.folder} holds no results; expected the folder that `ccpso run` wrote to")

    def find_experiment(self, name: str = MANIFEST) -> Experiment | None:
        try:
            with self.accessing():
                if name.rpartition("/")[2] not in self.folder.names_in(name.rpartition("/")[0]):
                    return None
                data = json.loads(self.folder.read(name))
            if VERSION_KEY not in data:
                raise InputError(f"{self.folder}/{name} was not written by ccpso; use another folder")
            check_version(data[VERSION_KEY], f"{self.folder}/{name}")
            return Experiment.from_json(data)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            self.damaged[name] = f"{type(error).__name__}: {error}"
            return None

    def experiments(self) -> Iterator[Experiment]:
        """The latest experiment, then every earlier one."""
        with self.accessing():
            names = [MANIFEST, *(f"history/{name}" for name in self.folder.names_in("history"))]
        return filter(None, map(self.find_experiment, names))

    def record_experiment(self, experiment: Experiment, bundles: Mapping[str, Bundle]) -> None:
        kept = self.folder.names_in("inputs")
        for bundle in bundles.values():
            if f"{bundle.digest}.zip" not in kept:
                self.folder.write(f"inputs/{bundle.digest}.zip", _zipped(bundle))
        data: dict[str, Any] = {VERSION_KEY: FORMAT_VERSION, **experiment.to_json()}
        content = json.dumps(data, indent=1).encode()
        self.folder.write(f"history/{digest(data)[:20]}.json", content)
        self.folder.write(MANIFEST, content)

    def bundle(self, name: str) -> Bundle:
        try:
            with self.accessing(), zipfile.ZipFile(io.BytesIO(self.folder.read(f"inputs/{name}.zip"))) as archive:
                bundle = Bundle({file: archive.read(file) for file in archive.namelist()})
        except zipfile.BadZipFile:
            bundle = Bundle({})
        if bundle.digest != name or any(file.startswith("/") or ".." in file.split("/") for file in bundle.files):
            raise InputError(f"{self.folder}/inputs/{name}.zip is damaged; delete it and run the experiment again")
        return bundle


def _attempts(table: pa.Table) -> Iterator[tuple[str, int]]:
    """What tells a run from the same run done again."""
    return zip(table["run_id"].to_pylist(), table["finished_at"].cast(pa.int64()).to_pylist(), strict=True)


def _zipped(bundle: Bundle) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in bundle.files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
