"""A cluster's machines in EC2, found by the tags that Ray gives them."""

from typing import Any, Literal

import boto3
import psutil

from runner.errors import RunError
from runner.sites.aws.settings import Cluster

WHY_STOPPED = "ccpso-stopped-because"
"""The tag that says why a head was stopped with its disk, and not deleted."""
_LONGEST_TAG = 256


class Instances:
    """Requests to EC2 about one cluster. They raise botocore's errors."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._ec2 = boto3.Session().client("ec2", region_name=cluster.region)

    def find(self, kind: Literal["head", "worker"], *states: str) -> list[dict[str, Any]]:
        """Return EC2's descriptions of the cluster's instances of this kind that are in one of these states."""
        wanted = {
            "tag:ray-cluster-name": [self._cluster.name],
            "tag:ray-node-type": [kind],
            "instance-state-name": list(states),
        }
        filters = [{"Name": name, "Values": values} for name, values in wanted.items()]
        pages = self._ec2.get_paginator("describe_instances").paginate(Filters=filters)
        return list(pages.search("Reservations[].Instances[]"))

    def this_head(self) -> dict[str, Any]:
        """Return the description of this machine. Raises RunError unless EC2 knows it as the cluster's head."""
        own_addresses = {each.address for interface in psutil.net_if_addrs().values() for each in interface}
        heads = [head for head in self.find("head", "running") if head.get("PrivateIpAddress") in own_addresses]
        if len(heads) != 1:
            raise RunError(f'EC2 does not list this machine as the running head of the cluster "{self._cluster.name}"')
        return heads[0]

    def terminate(self, instances: list[dict[str, Any]]) -> None:
        """Delete these instances, with their disks."""
        self._ec2.terminate_instances(InstanceIds=[instance["InstanceId"] for instance in instances])

    def stop(self, instance: dict[str, Any], why: str) -> None:
        """Power an instance off, and keep its disk."""
        tag = {"Key": WHY_STOPPED, "Value": why[:_LONGEST_TAG]}
        try:
            self._ec2.create_tags(Resources=[instance["InstanceId"]], Tags=[tag])
        finally:
            self._ec2.stop_instances(InstanceIds=[instance["InstanceId"]])
