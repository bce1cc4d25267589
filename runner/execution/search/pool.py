"""`ccpso.cluster`: Ray as the `workers` of `minimize`."""

import importlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Self

from algorithms.callables import environment
from algorithms.evaluation.source import Pool, Source
from algorithms.problem.statement import PosedProblem
from experiments.errors import InputError
from runner.execution.cluster import launched
from runner.execution.cluster.connection import THREAD_VARIABLES, checked_workers, choose_address, connect
from runner.progress import in_notebook, tell

if TYPE_CHECKING:
    from runner.execution.cluster.nodes import Nodes


def cluster(address: str | None = None, workers: int | None = None) -> "ClusterPool":
    """Return a pool on Ray: `with cluster() as pool: minimize(..., workers=pool)`.

    Args:
        address: the cluster to join, such as "auto". By default it is the cluster that this machine is the head of, or
            that `RAY_ADDRESS` names; without one, a private Ray is started here.
        workers: how many evaluations a private Ray runs at once; by default one for each core.
    """
    return ClusterPool(address, workers)


class ClusterPool(Pool):
    """Is connected to Ray inside its `with` block, and serves any number of searches there."""

    def __init__(self, address: str | None, workers: int | None) -> None:
        if address is not None and not isinstance(address, str):
            raise InputError(f'address: expected one such as "auto", got {address!r}; a count is given as `workers`')
        if address not in (None, "local") and workers is not None:
            raise InputError("`workers` is for this machine and `address` for a cluster; give one of them")
        self._workers = checked_workers(workers)
        self._address, self._why_there = choose_address(workers, address if workers is None else None)
        self._nodes: Nodes | None = None

    def __enter__(self) -> Self:
        if self._nodes is not None:
            raise ValueError("this pool is already open; one `with` block serves any number of searches")
        if self._why_there:
            tell(self._why_there)
        callers_output = sys.stdout
        with ExitStack() as stack:
            with _callers_settings_kept():
                connection = stack.enter_context(connect(self._workers, self._address, keep_warm=in_notebook()))
            stack.enter_context(redirect_stdout(callers_output))
            stack.enter_context(_notices_on_standard_error())
            from runner.execution.cluster.nodes import Nodes  # This imports Ray, which `connect` must do first.

            self._is_private = connection.is_private
            self._nodes = Nodes(tell, private=connection.is_private)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._nodes = None
        self._stack.close()

    @property
    def size(self) -> int:  # type: ignore[override]
        """How many CPUs the cluster has now, or may grow to if `ray up` made it; at least 1.

        A launched cluster starts workers only for the points that wait. Batches that were sized by the CPUs of the
        moment would never make it grow.
        """
        nodes = self._open_nodes()
        nodes.refresh()
        return max(nodes.cpus, launched.most_cpus() if self._address == "auto" else 0, 1)

    @contextmanager
    def serving(self, problem: PosedProblem) -> Iterator[Source]:
        nodes = self._open_nodes()
        from runner.execution.search.source import ClusterSource

        with closing(ClusterSource(problem, nodes, tell, private=self._is_private)) as source:
            yield source

    def _open_nodes(self) -> "Nodes":
        if self._nodes is None:
            raise ValueError("workers: the pool is not open; search inside `with ccpso.cluster() as pool:`")
        return self._nodes


@contextmanager
def _callers_settings_kept() -> Iterator[None]:
    """Undo what starting Ray does to this process's threads and signals, since the caller's own code runs here next."""
    threads = {name: os.environ.get(name) for name in THREAD_VARIABLES}
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        environment.assign(threads)
        # Without a handler of the caller's, Ray's is better than none: it leaves the block, which ends Ray.
        if callable(handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _notices_on_standard_error() -> Iterator[None]:
    """Keep Ray's notices of lost workers out of the caller's results. The name is private: tested with Ray 2.61."""
    module = vars(importlib.import_module("ray._private.worker"))
    original = module.get("print_to_stdstream")
    if original is None:
        yield
        return
    module["print_to_stdstream"] = lambda data, *rest, **options: original(data | {"is_err": True}, *rest, **options)
    try:
        yield
    finally:
        module["print_to_stdstream"] = original
