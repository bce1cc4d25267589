"""`ccpso.run` and what its caller has set in an installed package."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support import HANG, write

LIBRARY = """
    import types
    settings = types.SimpleNamespace(centre=0.0, step=1.0)
    def cost(x):
        return float(((x - settings.centre) ** 2).sum())
    """
SCRIPT = """
    import os, warnings
    import numpy as np, pytest
    import ccpso, library
    from runner.execution.connecting.connection import connect

    def run(out, function, algorithm="pso"):
        grid = {"dimensions": 2, "seeds": 1}
        return ccpso.run(grid, out, algorithms={"a": algorithm}, functions={"f": function}, budget=5)

    def problem(cost, **keywords):
        return ccpso.Problem(cost, [-5, 5], **keywords)

    def noisy(x):
        print("printed")
        return library.cost(x) + np.random.default_rng().normal(0, 0.01)

    def search(search, rng):
        import library
        search.evaluate(library.settings.step * search.sample(5, rng))

    def with_its_setting(x):
        library.settings.centre = 1.0
        return noisy(x)

    def failing_in_a_fork(x, caller=os.getpid()):
        return os._exit(1) if os.getppid() == caller else x[0]

    warnings.simplefilter("error", UserWarning)
    assert len(run("stored", problem(library.cost), search)) == 1

    library.settings.centre = 3.0
    with pytest.raises(ccpso.InputError, match="f gives .* in a worker and .* here.*inside the function"):
        run("stored", problem(library.cost), search)
    assert len(ccpso.load_results("stored")) == 1
    library.settings.step = 0.5
    with pytest.raises(ccpso.InputError, match="a gives .* trial run"):
        run("algorithm", "ackley", search)

    with connect(workers=1, address=None):
        for function in [
            problem(noisy),
            problem(library.cost, x0=[1.5, 1.5], on_error="skip"),
            problem(sum, constraints={"type": "ineq", "fun": library.cost}),
            lambda dimension, seed: problem(lambda x, centre=library.settings.centre: x[0] - centre),
            {"use": "library:cost", "bounds": [-5, 5]},
        ]:
            with pytest.raises(ccpso.InputError, match="in a worker and"):
                run("refused", function)
        assert len(run("inside", problem(with_its_setting))) == 1
        assert len(run("unforked", problem(failing_in_a_fork))) == 1
    """


def test_code_that_gives_other_values_in_a_worker_than_in_the_caller_is_refused(tmp_path):
    installed = sysconfig.get_path("purelib", sysconfig.get_preferred_scheme("user"), {"userbase": tmp_path})
    write(Path(installed), library_py=LIBRARY)
    command = [sys.executable, write(tmp_path, script_py=SCRIPT)]
    environment = {"PYTHONUSERBASE": str(tmp_path), "PYTHONPATH": installed}
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True, timeout=HANG
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("were not compared with a fork of this process: it crashed") == 1
    assert "printed" not in done.stdout + done.stderr
