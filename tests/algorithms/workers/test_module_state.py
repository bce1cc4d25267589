"""Workers minimise the function as it stands in the caller's process."""

import subprocess
import sys
import textwrap

import pytest

MODEL = """
    import multiprocessing, random
    centre = 0.0
    generator = random.Random(0)
    def noise(x):
        return generator.random()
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
    head += (
        "def search(f, workers): return ccpso.minimize(f, [(-5, 5)] * 3, 'de', budget=6, rng=0, workers=workers).fun\n"
    )
    return subprocess.run([sys.executable, "-c", head + script], cwd=tmp_path, capture_output=True, text=True)


@pytest.mark.parametrize("function", ["model.cost", "lambda x: model.cost(x)", "model.cost_in_a_pool"])
def test_workers_get_the_state_of_the_users_module(function, tmp_path):
    done = run(tmp_path, f"model.configure(3.0); print(search({function}, 1), search({function}, 2))")
    alone, with_workers = done.stdout.split() or pytest.fail(done.stderr)
    assert alone == with_workers


def test_state_that_cannot_be_sent_is_refused_by_name(tmp_path):
    done = run(tmp_path, "import socket; model.centre = socket.socket(); search(model.cost, 2)")
    assert "ValueError: workers:" in done.stderr and "centre is a socket" in done.stderr


@pytest.mark.parametrize(
    "keywords",
    [
        "workers=2",
        "timeout=600",
        "workers=ProcessPoolExecutor(1, multiprocessing.get_context('spawn')).map",
        "timeout=600, x0=[1.5] * 3, on_error='skip'",
    ],
)
def test_state_that_a_worker_lacks_in_an_installed_package_is_refused(keywords, tmp_path):
    """At 1.5 the function is the same for both centres."""
    script = f"""if True:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        model.centre = 3.0
        ccpso.minimize(model.cost, [(-5, 5)] * 3, "pso", budget=20, {keywords})
        """
    error = run(tmp_path, script, folder="site-packages").stderr
    assert "ValueError: workers: the function gives" in error and "inside the function" in error


def test_state_that_a_worker_lacks_is_refused_under_noise_and_in_a_constraint(tmp_path):
    script = """if True:
        import numpy as np, pytest
        model.centre = 3.0
        noisy = {"fun": lambda x: model.cost(x) + np.random.normal(0, 0.1)}
        constrained = {"fun": sum, "constraints": {"type": "ineq", "fun": model.cost}}
        for problem in (noisy, constrained):
            with pytest.raises(ValueError, match="in a worker and"):
                ccpso.minimize(**problem, x0=[0.0] * 3, timeout=600, budget=20)
        """
    done = run(tmp_path, script, folder="site-packages")
    assert done.returncode == 0, done.stderr


def test_state_that_has_no_effect_or_is_set_inside_the_function_is_accepted_in_silence(tmp_path):
    script = "model.centre = 3.0; print(search(lambda x: model.configure(1.0) or model.cost(x), 2))"
    done = run(tmp_path, script, folder="site-packages")
    assert float(done.stdout) > 0 and not done.stderr


def test_a_generator_in_an_installed_package_gives_distinct_draws(tmp_path):
    script = """if True:
        result = ccpso.minimize(model.noise, [(0, 1)], "pso", budget=40, workers=2, history=True)
        print(len(set(result.history["fun"])))
        """
    assert run(tmp_path, script, folder="site-packages").stdout == "40\n"
