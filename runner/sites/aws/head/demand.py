"""What the launched cluster's Ray is doing. A call to a dying Ray can end its process, so another one asks."""

import subprocess
import sys
from contextlib import suppress
from enum import StrEnum

from runner.execution.connecting import launched

_ANSWER_SECONDS = 60


class Demand(StrEnum):
    RUNNING = "running"
    """A task or an actor holds a CPU or a GPU."""
    WAITING = "waiting"
    """None does, and some wait for a node."""
    NONE = "none"
    """There is no work, or Ray does not answer."""


def ask_ray() -> Demand:
    """Return the demand of the moment."""
    with suppress(subprocess.TimeoutExpired, ValueError):
        command = [sys.executable, "-P", "-m", __name__]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_ANSWER_SECONDS, check=False)
        return Demand(answer.stdout.strip().rpartition("\n")[2])
    return Demand.NONE


def _demand() -> Demand:
    address = (launched.ray_folder() / "ray_current_cluster").read_text().strip()
    from ray.autoscaler.v2.sdk import get_cluster_status

    status = get_cluster_status(address)
    if any(usage.used > 0 for usage in status.cluster_resource_usage if usage.resource_name in ("CPU", "GPU")):
        return Demand.RUNNING
    waiting = (*status.resource_demands.ray_task_actor_demand, *status.resource_demands.placement_group_demand)
    return Demand.WAITING if any(demand.bundles_by_count for demand in waiting) else Demand.NONE


if __name__ == "__main__":
    print(_demand())
