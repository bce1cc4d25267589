"""The README and the tutorials, as a reader follows them. No test depends on the digits that the pages show."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.manual.tutorials import SIMULATOR, STUDY, followed, pictures, run_example
from tests.cluster.loopback import loopback_cluster
from tests.examples import BLOCK, run_together
from tests.experiments.analysis.test_names_and_logs import compiles
from tests.support import stored, values_of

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


def test_the_study_tutorial_leads_from_a_rule_to_a_paper_a_co_author_and_a_cluster(tmp_path):
    """On a small share of its budget. `make test-cluster` runs its launcher commands, at the whole budget."""
    pytest.importorskip("minionpy")
    text = STUDY.read_text().replace('"1000*D"', '"8*D"')
    blocks = [block for block in BLOCK.findall(text) if block[0] != "output"]
    *before, mended, more_seeds, as_co_author, comparing, (_, _, on_a_cluster), _, (_, _, launching) = blocks
    assert mended[1] == "rule.py" and launching.startswith("ray up")
    author, co_author, out = tmp_path / "author", tmp_path / "co-author", Path("results", "study")
    keep_first = ("python", "", f"import shutil; shutil.copytree({str(out)!r}, 'first')")
    send = (
        "python",
        "",
        f"import os, shutil; shutil.copytree({str(out)!r}, {str(co_author / out)!r}); os.rename('rule.py', 'gone')",
    )
    run_together({author: [*before, keep_first, mended, more_seeds, send], co_author: [as_co_author, comparing]})

    table = (author / "table.tex").read_text()
    assert r"CCPSO2-$\Delta$" in table and "$f_1$ &" in table and "$f_{12}$ &" in table
    assert all((author / name).exists() for name in pictures(text))
    if shutil.which("pdflatex"):
        compiles(r"\input{table}", author)

    first, revised, shared = stored(author / "first"), stored(author / out), stored(co_author / out)
    assert [len(runs) for runs in (stored(author / "results" / "tuning"), first, revised, shared)] == [
        45,
        240,
        384,
        480,
    ]
    assert first["run_id"].isin(revised["run_id"]).tolist() == (first["algorithm"] != "mine").tolist()
    checked = values_of(stored(co_author / "check"))
    assert len(checked) == 8 and checked.items() <= values_of(revised).items() <= values_of(shared).items()

    (author / "gone").rename(author / "rule.py")
    with loopback_cluster() as cluster:
        cluster.order("add")
        assert "96 done, 0 failed" in run_example("sh", on_a_cluster, author, **cluster.env).stderr
    assert values_of(stored(author / out)) == values_of(shared)
