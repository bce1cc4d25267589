"""Keeping the tasks of a Slurm job array to one version of their experiment.

A task may start days after the first, or be requeued, and the user goes on editing meanwhile. So the first task leaves
the study that it has read in the results folder, and the later ones run that, with the stored code.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from experiments.grid import Experiment
from experiments.grid.seeds import digest
from runner.planning.stored_study import results_folder_in
from runner.planning.study import Definition, Study, open_stored_study
from runner.storage.shards.locks import DIRECTORY
from runner.storage.store import Store

_CODE_LENGTH = 20


@dataclass(frozen=True)
class JobArray:
    """The tasks of one array that were given the same experiment file and the same options."""

    job_id: str
    usual_name: str
    """The experiment's name, unless its file gives another."""
    file: str
    """In the results folder: where the array's study is kept."""

    @classmethod
    def of_this_task(cls, definition: Definition, overrides: Mapping[str, object]) -> Self | None:
        """Return None outside an array, and for an experiment that is no file, which this process has read already."""
        job_id = os.environ.get("SLURM_ARRAY_JOB_ID")
        if not job_id or isinstance(definition, Mapping) or results_folder_in(definition):
            return None
        try:
            command = json.dumps([os.fspath(definition), overrides], sort_keys=True)
        except TypeError:  # The options hold objects of the caller's.
            return None
        code = digest(os.environ.get("SLURM_CLUSTER_NAME"), job_id, command)[:_CODE_LENGTH]
        return cls(job_id, Path(definition).stem, f"{DIRECTORY}/array-{code}.json")

    def study_in(self, store: Store) -> Study | None:
        """Return the study that the array began with, or None if none of its tasks has written to this folder."""
        with store.accessing():
            try:
                kept = json.loads(store.folder.read(self.file))
            except (FileNotFoundError, ValueError):
                return None
        store.tell(f"Running the experiment and its code as they were when array {self.job_id} began.")
        experiment = Experiment.from_json(kept["experiment"])
        homes = {name: os.path.abspath(home) for name, home in kept["homes"].items()}  # noqa: PTH100
        return open_stored_study(experiment, [experiment.cells[index] for index in kept["work"]], store, store, homes)

    def keep(self, study: Study, store: Store) -> None:
        """Leave the study, with its code, for the array's other tasks."""
        store.keep_bundles(study.bundles)
        work = set(map(id, study.work))
        kept = {
            "experiment": study.experiment.to_json(),
            "work": [index for index, cell in enumerate(study.experiment.cells) if id(cell) in work],
            "homes": {name: os.path.relpath(bundle.home) for name, bundle in study.bundles.items() if bundle.home},
        }
        store.folder.write(self.file, json.dumps(kept).encode())
