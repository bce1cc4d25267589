"""Turning Ctrl-C and termination signals into a flag, so that the driver stops between writes."""

import signal
import threading
from typing import Any, Self

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Interrupts:
    def __init__(self) -> None:
        self.count = 0
        self._before: dict[int, Any] = {}

    def __call__(self) -> bool:
        return self.count > 0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            handlers = {number: signal.getsignal(number) for number in _SIGNALS}
            # nohup asks for SIGHUP to be ignored; a shell ignores SIGINT for any background job, unasked.
            self._before = {n: h for n, h in handlers.items() if h != signal.SIG_IGN or n == signal.SIGINT}
        self.listen()
        return self

    def listen(self) -> None:
        """Call again after `ray.init`, which installs a SIGTERM handler of its own."""
        for number in self._before:
            signal.signal(number, self._note)

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, *_: object) -> None:
        self.count += 1
