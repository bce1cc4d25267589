"""Run on an AWS head by cluster.yaml: gives workers the image that the head was launched from.

The head's role may not look up an image named as `resolve:ssm:...`, and the name may move on to a newer image
while the cluster runs. The head's own image is the one that this name stood for at launch.
"""

import json
import sys
from pathlib import Path

import boto3


def pin_worker_image(path: Path) -> None:
    """Put the head's actual image into each worker type that names its image as the head does.

    `path` is the configuration that `ray up` left for the autoscaler, which is JSON.
    """
    config = json.loads(path.read_text())
    nodes = {name: node["node_config"] for name, node in config["available_node_types"].items()}
    name_of_image = nodes.pop(config["head_node_type"]).get("ImageId", "")
    worker_types = [node for node in nodes.values() if node.get("ImageId") == name_of_image]
    if not worker_types or not name_of_image.startswith("resolve:ssm:"):
        return
    wanted = {
        "tag:ray-cluster-name": config["cluster_name"],
        "tag:ray-node-type": "head",
        "instance-state-name": "running",
    }
    ec2 = boto3.client("ec2", region_name=config["provider"]["region"])
    found = ec2.describe_instances(Filters=[{"Name": name, "Values": [value]} for name, value in wanted.items()])
    images = {instance["ImageId"] for reservation in found["Reservations"] for instance in reservation["Instances"]}
    if len(images) != 1:
        sys.exit(f"expected one running head of {config['cluster_name']}; put a literal ImageId into cluster.yaml")
    image = images.pop()
    for node in worker_types:
        node["ImageId"] = image
    path.write_text(json.dumps(config))


if __name__ == "__main__":
    pin_worker_image(Path(sys.argv[1]))
