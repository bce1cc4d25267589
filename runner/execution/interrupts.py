"""Turning Ctrl-C and termination signals into a flag, and answering them even while the main thread is stuck."""

import signal
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, Self

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_GRACE_SECONDS = 12


class Interrupts:
    """Python runs a handler only between the main thread's bytecodes, and a call to a dying Ray can take a minute.

    So a thread of its own hears of a signal at once, and calls `at_once`. If the block has not ended some seconds
    later, it calls `if_stuck`.
    """

    def __init__(self, at_once: Callable[[], None], if_stuck: Callable[[], None]) -> None:
        self._at_once, self._if_stuck = at_once, if_stuck
        self._arrived, self._ended = False, threading.Event()
        self._before: dict[int, Any] = {}
        self._stack = ExitStack()

    def __call__(self) -> bool:
        return self._arrived

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            handlers = {number: signal.getsignal(number) for number in _SIGNALS}
            # nohup asks for SIGHUP to be ignored; a shell ignores SIGINT for any background job, unasked.
            self._before = {n: h for n, h in handlers.items() if h != signal.SIG_IGN or n == signal.SIGINT}
            reader, writer = socket.socketpair()
            self._stack.enter_context(writer).setblocking(False)
            self._stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False))
            threading.Thread(target=self._watch, args=(reader,), name="ccpso-signals", daemon=True).start()
        self.listen()
        return self

    def listen(self) -> None:
        """Call again after `ray.init`, which installs a SIGTERM handler of its own."""
        for number in self._before:
            signal.signal(number, self._note)

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._stack.close()
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, *_: object) -> None:
        self._arrived = True

    def _watch(self, reader: socket.socket) -> None:
        with reader, suppress(OSError):
            while numbers := reader.recv(64):
                if not self._before.keys().isdisjoint(numbers):
                    self._arrived = True
                    self._at_once()
                    if not self._ended.wait(_GRACE_SECONDS):
                        self._if_stuck()
                    return
