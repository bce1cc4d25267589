"""A cluster on AWS, as its cluster file describes it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.errors import InputError
from runner.execution.connecting import launched

_DEFAULTS: dict[str, Any] = {"bucket": True, "idle_minutes": 120}
"""The keys below `provider.ccpso`. Ray allows keys of one's own nowhere but below `provider`."""
_BUCKET_AND_PREFIX = re.compile(r"s3://(\w[\w.-]*(?:/\w[\w.-]*)*)/?", re.ASCII)


@dataclass(frozen=True)
class Cluster:
    """The parts of a cluster file that ccpso reads."""

    name: str
    region: str
    keeps_copies: bool
    own_bucket: str | None
    """`bucket` or `bucket/prefix`, if the user has chosen where the copies go."""
    idle_minutes: float | None
    """After how long an idle head ends, if ever."""
    keeps_stopped_head: bool
    """Ray's `cache_stopped_nodes`, under which the head is stopped and never deleted."""


def headed_cluster() -> Cluster | None:
    """Return the cluster on AWS that this machine is the head of, if there is one."""
    content = launched.configuration()
    return cluster_of(content) if content.get("provider", {}).get("type") == "aws" else None


def cluster_of(content: object) -> Cluster:
    """Return the cluster that a cluster file's content describes, or raise InputError."""
    match content:
        case {"cluster_name": str(name), "provider": {"type": "aws", "region": str(region), **provider}}:
            options = _options(provider.get("ccpso"))
        case _:
            raise InputError("expected a cluster file for AWS, with `cluster_name` and a `provider` with its `region`")
    return Cluster(
        name,
        region,
        keeps_copies=options["bucket"] is not False,
        own_bucket=_own_bucket(options["bucket"]),
        idle_minutes=_idle_minutes(options["idle_minutes"]),
        keeps_stopped_head=bool(provider.get("cache_stopped_nodes", True)),
    )


def state_folder() -> Path:
    """Return the folder through which the head's drivers and its watchdog work together."""
    folder = Path.home() / ".local" / "state" / "ccpso" / "head"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _options(given: object) -> dict[str, Any]:
    if given is None:
        return _DEFAULTS
    if not isinstance(given, dict) or not given.keys() <= _DEFAULTS.keys():
        raise InputError(f"provider.ccpso: expected the keys bucket and idle_minutes, got {given!r}")
    return _DEFAULTS | given


def _own_bucket(value: object) -> str | None:
    if isinstance(value, bool):
        return None
    if isinstance(value, str) and (match := _BUCKET_AND_PREFIX.fullmatch(value)):
        return match[1]
    raise InputError(f"provider.ccpso.bucket: expected true, false or an existing s3://bucket/prefix, got {value!r}")


def _idle_minutes(value: object) -> float | None:
    if value is False:
        return None
    if isinstance(value, int | float) and value is not True and value > 0:
        return value
    raise InputError(f"provider.ccpso.idle_minutes: expected a positive number, or false for never, got {value!r}")
