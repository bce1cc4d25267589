"""The README and the tutorials, as a reader follows them. No test depends on the digits that the pages show."""

import re
import runpy
import shlex
import signal

import numpy as np
import pytest

from benchmarks.manual.tutorials import SIMULATOR, STUDY, followed, pictures, run_example
from tests.cluster.loopback import loopback_cluster
from tests.examples import BLOCK, run_together
from tests.support import HANG, ROOT, start, stored, wait_for

NUMBER = r"\d+\.?\d*"


def outputs(text):
    return [content for language, _, content in BLOCK.findall(text) if language == "output"]


def follow(text, folder):
    """Returns what the examples print, which must be what the page shows but for the numbers."""
    printed = outputs(followed(text, folder))
    for ours, shown in zip(printed, outputs(text), strict=True):
        assert re.sub(rf"{NUMBER}|\s", "", ours) == re.sub(rf"{NUMBER}|\s", "", shown), "run `make tutorials`"
    assert pictures(text) and all((folder / name).exists() for name in pictures(text))
    return [[float(number) for number in re.findall(NUMBER, each)] for each in printed]


def test_the_readmes_example_finds_the_minimum_that_it_states(tmp_path):
    ((value, _),) = follow((ROOT / "README.md").read_text(), tmp_path)
    assert value == pytest.approx(250 / 11, rel=1e-3)


def test_the_simulator_tutorial_finds_the_lightest_beam_survives_failures_and_resumes(tmp_path):
    text = SIMULATOR.read_text().replace("time.sleep(0.01)", "open('calls', 'a').write('x')")
    _, (bounded, *_), (lightest, failed, *_), (in_parallel, evaluations) = follow(text, tmp_path)
    simulate = runpy.run_path(tmp_path / "beam.py")["simulate"]
    shape = (-np.diff(np.linspace(1, 0, 13) ** 3)) ** 0.25  # By Lagrange's rule, if only the deflection binds.
    expected, stresses, _ = simulate(shape * (simulate(shape)[2] / 20) ** (1 / 3))
    assert stresses.max() < 100
    assert [lightest, in_parallel] == pytest.approx([expected] * 2, rel=0.01) and lightest < bounded and failed

    assert f"{in_parallel:.2f} kg" in run_example("sh", "python search.py", tmp_path).stdout
    assert 0 <= len((tmp_path / "calls").read_text()) - evaluations <= 8  # A few check the workers and the checkpoint.


def test_the_study_tutorial_leads_from_an_empty_folder_to_a_table_a_figure_and_a_cluster(tmp_path):
    """On a tenth of its budget. `make test-cluster` runs its launcher commands, at the whole budget."""
    text = STUDY.read_text().replace('"100*D"', '"10*D"')
    *blocks, (_, _, on_a_cluster), (_, _, launching) = (block for block in BLOCK.findall(text) if block[0] != "output")
    assert launching.startswith("ray up")
    (pause,) = (place for place, block in enumerate(blocks) if "Ctrl-C" in block[2])
    run_together({tmp_path: blocks[:pause]})

    driver = start(*shlex.split(blocks[pause][2], comments=True)[1:], cwd=tmp_path)
    wait_for(lambda: " done, " in (tmp_path / "log").read_text())
    driver.send_signal(signal.SIGINT)
    assert driver.wait(HANG) == 130 and "To resume: ccpso run study.toml" in (tmp_path / "log").read_text()

    run_together({tmp_path: blocks[pause + 1 :]})
    assert (len(stored(tmp_path / "results" / "study")), len(stored(tmp_path / "results" / "sweep"))) == (120, 30)
    table = (tmp_path / "table.tex").read_text()
    assert "signed-rank" in table and "20 runs" in table and "Our method" in table
    assert all((tmp_path / name).exists() for name in pictures(text))

    with loopback_cluster() as cluster:
        cluster.order("add")
        assert "30 done, 0 failed" in run_example("sh", on_a_cluster, tmp_path, **cluster.env).stderr
