"""How the workers learn that a search is over: an actor lives for as long as the search does.

A driver cannot address the workers that ran its tasks. But they can all wait for a call to the actor that never
returns. That call fails when the driver ends the actor, and also when the driver is killed.
"""

import threading
from contextlib import suppress
from typing import Any

import ray
from ray import exceptions


class Lifetime:
    """The driver's handle on the actor. `end_of_search` is what `wait_for` takes."""

    def __init__(self) -> None:
        class CcpsoSearch:  # Defined here, so that Ray sends its code and the actor imports nothing of ours.
            def wait_for_ever(self) -> None:
                threading.Event().wait()

        on_this_node = {"ray.io/node-id": ray.get_runtime_context().get_node_id()}
        actor_class: Any = ray.remote(CcpsoSearch)
        self._actor = actor_class.options(num_cpus=0, label_selector=on_this_node).remote()
        # In a list, since Ray would not start a task before a reference among its arguments has a value.
        self.end_of_search = [self._actor.wait_for_ever.remote()]

    def end(self) -> None:
        """End the actor."""
        with suppress(exceptions.RayError):
            ray.kill(self._actor)


def wait_for(end_of_search: list[Any]) -> None:
    """In a worker: return once the search is over."""
    with suppress(exceptions.RayError):
        ray.get(end_of_search)
