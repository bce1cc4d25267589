"""The two recipes of docs/optimise/ask-and-tell.md, as the page has them but for their budgets."""

import runpy
import subprocess
import sys

import numpy as np
import pytest

from ccpso import minimize
from tests.examples import examples
from tests.support import HANG, ROOT, write

RECIPES = {name: text for _, name, text in examples(ROOT / "docs" / "optimise" / "ask-and-tell.md") if name}
SOLVER = """#!/bin/sh
test "$(ls | xargs)" = "input.txt log.txt" || exit 9
echo "$PWD" >> ../../calls
case $(head -n 1 input.txt) in
  -*) echo diverged; exit 1;;
  *) sed -n 2p input.txt > output.txt;;
esac
"""
MODEL = "def cost(x): return float('nan') if x[0] > 7 else (x[0] - 3) ** 2 + x[1] / 3 + abs(x[2])"
BOUNDS = [(1, 9), (0.1, 2), (-45, 45)]


def write_recipe(folder, name, budget):
    assert RECIPES[name].count("budget=2000") == 1
    (folder / name).write_text(RECIPES[name].replace("budget=2000", f"budget={budget}"))


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=HANG)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_an_external_program_gets_a_folder_for_each_evaluation_and_those_that_fail_keep_theirs(tmp_path):
    write_recipe(tmp_path, "external.py", 40)
    (tmp_path / "solver").write_text(SOLVER)
    (tmp_path / "solver").chmod(0o755)
    printed = python(tmp_path, "external.py")
    compared_with_the_workers = 2
    assert len(set((tmp_path / "calls").read_text().splitlines())) == 40 + compared_with_the_workers

    def same(x):
        return np.nan if np.signbit(x[0]) else x[1]

    expected = minimize(same, [(-5, 5)] * 3, "auto", budget=40, rng=0, workers=2)
    assert printed == f"{expected.x.tolist()} {expected.fun} {expected.nfailed}\n" and expected.nfailed
    assert [log.read_text() for log in tmp_path.glob("scratch/*/log.txt")] == ["diverged\n"] * expected.nfailed


def test_rounds_through_files_and_a_lost_job_give_the_result_of_minimize(tmp_path):
    write_recipe(tmp_path, "rounds.py", 8)
    write(tmp_path, job_py=RECIPES["job.py"], model_py=MODEL)
    counts = []
    while True:
        printed = python(tmp_path, "rounds.py", *tmp_path.glob("results/*.csv"))
        counts.append(int(printed.split()[0]))
        if not counts[-1]:
            break
        for row in range(counts[-1], 0, -1):
            if (len(counts), row) != (2, 3):
                python(tmp_path, "job.py", str(row))
    expected = minimize(runpy.run_path(tmp_path / "model.py")["cost"], BOUNDS, "cma-es", budget=8, rng=0)
    assert counts == [1, 7, 1, 0] and expected.nfailed
    assert printed.endswith(f"Best of 8: {expected.fun!r} at {expected.x.tolist()}\n")


def test_a_table_that_is_filled_in_by_hand_may_have_gaps_and_a_wrong_one_loses_nothing(tmp_path, monkeypatch, capsys):
    def tell(text):
        (tmp_path / "lab.csv").write_text(text, "utf-8")
        return run("lab.csv")

    def run(*files):
        monkeypatch.setattr(sys, "argv", ["rounds.py", *files])
        runpy.run_path("rounds.py")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    write_recipe(tmp_path, "rounds.py", 14)
    run()
    header, first = (tmp_path / "points.csv").read_text().splitlines()
    tell(f"{header},value\n{first},20\n")
    _, a, b, c, *_ = (tmp_path / "points.csv").read_text().splitlines()
    for text, message in [
        ("", "delimiter"),
        (f"{header}\n{a}\n", "must name the columns"),
        (f"{header},value\n{a},9\n{b},n/a\n", "n/a"),
        (f"{header},value\n{a},9\n{b},1,5\n", "line 3"),
        (f"{header},value\n{a},9\n1,1,1,1\n", "never asked for"),
    ]:
        with pytest.raises(SystemExit, match=f"lab.csv: .*{message}"):
            tell(text)
    table = f"\ufeff{header}, Value\r\n{a},2.5\r\n\r\n{b},\r\n{c},nan\r\n".replace(",", ";")
    assert tell(table).startswith("5 points to evaluate. Best of 3: 2.5 ")
    _, d, e, *_ = (tmp_path / "points.csv").read_text().splitlines()
    with_commas = f"{header},value\n{d},1.250\n".replace(",", ";").replace(".", ",")
    assert tell(with_commas).startswith("4 points to evaluate. Best of 4: 1.25 ")
    with pytest.raises(SystemExit, match="1,234"):
        tell(f"{header},value\n{e},".replace(",", ";") + "1,234\n")
    assert "Best of 5: 0.5 " in tell(f"{header},value\n{e},".replace(",", ";") + "0,5\n")
