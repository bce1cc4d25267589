"""The error of a worker that a signal from outside has ended. It is imported only when needed, since loky is slow."""

from loky.process_executor import TerminatedWorkerError


class KilledWorkerError(TerminatedWorkerError):  # type: ignore[misc]
    """The process got a signal that asks for its end, such as a machine sends when it shuts down."""
