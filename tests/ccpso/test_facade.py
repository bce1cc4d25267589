import subprocess
import sys

import pytest

import ccpso
from tests.support import fill, write


def python(code, cwd):
    return subprocess.run([sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True)


def test_minimize_loads_neither_ray_nor_pandas(tmp_path):
    done = python("import ccpso, sys; ccpso.minimize(sum, [(0, 1)], budget=9); print(*sys.modules)", tmp_path)
    assert "scipy" in done.stdout.split() and not {"ray", "pandas", "pyarrow"} & set(done.stdout.split())


def test_every_public_name_is_there():
    assert all(getattr(ccpso, name) is not None and name in dir(ccpso) for name in ccpso.__all__)
    assert not hasattr(ccpso, "minimise")


@pytest.mark.parametrize("file", ["algorithms.py", "experiments/__init__.py", "runner.py"])
def test_a_file_that_hides_one_of_our_packages_is_named(file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    last = python("from ccpso import run", tmp_path).stderr.splitlines()[-1]
    assert str(tmp_path / file.partition("/")[0]) in last and "rename it" in last


def test_a_plain_folder_of_such_a_name_hides_nothing(tmp_path):
    write(tmp_path / "experiments", mine_toml="")
    assert python("from ccpso import run", tmp_path).returncode == 0


def test_table_and_report_give_what_the_commands_give(tmp_path, command, undrawn):
    out = fill("quick", tmp_path / "out", functions="ackley", seeds=2, budget=100)
    assert ccpso.table(out, format="latex", at=50) == command("table", out, "--format", "latex", "--at", 50).out
    assert ccpso.report(out).read_text().startswith("<!doctype html>")
    with pytest.raises(ccpso.InputError, match='did you mean "latex"'):
        ccpso.table(out, format="latx")
