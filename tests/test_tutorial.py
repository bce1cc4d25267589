"""The tutorial, on a tenth of its budget. `make test-cluster` runs its launcher commands, at the whole budget."""

import shlex
import signal

from tests.cluster.loopback import loopback_cluster
from tests.examples import BLOCK
from tests.support import start, stored, wait_for
from tests.test_docs import TUTORIAL, run_example


def test_the_tutorial_leads_from_an_empty_folder_to_a_table_a_figure_and_a_cluster(tmp_path):
    *blocks, (_, _, on_a_cluster), (_, _, launching) = BLOCK.findall(TUTORIAL.read_text())
    assert blocks[0][:2] == ("python", "") and launching.startswith("ray up")
    for language, name, text in blocks:
        if name:
            (tmp_path / name).write_text(text.replace('"100*D"', '"10*D"'))
        elif "Ctrl-C" in text:
            driver = start(*shlex.split(text, comments=True)[1:], cwd=tmp_path)
            wait_for(lambda: " done, " in (tmp_path / "log").read_text())
            driver.send_signal(signal.SIGINT)
            assert driver.wait(60) == 130 and "To resume: ccpso run study.toml" in (tmp_path / "log").read_text()
        else:
            run_example(language, text, tmp_path)
    assert (len(stored(tmp_path / "results" / "study")), len(stored(tmp_path / "results" / "sweep"))) == (120, 30)
    assert "signed-rank" in (tmp_path / "table.tex").read_text() and (tmp_path / "convergence.pdf").exists()

    with loopback_cluster() as cluster:
        cluster.order("add")
        assert "30 done, 0 failed" in run_example("sh", on_a_cluster, tmp_path, **cluster.env).stderr
