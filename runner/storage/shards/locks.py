"""Who may write to a results folder: one driver alone, or the shards of one study side by side.

Shards only add rows. Whatever moves rows has the folder to itself: a whole run, `ccpso discard`, and the one shard that
prepares the folder for a study while the others wait. Each side first takes its own lock and then looks for the
other's, so that at least one of them gives way.

Shards hold leases and not the system's locks, since some cluster file systems lock only within a node.
"""

import json
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from experiments.errors import InputError
from runner.storage.folders.base import Folder
from runner.storage.folders.lease import InUseError, Lease, first_live
from runner.storage.shards.shard import Shard

DIRECTORY = ".shards"
_PREPARING = f"{DIRECTORY}/preparing"
"""The lease of the shard that is preparing the folder."""
_PREPARED = f"{DIRECTORY}/prepared"
"""Names the study that the folder's rows are in place for."""
_LOOKS_AT_THE_LOCK = 3
"""A driver that is about to give way holds the folder's lock for a moment too."""
_PATIENCE_SECONDS = 300
"""How long a shard that has found stale runs waits for the others, which are likely to find them too, to leave."""

Tell = Callable[[str], None]
_Mark = dict[str, object]


@contextmanager
def alone_in(folder: Folder, tell: Tell, deadline: float = 0.0) -> Iterator[None]:
    """Keep all other drivers out. Raises InputError if shards are still writing at the `time.monotonic()` given."""
    with folder.locked(tell):
        while shard := _live_shard(folder, tell, lambda shard: True):
            if time.monotonic() >= deadline:
                raise _ShardsAreWritingError(
                    f"{shard} is writing to {folder}; wait for all shards to end, or cancel them"
                )
        if _read_mark(folder):
            folder.write(_PREPARED, b"{}")
        yield


class _ShardsAreWritingError(InputError):
    """The folder cannot be had alone."""


class ShardLock:
    """A shard's right to add rows to a folder. `study` is a hash of the experiment that it takes for the latest."""

    def __init__(self, folder: Folder, shard: Shard, study: str, tell: Tell) -> None:
        self._folder = folder
        self._shard = shard
        self._study = study
        self._tell = tell
        self._mark: _Mark = {}
        """What `_PREPARED` said when this shard was let in."""

    @contextmanager
    def held(self, prepare: Callable[[], None]) -> Iterator[None]:
        """Hold the shard's lease. If the folder is not ready for the study, one shard first calls `prepare` alone."""
        folder = self._folder
        times_locked = 0
        while True:
            refusal = "The experiment or its code differs from that of the shards which are running"
            self._prepare_unless(lambda mark: mark.get("study") == self._study, prepare, refusal, deadline=0.0)
            with self._own_lease():
                is_locked = folder.is_locked(self._tell)
                if first_live(folder, [_PREPARING], self._tell):
                    continue
                self._mark = _read_mark(folder)
                if not is_locked and self._mark.get("study") == self._study:
                    self._refuse_another_split()
                    folder.keeps_versions = bool(self._mark.get("keeps_versions"))  # Only `Folder.locked` finds it out.
                    yield
                    return
            times_locked += is_locked
            if times_locked == _LOOKS_AT_THE_LOCK:
                raise InUseError(folder)

    def prepare_again(self, prepare: Callable[[], None], why: str) -> None:
        """Call `prepare` alone in the folder, unless another shard has done so since this one was let in."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        self._prepare_unless(lambda mark: bool(mark) and mark != self._mark, prepare, why, deadline)

    def _prepare_unless(
        self, is_ready: Callable[[_Mark], bool], prepare: Callable[[], None], refusal: str, deadline: float
    ) -> None:
        folder = self._folder
        has_told = False
        while True:
            while first_live(folder, [_PREPARING], lambda message: None):
                if not has_told:
                    self._tell(f"Waiting for another shard to prepare {folder}.")
                    has_told = True
            if is_ready(_read_mark(folder)):
                return
            with ExitStack() as stack:
                try:
                    stack.enter_context(Lease(folder, self._tell, _PREPARING).kept_alive())
                except InUseError:
                    continue
                if is_ready(_read_mark(folder)):
                    return
                try:
                    stack.enter_context(alone_in(folder, self._tell, deadline))
                except _ShardsAreWritingError as error:
                    raise InputError(f"{refusal}: {error}. Then submit all shards again") from None
                prepare()
                mark = {"study": self._study, "token": secrets.token_hex(8), "keeps_versions": folder.keeps_versions}
                folder.write(_PREPARED, json.dumps(mark).encode())
                return

    @contextmanager
    def _own_lease(self) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                stack.enter_context(Lease(self._folder, self._tell, f"{DIRECTORY}/{self._shard.label}").kept_alive())
            except InUseError:
                raise InputError(
                    f"{self._shard} is already writing to {self._folder}; give each task a K of its own in --shard K/N"
                ) from None
            yield

    def _refuse_another_split(self) -> None:
        if other := _live_shard(self._folder, self._tell, lambda shard: shard.count != self._shard.count):
            raise InputError(
                f"{other} is writing to {self._folder}, and would share runs with {self._shard}; "
                "give all tasks the same N in --shard K/N, or wait for those of the other N to end"
            )


def _live_shard(folder: Folder, tell: Tell, is_meant: Callable[[Shard], bool]) -> Shard | None:
    shards = filter(None, map(Shard.named_in, folder.names_in(DIRECTORY)))
    name = first_live(folder, [f"{DIRECTORY}/{shard.label}" for shard in shards if is_meant(shard)], tell)
    return Shard.named_in(name) if name else None


def _read_mark(folder: Folder) -> _Mark:
    try:
        return dict(json.loads(folder.read(_PREPARED)))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
