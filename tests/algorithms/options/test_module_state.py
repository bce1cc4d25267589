"""Workers minimise the function as it stands in the caller's process."""

import subprocess
import sys
import textwrap

import pytest

MODEL = """
    import multiprocessing
    centre = 0.0
    class Load:
        factor = 1.0
    def configure(value):
        global centre
        centre, Load.factor = value, 2.0
    def term(value):
        return (value - centre) ** 2
    def cost(x):
        return Load.factor * sum(map(term, x))
    def cost_in_a_pool(x):
        with multiprocessing.Pool(1) as pool:
            return sum(pool.map(term, x))
    """


def run(tmp_path, script, folder="."):
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / "model.py").write_text(textwrap.dedent(MODEL))
    head = f"import sys; sys.path.insert(0, {folder!r}); import model, ccpso\n"
    head += "def search(f, workers): return ccpso.minimize(f, [(-5, 5)] * 3, budget=6, rng=0, workers=workers).fun\n"
    return subprocess.run([sys.executable, "-c", head + script], cwd=tmp_path, capture_output=True, text=True)


@pytest.mark.parametrize("function", ["model.cost", "lambda x: model.cost(x)", "model.cost_in_a_pool"])
def test_workers_get_the_state_of_the_users_module(function, tmp_path):
    done = run(tmp_path, f"model.configure(3.0); print(search({function}, 1), search({function}, 2))")
    alone, with_workers = done.stdout.split() or pytest.fail(done.stderr)
    assert alone == with_workers


def test_state_that_cannot_be_sent_is_refused_by_name(tmp_path):
    done = run(tmp_path, "import socket; model.centre = socket.socket(); search(model.cost, 2)")
    assert "ValueError: workers:" in done.stderr and "centre is a socket" in done.stderr


@pytest.mark.parametrize("function", ["model.cost", "lambda x: model.cost(x)"])
def test_state_in_an_installed_package_is_named_in_a_warning(function, tmp_path):
    done = run(
        tmp_path,
        f"search({function}, 2); print('set', file=sys.stderr)\nmodel.configure(3.0); search({function}, 2)",
        folder="site-packages",
    )
    before, _, after = done.stderr.partition("set\n")
    assert not before and "model.Load.factor and model.centre" in after
