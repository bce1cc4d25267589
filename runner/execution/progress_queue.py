"""A Ray actor beside the driver, in which long runs leave their bulletins. Grids of short runs never start it."""

import pickle
import secrets
import time
from contextlib import suppress
from typing import Any

import ray
from ray import exceptions

from runner.execution import courier
from runner.outcome import ProgressUpdate


def post(name: str, bulletin: ProgressUpdate) -> bool:
    """In a worker. Returns whether it has arrived."""
    try:
        # Not `ray.get`, during which Ray lends this job's CPU to a further one, and then lets both run.
        ray.get_actor(name).put.remote(pickle.dumps(bulletin)).future().result(timeout=10)
    except (ValueError, TimeoutError, exceptions.RayError):
        return False
    return True


class ProgressQueue:
    def __init__(self) -> None:
        self.name = f"ccpso-{secrets.token_hex(8)}"
        self._actor: Any = None
        self._asked: Any = None
        self._looked = 0.0

    def open_if(self, longest: float) -> None:
        """`longest` is for how many seconds some job has been with Ray."""
        if self._actor is None and longest > courier.SECONDS / 2:
            beside_us = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
            options = {"name": self.name, "num_cpus": 0, "max_restarts": -1, "label_selector": beside_us}
            self._actor = ray.remote(_box()).options(**options).remote()

    def take(self) -> list[ProgressUpdate]:
        """Never waits."""
        taken = []
        if self._asked is not None and ray.wait([self._asked], timeout=0)[0]:
            with suppress(exceptions.RayError):
                taken = list(map(pickle.loads, ray.get(self._asked)))
            self._asked = None
        if self._actor is not None and self._asked is None and time.monotonic() - self._looked > 1:
            self._asked, self._looked = self._actor.take.remote(), time.monotonic()
        return taken


def _box() -> Any:
    """Made here so that Ray sends its code, and the actor imports nothing of ours."""

    class CcpsoProgressQueue:
        def __init__(self) -> None:
            self._letters: list[bytes] = []

        def put(self, letter: bytes) -> None:
            self._letters.append(letter)

        def take(self) -> list[bytes]:
            letters, self._letters = self._letters, []
            return letters

    return CcpsoProgressQueue
