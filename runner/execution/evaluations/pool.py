"""`ccpso.cluster`: Ray as the `workers` of `minimize`."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any, Self

from algorithms.callables import environment
from algorithms.problem.statement import PosedProblem
from algorithms.workers.source import Source, WorkerPool
from experiments.definition.schema import read_cpus, read_gpus
from experiments.errors import InputError, at
from runner.execution.connecting.connection import checked_workers, choose_address, connect
from runner.execution.interrupts import exiting_on_sigterm
from runner.execution.isolation.threads import THREAD_VARIABLES
from runner.progress import in_notebook, tell

if TYPE_CHECKING:
    from runner.execution.connecting.nodes import Nodes


def cluster(address: str | None = None, workers: int | None = None, *, cpus: int = 1, gpus: float = 0) -> "ClusterPool":
    """Return a pool on Ray: `with cluster() as pool: minimize(..., workers=pool)`.

    Args:
        address: the cluster to join, such as "auto". By default it is the cluster that this machine is the head of, or
            that `RAY_ADDRESS` names; without one, a private Ray is started here.
        workers: how many evaluations a private Ray runs at once; by default as many as the cores allow.
        cpus: how many CPUs of one machine an evaluation needs. Its libraries and programs get that many threads.
        gpus: how many GPUs it needs, or what share of one. It sees only those.
    """
    return ClusterPool(address, workers, cpus, gpus)


class ClusterPool(WorkerPool):
    """Is connected to Ray inside its `with` block, and serves any number of searches there."""

    def __init__(self, address: str | None, workers: int | None, cpus: int, gpus: float) -> None:
        if address is not None and not isinstance(address, str):
            raise InputError(f'address: expected one such as "auto", got {address!r}; a count is given as `workers`')
        if address not in (None, "local") and workers is not None:
            raise InputError("`workers` is for this machine and `address` for a cluster; give one of them")
        with at("cpus"):
            self._cpus = read_cpus(cpus)
        with at("gpus"):
            self._gpus = read_gpus(gpus)
        workers = checked_workers(workers)
        self._private_cpus = None if workers is None else workers * self._cpus
        self._address, self._why_there = choose_address(workers, address if workers is None else None)
        self._nodes: Nodes | None = None

    def __enter__(self) -> Self:
        if self._nodes is not None:
            raise ValueError("this pool is already open; one `with` block serves any number of searches")
        if self._why_there:
            tell(self._why_there)
        callers_output = sys.stdout
        callers_threads = {name: os.environ.get(name) for name in THREAD_VARIABLES}
        with ExitStack() as stack:
            stack.enter_context(exiting_on_sigterm())
            connection = stack.enter_context(connect(self._private_cpus, self._address, keep_warm=in_notebook()))
            environment.assign(callers_threads)  # The caller's own code runs here next.
            stack.enter_context(redirect_stdout(callers_output))
            from runner.execution.connecting.nodes import Nodes  # These import Ray, which `connect` must do first.
            from runner.execution.demand import Demand
            from runner.execution.evaluations.capacity import Capacity

            self._is_private = connection.is_private
            nodes = Nodes(tell, private=connection.is_private)
            self._demand = Demand(self._cpus, self._gpus, "an evaluation", nodes, private=connection.is_private)
            self._capacity = Capacity(nodes, self._cpus, self._gpus)
            self._nodes = nodes
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._nodes = None
        self._stack.__exit__(*error)

    @property
    def size(self) -> int:  # type: ignore[override]
        """How many evaluations the cluster can run at once now, or can grow to if `ray up` made it; at least 1.

        A launched cluster starts workers only for the points that wait. Batches that were sized by the CPUs of the
        moment would never make it grow.
        """
        self._open_nodes().refresh()
        return self._capacity.most()

    @contextmanager
    def serving(self, problem: PosedProblem) -> Iterator[Source]:
        nodes = self._open_nodes()
        from runner.execution.evaluations.source import ClusterSource

        with closing(
            ClusterSource(problem, nodes, self._demand, self._capacity, tell, private=self._is_private)
        ) as source:
            yield source

    def _open_nodes(self) -> "Nodes":
        if self._nodes is None:
            raise ValueError("workers: the pool is not open; search inside `with ccpso.cluster() as pool:`")
        return self._nodes
