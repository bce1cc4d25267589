"""The runs behind docs/evidence/. Do not tune a method on those whose names end in `-test`."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from algorithms.portfolio.solvers import SOLVERS
from benchmarks.fitting.problems import fits_of
from benchmarks.measurement import OURS, Measurement, Results, Run, grid
from benchmarks.portfolio import cases, ending, noise, small_real, trials
from benchmarks.portfolio.problems import CEC2011, FLAWS, TRAJECTORIES
from experiments.functions.applied import MAKERS

RUNS = Path(__file__).with_name("runs")
SEEDS = range(5)
REAL_PEERS = ("ARRDE", "jSO", "BiteOpt", "pycma", "dual annealing")
REAL_BUDGETS = (5000, 50_000)
APPLIED_BUDGET, CEC_BUDGET = 100_000, 120_000
BATCH_SIZE = 32
SUM_SEEDS = range(1)

_CEC2013_SEEDS = range(10)
_NOISE_SEEDS = range(20)
_DEVELOPMENT_SEEDS = range(100, 105)
_MORE_WILD_MOST_VARIABLES = 12
"""Moré and Wild's own 53 problems have up to this many variables. optimagic adds a larger one."""
_EXACT_APPLIED = [name for name in MAKERS if name != "applied-noisy"]
_ABLATION_BUDGETS = {
    "bbob-f3:5": 500,
    "steps": 70,
    "integer-bowl": 60,
    "bbob-f8:5": 200,
    "bbob-f17:10": 10_000,
    "bbob-mixint-f8:10": 1000,
    "cec2011-2": 5000,
    "cec2011-16": 5000,
    "trajectory-cassini1": 50_000,
    "cec2013-f1": 30_000,
    "rastrigin-shifted-rotated:40": 8000,
    "applied-minimax": 50_000,
    "applied-noisy": 5000,
    "fit-reactions": 100,
    "bbob-constrained-f22:10": 500,
    "bbob-constrained-f43:10": 3000,
    "bbob-constrained-f46:10": 3000,
    "constrained-trajectory:50": 6000,
}
"""A development problem of each kind, with its budget."""


def _numbered(suite: str, count: int) -> list[str]:
    return [f"{suite}-f{number}" for number in range(1, count + 1)]


def _ours_on(problems: Iterable[str], budget: int, seeds: Iterable[int] = SEEDS) -> list[Run]:
    return grid(solver=[OURS], problem=problems, budget=[budget], seed=seeds)


def _coco(suite: str, dimensions: Sequence[int], multiples: Sequence[int], instances: Iterable[int]) -> list[Run]:
    return grid(suite=[suite], dimension=dimensions, multiple=multiples, instance=instances, function=range(1, 25))


def _small_real() -> list[Run]:
    return [
        {"problem": problem, "budget": budget(n), "seed": seed}
        for budget in small_real.BUDGETS.values()
        for problem, n in small_real.VARIABLES.items()
        for seed in SEEDS
    ]


def _cases() -> list[Run]:
    return [
        run for name, case in cases.CASES.items() for run in grid(solver=[OURS, *case.peers], case=[name], seed=SEEDS)
    ]


def _noise() -> list[Run]:
    unconstrained = [name for name, case in noise.CASES.items() if case.constraint_noise is None]
    ours = grid(solver=[OURS], case=noise.CASES, seed=_NOISE_SEEDS)
    return ours + grid(solver=noise.PEERS, case=unconstrained, seed=_NOISE_SEEDS)


def _real() -> list[Run]:
    return grid(solver=[OURS, *REAL_PEERS], problem=CEC2011 + TRAJECTORIES, budget=REAL_BUDGETS, seed=SEEDS)


def _blocks() -> list[Run]:
    sizes = {100: SEEDS, 1000: SEEDS[:1]}
    return [run for n, seeds in sizes.items() for run in grid(flaw=FLAWS, dimension=[n], seed=seeds)]


def _sums(suite: str, peer: str, gradients: int) -> list[Run]:
    fits = fits_of(suite).values()
    names = [fit.name for fit in fits if suite != "more-wild" or len(fit.x0) <= _MORE_WILD_MOST_VARIABLES]
    ours = grid(solver=[OURS], suite=[suite], problem=names, gradients=[gradients], seed=SUM_SEEDS)
    return ours + grid(solver=[peer], suite=[suite], problem=names, gradients=[gradients], seed=[0])


def _ablation() -> list[Run]:
    names = ["nothing", *(kind.name for kind in SOLVERS)]
    return [
        run
        for problem, budget in _ABLATION_BUDGETS.items()
        for run in grid(without=names, problem=[problem], budget=[budget], seed=_DEVELOPMENT_SEEDS)
    ]


def _measurement(
    stem: str, trial: Callable[..., Results], runs: Callable[..., list[Run]], *arguments: object, **keywords: object
) -> Measurement:
    return Measurement(RUNS / f"{stem}.csv", trial, partial(runs, *arguments, **keywords))


_on_coco = partial(_measurement, "coco", trials.coco, _coco)
_on_a_suite = partial(_measurement, "suites", trials.in_a_box, _ours_on)
_on_sums = partial(_measurement, "sums", trials.plain_sum, _sums)

MEASUREMENTS = {
    "bbob": _on_coco("bbob", (5, 20), (20, 100, 1000), range(1, 6)),
    "bbob-test": _on_coco("bbob", (5, 20), (20, 100, 1000), range(101, 106)),
    "small-real": _measurement("small-real", small_real.trial, _small_real),
    "cases": _measurement("cases", cases.trial, _cases),
    "noise": _measurement("noise", noise.trial, _noise),
    "real": _measurement("real", trials.in_a_box, _real),
    "cec2013": _on_a_suite(_numbered("cec2013", 15), CEC_BUDGET, _CEC2013_SEEDS),
    "cec2010": _on_a_suite(_numbered("cec2010", 20), CEC_BUDGET, SEEDS[:3]),
    "applied": _on_a_suite(_EXACT_APPLIED, APPLIED_BUDGET),
    "applied-noisy": _on_a_suite(["applied-noisy"], APPLIED_BUDGET),
    "centre-bias": _on_a_suite(["rastrigin-rotated:100", "rastrigin-shifted-rotated:100"], 20_000, range(10)),
    "largescale": _on_coco("bbob-largescale", [160], (100, 1000), [1]),
    "mixint": _on_coco("bbob-mixint", [80], [500], [1]),
    "mixint-test": _on_coco("bbob-mixint", [80], [500], range(21, 24)),
    "sums": _on_sums("more-wild", "COBYQA", 20),
    "sums-test": _on_sums("cartis-roberts-test", "L-BFGS-B", 100),
    "blocks": _measurement("blocks", trials.flawed_blocks, _blocks),
    "batches": _measurement(
        "batches", trials.in_batches, grid, problem=MAKERS, budget=[APPLIED_BUDGET], seed=SEEDS[:3], size=[BATCH_SIZE]
    ),
    "tol": _measurement("tol", ending.to_a_tolerance, grid, solver=[OURS, "BFGS"], dimension=[2, 6], seed=SEEDS),
    "no-budget": _measurement("no-budget", ending.with_no_budget, grid, instance=range(1, 6), function=range(1, 25)),
    "no-budget-test": _measurement(
        "no-budget", ending.with_no_budget, grid, instance=range(101, 106), function=range(1, 25)
    ),
    "ablation": _measurement("ablation", trials.ablated, _ablation),
}
