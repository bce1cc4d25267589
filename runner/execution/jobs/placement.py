"""Where a cell's Ray tasks run: on which workers, and with how many CPUs and GPUs and how much memory.

A user's code can change its process in more ways than could be undone, such as by `np.seterr`. So a worker that has
run one of a user's entries serves no other.
"""

import os
import pickle
import secrets
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import ray

from experiments.grid import Cell, Experiment, demands
from experiments.user_code.bundle import Bundle
from runner.execution.connecting.nodes import Nodes
from runner.execution.demand import Demand
from runner.execution.memory_kills import Reservations, rounded_up
from runner.execution.provenance import BUILD
from runner.execution.remote import remote_function

_ENTRIES_VARIABLE = "CCPSO_ENTRIES"
"""Ray keeps the workers of different environments apart, so each of a user's entries gives this another value."""


class Placement:
    """Submits the Ray tasks of an experiment's cells.

    Args:
        scratch: a temporary folder that the driver shares with the workers on its machine.
        private: whether Ray runs on this machine alone, and only for this driver.
    """

    def __init__(
        self,
        experiment: Experiment,
        bundles: Mapping[str, Bundle],
        scratch: Path,
        tell: Callable[[str], None],
        *,
        private: bool,
    ) -> None:
        self._experiment = experiment
        self._private = private
        self.nodes = Nodes(tell, private=private)
        self.demand = Demand(experiment.cpus or 1, experiment.gpus or 0, "a run", self.nodes, private=private)
        self.reservations = Reservations(self.nodes, tell)
        self._bundles = {name: self._shared(bundle, scratch) for name, bundle in bundles.items()}
        search_path = [os.path.abspath(entry) for entry in sys.path] if private else []  # noqa: PTH100
        self._function = remote_function(search_path, uses_gpus=bool(experiment.gpus))
        self._function_by_options: dict[tuple[int, str, int], Any] = {}
        self._driver_id = secrets.token_hex(8)
        self._on_plain_workers = None if private else ""
        """The entries that get the workers which Ray starts by itself, and sooner. On a shared Ray, only ours may."""

    def submit(self, cell: Cell, module: str, request: bytes) -> Any:
        """Submit a call of the module's `serve` with the request and the cell's bundles, and return its reference."""
        key = self.memory(cell), cell.setting.users_entries, len(self.nodes.refused)
        if key not in self._function_by_options:
            self._function_by_options[key] = self._function_with(*key[:2])
        bundles = [self._bundles[name] for name in cell.setting.bundles]
        return self._function_by_options[key].remote(BUILD, module, request, *bundles)

    def memory(self, cell: Cell) -> int:
        """Return the bytes to reserve for one of the cell's jobs."""
        stated = self._experiment.memory or rounded_up(demands.memory(cell.setting))
        needed = max(stated, self.reservations.of(a_run_of(cell)))
        # No larger machine will come, so a job that seems too large for this one gets all of it.
        return min(needed, self.nodes.memories[0]) if self._private else needed

    def _shared(self, bundle: Bundle, scratch: Path) -> Any:
        """Put the bundle's pickle where all workers can read it, and return what a task is given in its place.

        A private Ray's object store is kept empty, so that the driver outlives a signal to the raylet.
        """
        if not self._private:
            return ray.put(pickle.dumps(bundle))
        file = scratch / f"{bundle.digest}.bundle"
        file.write_bytes(pickle.dumps(bundle))
        return file

    def _function_with(self, memory: int, entries: str) -> Any:
        if self._on_plain_workers is None:
            self._on_plain_workers = entries
        options: dict[str, Any] = {"memory": memory, "label_selector": self.nodes.without_refused}
        variables = self.demand.variables
        if entries != self._on_plain_workers:
            variables[_ENTRIES_VARIABLE] = f"{self._driver_id}-{entries}"
        if variables:
            options["runtime_env"] = {"env_vars": variables}
        return self._function.options(**options, **self.demand.options)


def a_run_of(cell: Cell) -> str:
    """Return the name under which the cell's memory is reserved."""
    return f"a run of {cell}"
