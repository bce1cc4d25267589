"""A head that is only a home folder, and an AWS that moto simulates on loopback."""

import json

import pytest
import yaml

from tests.cluster.cloud import Cloud
from tests.support import ROOT, write

GRID = 'algorithms = "pso"\nfunctions = "rastrigin"\ndimensions = 2\nseeds = 2\nbudget = 10\n'
BUCKET = "ccpso-123456789012-eu-west-1"


@pytest.fixture
def cloud(monkeypatch):
    cloud = Cloud("127.0.0.1", 0)
    monkeypatch.setenv("AWS_ENDPOINT_URL", cloud.url)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "test")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "test")
    yield cloud
    cloud.close()
    cloud.forget_everything()


@pytest.fixture
def new_head(cloud, tmp_path, monkeypatch):
    """A function that moves to an empty home folder such as `ray up` leaves, and writes tmp_path/cluster.yaml."""

    def launch(**options):
        config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
        config["provider"] |= {"region": "eu-west-1", "ccpso": options}
        (tmp_path / "cluster.yaml").write_text(yaml.safe_dump(config))
        home = tmp_path / f"head-{len(list(tmp_path.glob('head-*')))}"
        write(home, mine_toml=GRID, ray_bootstrap_config_yaml=json.dumps(config), ray_bootstrap_key_pem="secret")
        for name in ("HOME", "RAY_TMPDIR"):
            monkeypatch.setenv(name, str(home))
        monkeypatch.chdir(home)
        return home

    return launch
