"""Done, failed and missing runs, cell by cell."""

import shlex
from collections import Counter

from rich.console import Console
from rich.table import Table
from rich.text import Text

from experiments.grid import Experiment, Job
from experiments.wording import duration
from runner.plan import StoredRuns, read_stored_runs
from runner.progress import tell
from runner.storage.checkpoints import CheckpointStore
from runner.storage.store import Store


def print_status(folder: str) -> None:
    store = Store(folder, tell)
    experiment, holdings = store.experiment(), read_stored_runs(store, thorough=False)
    print_cells(experiment, holdings)
    _print_long_runs(store, experiment, holdings)
    for cell in experiment.cells:
        failures = holdings.failures(cell).values()
        example = {error: run_id for run_id, error in reversed(failures)}
        common = Counter(error for _, error in failures).most_common()
        for error, count in common[:3]:
            print(f"\n{cell}: {count:,} x {error}\n    ccpso replay {shlex.quote(folder)} {example[error]}")
        if common[3:]:
            print(f"\n{cell}: {len(common) - 3:,} other errors are in {store.folder}/failures")


def _print_long_runs(store: Store, experiment: Experiment, holdings: StoredRuns) -> None:
    with store.accessing():
        checkpoints = CheckpointStore(store.folder, store.tell)
    known = set(checkpoints.run_ids)
    for cell in experiment.cells if known else ():
        for job in (Job(cell.setting, seed) for seed in holdings.missing_seeds(cell)):
            if job.id in known and (last := checkpoints.latest(job.id)):
                print(
                    f"{cell}, seed {job.seed}: at {last.evaluations:,} of {cell.setting.budget:,} evaluations "
                    f"after {duration(last.seconds)}, best {last.best:.6g}"
                )


def print_cells(experiment: Experiment, holdings: StoredRuns) -> None:
    table = Table("function", "dimension", "algorithm", "budget", "done", "failed", "missing", box=None, pad_edge=False)
    for column in (table.columns[1], *table.columns[3:]):
        column.justify = "right"
    totals: Counter[str] = Counter()
    for cell in experiment.cells:
        failed, stored = holdings.failures(cell), holdings.done.get(cell.setting.id, set())
        done = sum(seed in stored and seed not in failed for seed in cell.seeds)
        counts = {"done": done, "failed": len(failed), "missing": len(cell.seeds) - done - len(failed)}
        totals.update(counts)
        numbers = (f"{count:,}" for count in (cell.setting.budget, *counts.values()))
        words = cell.function, str(cell.setting.dimension), cell.algorithm, *numbers
        table.add_row(*map(Text, words), style="red" if failed else None)
    Console(width=1000).print(table)  # Wide, so that no label or number is ever cut.
    print(f"{experiment.name}: " + ", ".join(f"{count:,} {state}" for state, count in totals.items()))
