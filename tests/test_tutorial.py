"""The tutorial, on a tenth of its budget. `make test-cluster` runs its launcher commands, at the whole budget."""

import shlex
import signal

from tests.cluster.loopback import loopback_cluster
from tests.examples import BLOCK, run_together
from tests.support import start, stored, wait_for
from tests.test_docs import TUTORIAL, run_example


def test_the_tutorial_leads_from_an_empty_folder_to_a_table_a_figure_and_a_cluster(tmp_path):
    text = TUTORIAL.read_text().replace('"100*D"', '"10*D"')
    (language, _, first), *blocks, (_, _, on_a_cluster), (_, _, launching) = BLOCK.findall(text)
    assert language == "python" and launching.startswith("ray up") and run_example(language, first, tmp_path).stdout
    (pause,) = (place for place, block in enumerate(blocks) if "Ctrl-C" in block[2])
    run_together({tmp_path: blocks[:pause]})

    driver = start(*shlex.split(blocks[pause][2], comments=True)[1:], cwd=tmp_path)
    wait_for(lambda: " done, " in (tmp_path / "log").read_text())
    driver.send_signal(signal.SIGINT)
    assert driver.wait(60) == 130 and "To resume: ccpso run study.toml" in (tmp_path / "log").read_text()

    run_together({tmp_path: blocks[pause + 1 :]})
    assert (len(stored(tmp_path / "results" / "study")), len(stored(tmp_path / "results" / "sweep"))) == (120, 30)
    assert "signed-rank" in (tmp_path / "table.tex").read_text() and (tmp_path / "convergence.pdf").exists()

    with loopback_cluster() as cluster:
        cluster.order("add")
        assert "30 done, 0 failed" in run_example("sh", on_a_cluster, tmp_path, **cluster.env).stderr
