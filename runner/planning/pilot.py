"""`--pilot`: the CPU time and the disk space that the missing runs will take, estimated from short runs of some cells.

A cell that was not timed gets its rough estimate from `demands.work`, corrected by a factor each for its algorithm, its
function and its dimension. Those factors are fitted to the cells that were timed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from algorithms.arrays import Floats
from experiments.grid import Cell, Job, demands
from experiments.grid.seeds import stream
from experiments.text.labels import sweep_name
from experiments.text.wording import counted, duration
from runner.errors import RunError
from runner.execution.jobs.timing import RECORDS, SECONDS, Timing
from runner.execution.jobs.unrecorded import outcomes_of
from runner.outcome import OUTPUT_FILES, Failure, Record
from runner.planning.plan import Plan
from runner.storage.recorder import as_row
from runner.storage.rows.data_files import encoded_size

if TYPE_CHECKING:
    from runner.execution.jobs.pool import Pool

_TIMED_CELLS = 40
"""More are timed only if that many do not cover every algorithm, function and dimension."""
_RIDGE = 0.1
"""Draws a factor that rests on few cells towards 1."""
_SECONDS_OF_DISPATCH = 0.001
"""What the runner itself spends on a job."""


@dataclass(frozen=True)
class Estimate:
    """What the missing runs of an experiment will take."""

    runs: int
    seconds: float
    size: float
    """In bytes."""
    longest: Cell
    longest_seconds: float
    timed_cells: int

    def __str__(self) -> str:
        return (
            f"Pilot: the {counted(self.runs, 'run')} to do will take about {_rounded(self.seconds / 3600)} CPU hours "
            f"and {_rounded(self.size / 1e6)} MB on disk, by short runs of {counted(self.timed_cells, 'cell')}.\n"
            f"The longest run will take about {duration(self.longest_seconds)} ({self.longest})."
        )


def estimate(plan: Plan, pool: "Pool", cpus_per_run: float, between_polls: Callable[[], None]) -> Estimate:
    """Time some of the cells that lack runs. Raises RunError if one fails, since the real runs probably would too."""
    cells = [cell for cell in plan.cells if plan.stored.missing_count(cell)]
    counts = np.array([plan.stored.missing_count(cell) for cell in cells])
    rough_seconds = np.array([demands.work(cell.setting) for cell in cells]) / 1e9
    chosen = _sample(cells, counts * rough_seconds)
    jobs = ((index, cells[index], Timing(cells[index].setting, cells[index].seeds[0])) for index in chosen)
    timings: dict[int, Record] = {}
    for index, outcome in sorted(outcomes_of(pool, jobs, between_polls).items()):
        if isinstance(outcome, Failure):
            raise RunError(f"a short run of {cells[index]} failed, so there is no estimate: {outcome.error}")
        timings[index] = outcome
    seconds = _fitted(cells, rough_seconds, {i: each[SECONDS] + _SECONDS_OF_DISPATCH for i, each in timings.items()})
    sizes = _fitted(cells, np.ones(len(cells)), {i: _size(cells[i], *each[RECORDS]) for i, each in timings.items()})
    longest = int(seconds.argmax())
    cpu_seconds = cpus_per_run * counts @ seconds
    return Estimate(plan.to_do, cpu_seconds, counts @ sizes, cells[longest], seconds[longest], len(timings))


def _traits(cell: Cell) -> tuple[tuple[str, object], ...]:
    algorithm, function = sweep_name(cell.algorithm), sweep_name(cell.function)
    return ("algorithm", algorithm), ("function", function), ("dimension", cell.setting.dimension)


def _sample(cells: Sequence[Cell], weights: Floats) -> list[int]:
    """Return the indices of the cells to time. They have every trait among them, and costly cells are likelier."""
    order = np.argsort(stream("pilot").exponential(size=len(cells)) / weights).tolist()
    chosen: dict[int, None] = {}
    covered: set[tuple[str, object]] = set()
    for least_new_traits in (3, 2, 1):
        for index in order:
            if len(new := set(_traits(cells[index])) - covered) >= least_new_traits:
                chosen[index] = None
                covered |= new
    return list(chosen | dict.fromkeys(order))[: max(_TIMED_CELLS, len(chosen))]


def _fitted(cells: Sequence[Cell], rough: Floats, measured: Mapping[int, float]) -> Floats:
    """Return a value for each cell: the measured one, or else the rough one times the fitted factors of its traits."""
    column_of: dict[tuple[str, object], int] = {}
    columns = np.array([[column_of.setdefault(trait, len(column_of)) for trait in _traits(cell)] for cell in cells])
    known, values = list(measured), np.array(list(measured.values()))
    design = np.zeros((len(known), len(column_of)))
    np.put_along_axis(design, columns[known], 1, axis=1)
    logs = np.log(values / rough[known])
    normal_matrix = design.T @ design + _RIDGE * np.eye(len(column_of))
    effects = np.linalg.solve(normal_matrix, design.T @ (logs - logs.mean()))
    fitted: Floats = rough * np.exp(logs.mean() + effects[columns].sum(axis=1))
    fitted[known] = values
    return fitted


def _size(cell: Cell, other: Record, record: Record) -> int:
    """Return the bytes that a record adds to a file which has another run of its cell, with the files that it wrote."""
    rows = [as_row(cell, Job(cell.setting, seed), "") | each for seed, each in enumerate((other, record))]
    return max(encoded_size(rows) - encoded_size(rows[:1]), 1) + sum(map(len, record.get(OUTPUT_FILES, {}).values()))


def _rounded(number: float) -> str:
    """Return two significant digits, without an exponent."""
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else np.format_float_positional(rounded, trim="-")
