import json
import re
import subprocess
import tomllib

import boto3
import botocore.session
import pytest
import yaml
from botocore.validate import ParamValidator
from moto import mock_aws
from packaging.requirements import Requirement
from ray.autoscaler._private.util import prepare_config, validate_config

from runner.execution.connecting import launched
from runner.sites.aws.settings import Cluster, cluster_of
from runner.worker_image import pin_worker_image
from tests.support import ROOT


@pytest.fixture
def config():
    """With Ray's defaults merged in, since those are what costs money."""
    return prepare_config(yaml.safe_load((ROOT / "cluster.yaml").read_text()))


def commands(config):
    return [command for key, listed in config.items() if key.endswith("_commands") for command in listed]


def workers(config):
    return [node for name, node in config["available_node_types"].items() if name != "head"]


def test_ray_accepts_it(config):
    validate_config(config)
    assert set(config["provider"]) <= {"type", "region", "cache_stopped_nodes", "ccpso"}  # Ray accepts any key here.


def test_the_head_knows_how_many_cpus_the_cluster_may_grow_to(config, tmp_path, monkeypatch):
    def cpus_of(resources):
        return resources["CPU"]

    def most_cpus():
        (tmp_path / "ray_bootstrap_config.yaml").write_text(json.dumps(config))
        return launched.most_of(cpus_of)

    monkeypatch.setenv("HOME", str(tmp_path))
    assert launched.most_of(cpus_of) == 0
    assert most_cpus() == 8 * 16
    config["available_node_types"]["large"] = {"resources": {"CPU": 64}, "max_workers": 3}
    config["available_node_types"]["head"]["resources"]["CPU"] = 2
    assert most_cpus() == 2 + 3 * 64 + 5 * 16


def test_ec2_accepts_each_node_type(config):
    shape = botocore.session.get_session().get_service_model("ec2").operation_model("RunInstances").input_shape
    for node in config["available_node_types"].values():
        report = ParamValidator().validate(node["node_config"] | {"MinCount": 1, "MaxCount": 1}, shape)
        assert not report.has_errors(), report.generate_report()
        assert node["node_config"]["InstanceType"] in shape.members["InstanceType"].enum
        assert node["node_config"]["ImageId"].startswith("resolve:ssm:/aws/service/canonical/ubuntu/")


def test_nothing_idle_is_left_to_pay_for(config):
    head = config["available_node_types"]["head"]
    assert head["resources"]["CPU"] == 0 and "InstanceMarketOptions" not in head["node_config"]
    assert head["node_config"]["InstanceInitiatedShutdownBehavior"] == "stop"  # Its disk may hold the only copy.
    for worker in workers(config):
        assert worker["min_workers"] == 0 < worker["resources"]["CPU"]
        assert worker["node_config"]["InstanceMarketOptions"]["MarketType"] == "spot"
        assert worker["node_config"]["InstanceInitiatedShutdownBehavior"] == "terminate"
    assert config["idle_timeout_minutes"] <= 5
    assert cluster_of(config) == Cluster(
        "ccpso", "us-east-1", keeps_copies=True, own_bucket=None, idle_minutes=120, keeps_stopped_head=False
    )


@mock_aws
def test_the_types_of_worker_can_stand_in_for_each_other(config):
    names = [worker["node_config"]["InstanceType"] for worker in workers(config)]
    assert len(set(names)) == len(names) > 2
    (resources,) = {json.dumps(worker["resources"]) for worker in workers(config)}
    ec2 = boto3.client("ec2", region_name=config["provider"]["region"])
    described = ec2.describe_instance_types(InstanceTypes=names)["InstanceTypes"]
    assert len(described) == len(names) and len({json.dumps(each["ProcessorInfo"]) for each in described}) == 1
    for each in described:
        assert each["VCpuInfo"]["DefaultVCpus"] == json.loads(resources)["CPU"]
        assert each["MemoryInfo"]["SizeInMiB"] * 2**20 > json.loads(resources)["memory"]


def test_nothing_is_open_or_reported(config):
    assert config["auth_mode"] == "token"
    assert not re.search(r"0\.0\.0\.0|dev0", json.dumps(config))
    assert "--include-dashboard=false" in config["head_start_ray_commands"][-1]
    assert all("--disable-usage-stats" in command for command in commands(config) if "ray start" in command)


def test_each_command_is_valid_bash(config):
    scripts = [node["node_config"]["UserData"] for node in config["available_node_types"].values()]
    for command in commands(config) + scripts:
        assert subprocess.run(["bash", "-n", "-c", command]).returncode == 0, command


def test_the_mounts_hold_what_the_build_needs_and_every_dependency_is_pinned(config):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        project["project"]["readme"],
    }
    assert set(config["file_mounts"].values()) == needed | {"pyproject.toml", "constraints.txt"}
    assert all((ROOT / path).exists() for path in config["file_mounts"].values())
    assert config["rsync_exclude"] == ["__pycache__"]
    assert all("--constraint constraints.txt" in command for command in commands(config) if "pip install" in command)

    pins = dict(line.lower().split("==") for line in (ROOT / "constraints.txt").read_text().splitlines()[1:])
    (extras,) = set(re.findall(r"'\.\[(.*?)\]'", " ".join(commands(config))))
    optional = [each for extra in extras.split(",") for each in project["project"]["optional-dependencies"][extra]]
    for wanted in map(Requirement, project["project"]["dependencies"] + optional):
        assert pins[wanted.name] in wanted.specifier


@mock_aws
def test_workers_get_the_image_that_the_head_runs(config, tmp_path):
    ec2 = boto3.client("ec2", region_name=config["provider"]["region"])
    images = [image["ImageId"] for image in ec2.describe_images()["Images"][:2]]
    for image, cluster in zip(images, ("another", "ccpso"), strict=True):
        tags = [{"Key": "ray-cluster-name", "Value": cluster}, {"Key": "ray-node-type", "Value": "head"}]
        ec2.run_instances(
            ImageId=image, MinCount=1, MaxCount=1, TagSpecifications=[{"ResourceType": "instance", "Tags": tags}]
        )
    (path := tmp_path / "config").write_text(json.dumps(config))
    pin_worker_image(path)
    for worker in workers(config):
        worker["node_config"]["ImageId"] = images[1]
    assert json.loads(path.read_text()) == config
