"""Turning Ctrl-C and termination signals into a flag, and answering them even while the main thread is stuck."""

import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, Self

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1") if hasattr(signal, name)]
_OF_SCHEDULERS = [number for number in _SIGNALS if number.name in ("SIGTERM", "SIGUSR1")]
"""By custom, USR1 warns a batch job of its time limit."""
_STATUS_OF_SIGNALS = 128
"""By the shells' convention, a program that a signal ends has this status plus the signal's number."""
_GRACE_SECONDS = 12
"""How long the main thread has to leave the block after a signal."""


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and termination signals until the block has ended, and then give them to their handlers."""
    arrived: list[int] = []
    try:
        with ExitStack() as stack:
            for number in _SIGNALS:
                if callable(signal.getsignal(number)):
                    stack.enter_context(_handled_by(lambda number, _: arrived.append(number), number))
            yield
    finally:
        for number in arrived:
            signal.raise_signal(number)


def exiting_on_sigterm() -> AbstractContextManager[None]:
    """Let TERM and USR1 leave the block by SystemExit, so that it cleans up, unless the program handles them."""
    return _instead_of_dying(lambda number, _: sys.exit(_STATUS_OF_SIGNALS + number))


def interrupting_on_sigterm() -> AbstractContextManager[None]:
    """Let TERM and USR1 act as Ctrl-C does in the block, unless the program has decided otherwise."""
    return _instead_of_dying(signal.default_int_handler)


@contextmanager
def _instead_of_dying(handler: Callable[[int, Any], None]) -> Iterator[None]:
    with ExitStack() as stack:
        for number in _OF_SCHEDULERS:
            if signal.getsignal(number) == signal.SIG_DFL:
                stack.enter_context(_handled_by(handler, number))
        yield


@contextmanager
def _handled_by(handler: Callable[[int, Any], None], number: int) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # Only that one may set handlers.
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


class Interrupts:
    """A context manager in which a signal only sets a flag. Calling the object returns that flag.

    Python runs a handler only between the main thread's bytecodes, and a call to a dying Ray can take a minute. So a
    separate thread also learns of each signal, through `signal.set_wakeup_fd`.

    Args:
        on_signal: called on that thread as soon as a signal arrives.
        if_stuck: called on that thread if the block has still not ended some seconds later.
    """

    def __init__(self, on_signal: Callable[[], None], if_stuck: Callable[[], None]) -> None:
        self._on_signal = on_signal
        self._if_stuck = if_stuck
        self._has_arrived = False
        self._block_ended = threading.Event()
        self._previous_handlers: dict[int, Any] = {}
        self._stack = ExitStack()

    def __call__(self) -> bool:
        return self._has_arrived

    def __enter__(self) -> Self:
        if threading.current_thread() is not threading.main_thread():  # Only that one may set handlers.
            return self
        for number in _SIGNALS:
            handler = signal.getsignal(number)
            if number.name == "SIGUSR1" and handler not in (signal.SIG_DFL, signal.default_int_handler):
                continue  # The program has a use of its own for it.
            # nohup asks for SIGHUP to be ignored; a shell ignores SIGINT for any background job, unasked.
            if handler != signal.SIG_IGN or number == signal.SIGINT:
                self._previous_handlers[number] = handler
        reader, writer = socket.socketpair()
        self._stack.enter_context(writer).setblocking(False)
        previous_wakeup = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        self._stack.callback(signal.set_wakeup_fd, previous_wakeup)
        threading.Thread(target=self._watch, args=(reader,), name="ccpso-signals", daemon=True).start()
        self.install_handlers()
        return self

    def install_handlers(self) -> None:
        """Take over the signals. Call this again after `ray.init`, which installs a SIGTERM handler of its own."""
        for number in self._previous_handlers:
            signal.signal(number, self._set_flag)

    def __exit__(self, *_: object) -> None:
        self._block_ended.set()
        self._stack.close()
        for number, handler in self._previous_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _set_flag(self, *_: object) -> None:
        self._has_arrived = True

    def _watch(self, reader: socket.socket) -> None:
        with reader, suppress(OSError):
            while numbers := reader.recv(64):  # A byte for each signal.
                if any(number in self._previous_handlers for number in numbers):
                    self._set_flag()
                    self._on_signal()
                    if not self._block_ended.wait(_GRACE_SECONDS):
                        self._if_stuck()
                    return
