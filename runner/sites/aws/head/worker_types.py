"""Turning to another type of worker when EC2 refuses one.

Ray's autoscaler would ask for the refused type for ever. Among types that fit the work equally well it takes the one
with the highest `priority`, and it reads the priorities again in every round.
"""

from collections.abc import Iterable

from runner.execution.connecting import launched

_FORGET_SECONDS = 600
"""After this long without a refusal, the types get their own priorities back: spot capacity comes and goes."""


class WorkerTypes:
    """Keeps the types that were refused at the end of the queue."""

    def __init__(self) -> None:
        self._own_priorities: dict[str, int] = {}
        self._last_refusal = 0.0

    def update(self, now: float, refused: Iterable[str]) -> None:
        """Put the types that were just refused last, in this order, or restore the order if that is due."""
        content = launched.configuration()
        node_types = content.get("available_node_types", {})
        before = {name: node_type.get("priority", 0) for name, node_type in node_types.items()}
        priorities = dict(before)
        for name in filter(priorities.__contains__, refused):
            self._own_priorities.setdefault(name, priorities[name])
            priorities[name] = min(priorities.values()) - 1
            self._last_refusal = now
        if now - self._last_refusal > _FORGET_SECONDS:
            priorities |= {name: own for name, own in self._own_priorities.items() if name in priorities}
            self._own_priorities.clear()
        if priorities != before:
            for name, priority in priorities.items():
                node_types[name]["priority"] = priority
            launched.reconfigure(content)
