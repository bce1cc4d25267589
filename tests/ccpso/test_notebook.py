"""In a real kernel."""

import re

import nbformat
import psutil
from jupyter_client.manager import start_new_kernel
from nbclient import NotebookClient

from tests.support import HANG, ROOT, gated_experiment, is_alive, stored, wait_for

CELLS = re.findall(r"```ipython\n(.*?)```", (ROOT / "docs" / "start" / "notebooks.md").read_text(), re.DOTALL)
SEARCH_ON_A_POOL = """
centre = 1.5
search = lambda x: abs(x - centre).sum(), [(-5, 5)] * 2, "pso"
with ccpso.cluster(workers=1) as pool:
    there = ccpso.minimize(*search, budget=20, rng=0, workers=pool)
assert there.fun == ccpso.minimize(*search, budget=20, rng=0).fun"""


def outputs(cells, folder):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, startup_timeout=HANG, timeout=HANG, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.outputs]


def test_the_manuals_notebook_shows_a_table_and_a_figure_and_redoes_nothing_in_a_new_kernel(tmp_path):
    assert sum(len(list(filter(None, cell.splitlines()))) for cell in CELLS) < 20
    shown = outputs(["import sys; sys.modules['ipywidgets'] = None", *CELLS], tmp_path)
    data = [output["data"] for output in shown if "data" in output]
    assert any("<table>" in each.get("text/html", "") for each in data) and any("image/png" in each for each in data)
    assert "arning" not in "".join(output.get("text", "") for output in shown)
    (out,) = tmp_path.glob("results/*")
    assert len(before := stored(out)) == 15
    said = "".join(output.get("text", "") for output in outputs(["unrelated = 1", *CELLS], tmp_path))
    assert "15 found" in said and "0 to do" in said and stored(out)["finished_at"].equals(before["finished_at"])


def test_an_interrupt_stops_cleanly_and_the_next_call_and_a_pool_use_the_same_ray(tmp_path):
    gated_experiment(tmp_path, seeds=6, free=2)
    manager, client = start_new_kernel(HANG, cwd=tmp_path, kernel_name="python3")
    run, messages = "import ccpso; ccpso.run('mine.toml', workers=1)", []

    def heads():
        return [each for each in psutil.Process(manager.provisioner.pid).children(True) if each.name() == "gcs_server"]

    try:
        request = client.execute(run)
        wait_for(lambda: list(tmp_path.glob("waiting-*")))
        (head,) = heads()
        manager.interrupt_kernel()
        while (reply := client.get_shell_msg(timeout=HANG))["parent_header"]["msg_id"] != request:
            pass  # A slow kernel answers its start-up questions late.
        assert reply["content"]["evalue"].startswith("Interrupted: 2 new runs are saved")
        (tmp_path / "open").touch()
        check = "; import ray; assert not ray.is_initialized()"
        reply = client.execute_interactive(run + check, timeout=HANG, output_hook=messages.append)
        assert reply["content"]["status"] == "ok" and heads() == [head]
        reply = client.execute_interactive(SEARCH_ON_A_POOL + check, timeout=HANG, output_hook=messages.append)
        assert reply["content"]["status"] == "ok" and heads() == [head], reply["content"]
    finally:
        client.stop_channels()
        psutil.Process(manager.provisioner.pid).kill()
        manager.shutdown_kernel(now=True)
    assert any("<progress" in str(message["content"]) for message in messages)
    assert len(stored(tmp_path / "results" / "mine")) == 6
    wait_for(lambda: not is_alive(head))
