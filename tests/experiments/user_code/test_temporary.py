"""Temporary folders of killed processes."""

import subprocess
import sys
from pathlib import Path

from experiments.user_code.surroundings.temporary import owned_folder
from tests import support

OWNER = """
import sys
from experiments.user_code.surroundings.temporary import owned_folder
with owned_folder(sys.argv[1]) as folder:
    open(f"{folder}/data", "w").close()
    print(folder, flush=True)
    sys.stdin.read()
"""


def start_owner(parent):
    pipe = subprocess.PIPE
    owner = subprocess.Popen(
        [sys.executable, "-c", OWNER, parent], cwd=support.ROOT, stdin=pipe, stdout=pipe, text=True
    )
    support.started.append(owner)
    return owner, Path(owner.stdout.readline().strip())


def test_a_killed_processes_folder_is_removed_by_the_next_and_no_other_folder_is(tmp_path):
    (killed, abandoned), (_, in_use) = start_owner(tmp_path), start_owner(tmp_path)
    (unsaved_runs := tmp_path / "ccpso-unsaved-me").mkdir()
    killed.kill()
    killed.wait()
    assert (abandoned / "data").exists()
    with owned_folder(tmp_path) as first, owned_folder(tmp_path) as second:
        assert set(tmp_path.iterdir()) == {in_use, unsaved_runs, Path(first), Path(second)}
    assert set(tmp_path.iterdir()) == {in_use, unsaved_runs} and (in_use / "data").exists()


def test_another_machines_folder_on_a_shared_disk_is_left_alone(tmp_path, monkeypatch):
    owner, folder = start_owner(tmp_path)
    owner.kill()
    owner.wait()
    monkeypatch.setattr("platform.node", lambda: "another")
    with owned_folder(tmp_path):
        assert (folder / "data").exists()
