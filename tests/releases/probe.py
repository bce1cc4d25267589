"""A script that runs whichever version of the project is on PYTHONPATH, and prints digests of what it computes.

    python probe.py SUBJECT [ARGUMENT ...]

Each subject is a function below. It returns, for each of its cases, the fields that two versions must share.
"""

import hashlib
import json
import sys
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

import numpy as np

import algorithms
from algorithms.registry import ALGORITHMS

TREE = Path(algorithms.__file__).resolve().parents[1]
# The first release has no package `ccpso`.
minimize = import_module("ccpso" if (TREE / "ccpso").exists() else "algorithms").minimize

SHORT_DECC_CYCLE = {"population_size": 8, "generations": 26, "weight_generations": 3, "group_size": 4}
VARIANTS = [
    *(("ccpso-rg-aw", {"grouping": name}) for name in ("fixed", "even", "random-once", "rdg2", "rdg3")),
    ("ccpso-rg", {"rescore_bests": False, "bound_rule": "clip", "group_size": 3}),
    ("cpso-h", {"rescore_bests": False, "swarm_size": 3}),
    ("decc-g", SHORT_DECC_CYCLE),
    ("decc-i", SHORT_DECC_CYCLE | {"weight_generations": 0}),
    ("ccpso2", {"cauchy_probability": 0, "swarm_size": 5}),
    ("cso", {"phi": 0.1, "swarm_size": 11}),
    ("cma-es", {"start": "centre", "population_size": 30, "step": 0.1}),
    ("shade-ils", {"choice": "paper", "start": "centre", "population_size": 10, "threshold": 1}),
    ("shade-ils", {"population_size": 10, "threshold": 1}),
    ("cc-rdg3", {"turns": "contribution", "generations": 4}),
    ("ccga-2", {"group_size": 3, "population_size": 6}),
    ("fepcc", {"population_size": 6}),
]

USER_FILE = """
import numpy as np

def cost(x, *, tilt=1.0):
    return float(np.abs(x - 0.3).sum() + tilt * (x[0] - x[1]) ** 2)

def springs(dimension, seed, *, stiffness=1):
    import ccpso
    return ccpso.Problem(lambda x: stiffness * ((x - seed / 9) ** 2).sum() - 7, [-5, 5], optimal_value=-7)

def climb(search, rng, *, step=0.1):
    search.evaluate(search.sample(5, rng))
    while not search.spent:
        search.in_context(np.arange(2), np.clip(search.best_x[:2] + step * rng.standard_normal((4, 2)), -1, 2))
"""


@dataclass
class Case:
    function: object
    """Takes a point per row."""
    bounds: list
    budget: int
    keywords: dict = field(default_factory=dict)


def box(dimension):
    return [(-5, 5)] * dimension


def shifted(x):
    return x - 3.7 * np.sin(1.0 + 7.3 * np.arange(x.shape[1]))


def sphere(z):
    return (z * z).sum(axis=1)


def ellipsoid(z, decades=2):
    return sphere(z * np.logspace(0, decades, z.shape[1]))


def rastrigin(z):
    return (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)


def mixed(z):
    """A reflection that couples all variables, without the cost of a matrix."""
    normal = 1.5 + np.cos(np.arange(z.shape[1]))
    return z - 2 * np.outer((z * normal).sum(axis=1), normal) / (normal * normal).sum()


def blocks(sizes, formula=ellipsoid, overlap=0):
    """A sum over consecutive blocks that share `overlap` variables. The variables after them are separable."""

    def function(x):
        z, start, total = shifted(x), 0, 0.0
        for size in sizes:
            total = total + formula(mixed(z[:, start : start + size]))
            start += size - overlap
        return total + sphere(z[:, start + overlap :])

    return function


def digest(*arrays):
    parts = [np.asarray(array, dtype=float).tobytes() for array in arrays]
    return hashlib.sha256(b"|".join(parts)).hexdigest()[:16]


def outcome_of(result):
    return {name: digest(result[name]) for name in ("x", "fun", "nfev", "trace_evaluations", "trace_best")}


def minimized(method, case):
    """The result, and every point evaluated on the way, which shows a change even after the search has converged."""
    points = hashlib.sha256()

    def watched(x):
        points.update(x.tobytes())
        return case.function(x)

    result = minimize(watched, case.bounds, method, budget=case.budget, rng=1, vectorized=True, **case.keywords)
    return outcome_of(result) | {"points": points.hexdigest()[:16]}


def other_methods():
    """Every method but the portfolio, through `minimize`."""
    function = blocks([4, 3], formula=rastrigin)

    def holed(x):
        return np.where(x[:, 0] > 1, np.nan, function(x))

    cases = {
        "plain": Case(function, box(11), 2500),
        "awkward": Case(holed, [(-5, 5), (2, 2), (-1e-3, 2e-3), (0, 900)] * 2, 1200, {"x0": [0, 2, 0, 7] * 2}),
        "converging": Case(lambda x: sphere(shifted(x)), [(-4, 9)] * 2, 2000),
        "large": Case(blocks([60, 20], overlap=2), box(260), 1500),
    }
    methods = [method for method in ALGORITHMS if "portfolio" not in method]
    found = {f"{method}, {name}": minimized(method, case) for method in methods for name, case in cases.items()}
    for method, parameters in VARIANTS:
        if method in ALGORITHMS:
            found[f"{method}, {parameters}"] = minimized(method, Case(function, box(8), 4000, parameters))
    for budget in (23, 60):  # Too little for learning to begin, and for it to end.
        found[f"learned groups in {budget}"] = minimized("ccpso", Case(function, box(11), budget, {"grouping": "rdg2"}))
    for method in methods:
        result = minimize(lambda x: np.abs(x - 1).sum(), box(3), method, budget=300, rng=2)
        found[f"{method}, a point at a time"] = outcome_of(result)
    return found


