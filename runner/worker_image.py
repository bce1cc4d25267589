"""Run on an AWS head by cluster.yaml: gives workers the image that the head was launched from.

The head's role may not look up an image named as `resolve:ssm:...`, and the name may move on to a newer image
while the cluster runs. The head's own image is the one that this name stood for at launch.
"""

import json
import sys
from pathlib import Path

from experiments.errors import InputError
from runner.sites.aws.instances import Instances
from runner.sites.aws.settings import cluster_of


def pin_worker_image(path: Path) -> None:
    """Put the head's actual image into each worker type that names its image as the head does.

    `path` is the configuration that `ray up` left for the autoscaler, which is JSON.
    """
    config = json.loads(path.read_text())
    cluster = cluster_of(config)
    nodes = {name: node["node_config"] for name, node in config["available_node_types"].items()}
    name_of_image = nodes.pop(config["head_node_type"]).get("ImageId", "")
    worker_types = [node for node in nodes.values() if node.get("ImageId") == name_of_image]
    if not worker_types or not name_of_image.startswith("resolve:ssm:"):
        return
    images = {head["ImageId"] for head in Instances(cluster).find("head", "running")}
    if len(images) != 1:
        raise InputError(f"expected one running head of {cluster.name}; put a literal ImageId into cluster.yaml")
    image = images.pop()
    for node in worker_types:
        node["ImageId"] = image
    path.write_text(json.dumps(config))


if __name__ == "__main__":
    try:
        pin_worker_image(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(f"error: {error}")
