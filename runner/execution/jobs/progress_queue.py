"""How a long run's progress updates get from its worker to the driver: through a Ray actor on the driver's node."""

import pickle
import secrets
import time
from contextlib import suppress
from typing import Any

import ray
from ray import exceptions

from runner.execution.jobs.computing import progress_reporter
from runner.outcome import ProgressUpdate

_POST_TIMEOUT_SECONDS = 10
_POLL_SECONDS = 1


def post(queue_name: str, update: ProgressUpdate) -> bool:
    """Send an update from a worker, and return whether it has arrived."""
    try:
        reference: Any = ray.get_actor(queue_name).put.remote(pickle.dumps(update))
        # Not `ray.get`, during which Ray lends this job's CPU to a further one, and then lets both run.
        reference.future().result(timeout=_POST_TIMEOUT_SECONDS)
    except (ValueError, TimeoutError, exceptions.RayError):
        return False
    return True


class ProgressQueue:
    """The driver's end of the queue. Its actor starts only when a run has lasted long enough to need it."""

    def __init__(self) -> None:
        self.name = f"ccpso-{secrets.token_hex(8)}"
        self._actor: Any = None
        self._request: Any = None
        """The call to the actor whose answer has not been read yet."""
        self._last_request_time = 0.0

    def start_if_needed(self, oldest_job_seconds: float) -> None:
        """Start the actor if a job that was submitted that long ago may soon send its first update."""
        if self._actor is None and oldest_job_seconds > progress_reporter.SECONDS / 2:
            on_this_node = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
            options = {"name": self.name, "num_cpus": 0, "max_restarts": -1, "label_selector": on_this_node}
            self._actor = ray.remote(_actor_class()).options(**options).remote()

    def take(self) -> list[ProgressUpdate]:
        """Return the updates that have reached the driver since the last call. This never waits."""
        updates = []
        if self._request is not None and ray.wait([self._request], timeout=0)[0]:
            with suppress(exceptions.RayError):
                updates = [pickle.loads(message) for message in ray.get(self._request)]
            self._request = None
        is_due = time.monotonic() - self._last_request_time > _POLL_SECONDS
        if self._actor is not None and self._request is None and is_due:
            self._request = self._actor.take.remote()
            self._last_request_time = time.monotonic()
        return updates


def _actor_class() -> Any:
    """Define the class inside a function, so that Ray sends its code and the actor imports nothing of ours."""

    class CcpsoProgressQueue:
        def __init__(self) -> None:
            self._messages: list[bytes] = []

        def put(self, message: bytes) -> None:
            self._messages.append(message)

        def take(self) -> list[bytes]:
            messages = self._messages
            self._messages = []
            return messages

    return CcpsoProgressQueue
