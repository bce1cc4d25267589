"""`ccpso.run`: running an experiment from Python."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from experiments.problem import Problem
from experiments.text.wording import counted
from runner import progress
from runner.driver import Driver
from runner.planning.study import Definition
from runner.storage.results import read_runs

Entry: TypeAlias = str | Callable[..., Any] | Problem


def run(
    experiment: Definition | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    address: str | None = None,
    shard: str | None = None,
    algorithms: Entry | Sequence[Entry] | Mapping[str, Any] | None = None,
    functions: Entry | Sequence[Entry] | Mapping[str, Any] | None = None,
    dimensions: int | Sequence[int] | None = None,
    seeds: int | Sequence[int] | None = None,
    budget: float | str | None = None,
    quiet: bool = False,
    **keys: Any,
) -> pd.DataFrame:
    """Compute the runs that the folder `out` lacks, as `ccpso run` does, and return `load_results(out)`.

    Bad input raises `InputError`. Failed runs give a warning, and the next call tries them again.

    Args:
        experiment: a built-in name, a file, a dict of a file's keys, or a results folder, whose stored code is run.
            The keywords replace its values, or are the whole experiment. Choosing some of its own algorithms,
            functions or dimensions restricts only the work.
        shard: such as "3/20", to compute one of twenty parts of the grid while other processes compute the rest.
        algorithms: names, and functions `(search, rng, **parameters)`; or a dict of them by label.
        functions: names, `Problem`s, and families `(dimension, seed, **parameters)`; or a dict of them by label.
        **keys: any other key of an experiment file.
    """
    grid = {
        "algorithms": algorithms,
        "functions": functions,
        "dimensions": dimensions,
        "seeds": seeds,
        "budget": budget,
    }
    tell = (lambda message: None) if quiet else progress.tell
    driver = Driver.prepare({} if experiment is None else experiment, out, grid | keys, tell, shard)
    driver.has_callers_state = True
    failed = driver.run(workers, address)
    if quiet:  # Otherwise they have been printed.
        for message in driver.warnings:
            warnings.warn(message, stacklevel=2)
    if failed:
        warnings.warn(f"{counted(failed, 'run')} failed; see `ccpso status {driver.store.folder}`", stacklevel=2)
    return read_runs(driver.store, driver.experiment)