def executed(definition):
    """The id and the stored numbers of each run of an experiment, computed as a worker does but without Ray."""
    from experiments.definition.resolving import load_experiment
    from experiments.grid import Job

    package = "runner.execution.jobs.computing" if (TREE / "runner/execution/jobs").exists() else "runner.execution"
    execute = import_module(f"{package}.worker").execute
    if isinstance(definition, str):
        Path("problem.py").write_text(USER_FILE)
        Path("mine.toml").write_text(definition)
        definition = "mine.toml"
    experiment, bundles = load_experiment(definition)
    found = {}
    for cell in experiment.cells:
        for seed in cell.seeds:
            job = Job(cell.setting, seed)
            record = execute(job, bundles)
            columns = [name for name in record if name.startswith(("best_", "trace_", "evaluations"))]
            name = f"{cell.algorithm} on {cell.function}, {cell.setting.dimension}-D, seed {seed}"
            found[name] = {"id": job.id} | {column: digest(record[column]) for column in columns}
    return found


def grid(methods, functions, dimension, budget, tables=""):
    keys = {"algorithms": methods, "functions": functions, "dimensions": dimension, "seeds": [3], "budget": budget}
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()) + tables


def worker():
    """The published methods through the worker, on the built-in functions' fast paths and on a user's pinned file."""
    own_function = 'function.mine = { use = "problem.py:cost", bounds = [-1, 2], revision = "1" }\n'
    own_method = 'algorithm.climb = { use = "problem.py:climb", step = 0.2, revision = "1" }\n'
    tuned = 'algorithm.tuned = { use = "ccpso-rg-aw", group_size = 3, swarm_size = 7 }\n'
    bases = ("rosenbrock", "quadric", "ackley", "rastrigin", "griewank")
    classic = [base + form for base in bases for form in ("", "-shifted-rotated")]
    methods = [method for method in ALGORITHMS if "portfolio" not in method]
    found = executed(grid(methods, ["rastrigin-shifted-rotated", "rosenbrock", "mine"], 12, 600, own_function))
    found |= executed(grid(["ccpso-rg-aw", "pso"], classic, 120, 1500))
    found |= executed(grid(["tuned", "climb"], ["ackley-shifted", "mine"], 5, 200, own_function + own_method + tuned))
    return found


def later_kinds_of_run():
    """What came with the second release: families, sweeps, parameters of functions, and live objects."""
    import ccpso

    tables = """
        algorithm.swept = { use = "cma-es", step = [0.1, 0.2] }
        algorithm.again = { use = "problem.py:climb", restart = true, revision = "7" }
        function.family = { make = "problem.py:springs", stiffness = 2, revision = "7" }
        function.tilted = { use = "problem.py:cost", bounds = [-1, 2], tilt = 3.0, optimal_value = -1, revision = "7" }
        """
    found = executed(grid(["swept", "again"], ["family", "tilted"], 3, 100, tables))
    found |= executed({"algorithms": "cma-es", "functions": "applied-*", "seeds": 1, "budget": 400})
    centre = np.array([0.5, -1.0, 2.0])

    def live_family(dimension, seed):
        return ccpso.Problem(lambda x: ((x - seed) ** 2).sum(), [(-5, 5)] * dimension)

    def live_method(search, rng):
        search.evaluate(search.sample(search.budget, rng))

    functions = {"closure": ccpso.Problem(lambda x: np.abs(x - centre).sum(), box(3)), "live-family": live_family}
    live = {"algorithms": ["pso", live_method], "functions": functions, "dimensions": 3, "seeds": 2, "budget": 60}
    return found | executed(live)


def broken_off_searches(folder, version):
    """Write a checkpoint for each search of that version, and beside it the points that were evaluated, in order."""
    import searches

    cases = searches.OF_VERSION_1 if version == "1" else searches.OF_VERSION_2
    for name, search in cases.items():
        search.run(Path(folder, name), breaks_off=True)
        np.save(Path(folder, f"{name}.npy"), searches.CALLS)
    return list(cases)


def unfinished_folder(file, out, logged):
    """Leave a folder as a killed driver of b6b060c or 484141f does. Only those run this, so it uses their internals.

    Seed 0 is finished, seed 1 has a journal of `logged` evaluations, and other seeds have not begun. Returns the
    digests that all runs have when nothing interrupts them.
    """
    from runner.execution.worker import execute

    from experiments.definition.resolving import load_experiment
    from experiments.grid import Job
    from runner.storage.recorder import Recorder
    from runner.storage.store import Store

    is_second_release = (TREE / "runner/execution/courier.py").exists()
    reporter = import_module("runner.execution.courier" if is_second_release else "runner.execution.progress_reporter")
    reporter.SECONDS = 0  # Every run counts as long.
    experiment, bundles = load_experiment(file)
    store = Store(Path(out), print)
    store.record_experiment(experiment, bundles)
    recorder = Recorder(store)
    recorder.start()
    journals = recorder.logbook if is_second_release else recorder.checkpoints

    def post(update):
        if update.evaluations <= int(logged):
            journals.add(update)
        return True

    found = {}
    for cell in experiment.cells:
        for seed in cell.seeds:
            job = Job(cell.setting, seed)
            record = execute(job, bundles, post=post if seed == 1 else None)
            if seed == 0:
                recorder.add(cell, job, record)
            found[job.id] = {name: np.asarray(record[name]).tolist() for name in ("best_value", "best_x", "trace_best")}
    recorder.close(lambda: False)
    journals.flush()
    return found


if __name__ == "__main__":
    subject, *arguments = sys.argv[1:]
    print(json.dumps({"tree": str(TREE), "cases": globals()[subject](*arguments)}))
