"""Moving stored runs between `runs/`, `earlier/` and `discarded/`, and rewriting the files of earlier versions.

Three rules keep every run safe from a kill, and from `rsync -u` between two copies of a folder that both changed:

1. A row leaves a file only after a new file has it. Rows are never added to an existing file.
2. A file is replaced under its own name, if need be by an empty one. A deleted file would live on in the other copy.
3. A file that a driver elsewhere may have gone on filling is not dated ahead of that driver's versions. All its rows
   go to new files, and it is emptied by `Folder.write_unless_outdated`.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

import pandas as pd
import pyarrow as pa

from experiments.grid import Experiment
from experiments.grid.seeds import digest
from runner.storage.format.layout import DISCARDED, EARLIER, FAILURES, RUNS, SCHEMAS
from runner.storage.rows import placing
from runner.storage.rows.data_files import DamagedFileError, encode, is_old, moved_file_name, read_file, was_appended_to
from runner.storage.rows.datasets import ATTEMPT, Datasets
from runner.storage.rows.labelling import EXPERIMENT_COLUMNS, JOB_KEY, completed


class _FileChangedError(Exception):
    """A file no longer has the rows from which the moves were worked out."""


def put_in_place(
    datasets: Datasets, experiment: Experiment, history: Callable[[], list[Experiment]], removed: Mapping[str, str]
) -> Counter[tuple[str, str]]:
    """Bring every run to where it belongs, in today's format. The folder must be locked.

    Args:
        history: returns the experiments that drivers have run into the folder so far.
        removed: by run id, the dataset that a run goes to if it is discarded or stale.

    Returns:
        How many runs have moved, by the dataset that they left and the one that they entered.
    """
    for dataset in (FAILURES, DISCARDED):
        old = [name for name, table in datasets.files([dataset], ["run_id"]) if is_old(table)]
        for name in old:
            if (table := datasets.read_file(name)) is not None:
                datasets.folder.write(name, encode(table))
    moved: Counter[tuple[str, str]] = Counter()
    passed_over: set[str] = set()
    while True:
        try:
            _Moves(datasets, experiment, history, removed, passed_over).carry_out(moved)
        except _FileChangedError as changed:  # It is damaged, or a driver that no lock keeps out is writing it.
            passed_over.add(str(changed))
        else:
            return moved


class _Moves:
    """The stored rows as they are, and as they should be. A row may be in several files after a kill or a copy."""

    def __init__(
        self,
        datasets: Datasets,
        experiment: Experiment,
        history: Callable[[], list[Experiment]],
        removed: Mapping[str, str],
        passed_over: Collection[str],
    ) -> None:
        self._datasets = datasets
        self._history = history
        self._tables = dict(datasets.files([RUNS, EARLIER], placing.COLUMNS))
        tables = {name: table for name, table in self._tables.items() if name not in passed_over}
        self._names = list(tables)
        empty = SCHEMAS[RUNS].empty_table().select(placing.COLUMNS)
        rows = pa.concat_tables([empty, *tables.values()]).to_pandas()
        rows["file"] = pd.Series(list(tables), dtype=object).repeat(list(map(len, tables.values()))).to_numpy()
        rows["dataset"] = rows["file"].map({name: name.partition("/")[0] for name in tables})
        self._rows = rows
        attempts = pd.MultiIndex.from_frame(rows[ATTEMPT])
        self._rows["attempt"] = attempts.factorize()[0] if len(rows) else []
        self._live = rows[~attempts.isin(pd.MultiIndex.from_frame(datasets.removed_attempts().to_pandas()))]

        distinct = self._live.drop_duplicates("attempt")
        if distinct["problem_id"].isna().any():
            distinct = completed(distinct, [experiment, *history()])
        is_removed = distinct["run_id"].isin(removed)
        leaving = distinct[is_removed].assign(dataset=distinct["run_id"][is_removed].map(removed))
        self._targets = pd.concat([placing.placed(distinct[~is_removed], experiment), leaving]).sort_index()

    def carry_out(self, moved: Counter[tuple[str, str]]) -> None:
        """Rewrite the files that are not as they should be, those of `runs` first, and count the moves in `moved`."""
        rows, targets = self._rows, self._targets.reindex(self._rows.index)
        has_copies = rows["attempt"].duplicated(keep=False)
        compared = ["dataset", *EXPERIMENT_COLUMNS]
        before, after = (each[compared].astype(object) for each in (rows, targets))
        is_right = ((before == after) | (before.isna() & after.isna())).all(axis=1) & ~has_copies
        wrong = set(rows["file"][~is_right])
        names = [name for name in self._names if name in wrong or is_old(self._tables[name])]
        drivers_may_go_on = bool(names) and self._has_unfinished_experiment()
        by_file = rows.groupby("file").indices
        for name in names:
            at = by_file.get(name, [])
            may_grow = drivers_may_go_on and was_appended_to(name)
            moved.update(self._rewrite(name, targets.iloc[at], has_copies.iloc[at], may_grow=may_grow))

    def _has_unfinished_experiment(self) -> bool:
        """Return whether some job has no run, so that a driver may be adding to another copy of its file."""
        stored = set(self._live[JOB_KEY].itertuples(index=False, name=None))
        cells = (cell for experiment in self._history() for cell in experiment.cells)
        return any((cell.setting.id, seed) not in stored for cell in cells for seed in cell.seeds)

    def _rewrite(
        self, name: str, targets: pd.DataFrame, has_copies: "pd.Series[bool]", *, may_grow: bool
    ) -> Counter[tuple[str, str]]:
        """Write a file's leaving rows to new files, and then replace it. A row without a target is dropped."""
        folder, home = self._datasets.folder, name.partition("/")[0]
        table = self._datasets.read_file(name)
        if table is None or not table.select(ATTEMPT).equals(self._tables[name].select(ATTEMPT)):
            raise _FileChangedError(name)
        for column in EXPERIMENT_COLUMNS:
            field = table.schema.field(column)
            values = pa.array(targets[column].astype(object), field.type, from_pandas=True)
            table = table.set_column(table.schema.get_field_index(column), field, values)

        stays = (targets["dataset"] == home) & ~has_copies & (not may_grow)
        moved: Counter[tuple[str, str]] = Counter()
        for dataset in sorted(targets["dataset"].dropna().unique()):
            leaves = (targets["dataset"] == dataset) & ~stays
            if leaves.any():
                folder.write(self._new_name(dataset, targets[leaves]), encode(table.filter(leaves.to_numpy())))
                moved[home, dataset] += int(leaves.sum())
        rest = encode(table.filter(pa.array(stays, pa.bool_())))
        if not may_grow:
            folder.write(name, rest)
        elif self._still_has(name, len(table)):
            folder.write_unless_outdated(name, rest)
        return moved

    def _still_has(self, name: str, rows: int) -> bool:
        try:
            return len(read_file(self._datasets.folder, name, ["run_id"])) == rows
        except (FileNotFoundError, DamagedFileError):
            return False

    def _new_name(self, dataset: str, leaving: pd.DataFrame) -> str:
        """Return an unused name that follows from the rows and the files that they leave.

        So two copies of a folder that make the same move make the same file, and pooling them doubles no row.
        """
        sources = sorted(set(self._rows["file"][self._rows["attempt"].isin(leaving["attempt"])]))
        code = digest(sources, leaving["run_id"].tolist())
        taken = {f"{dataset}/{name}" for name in self._datasets.folder.names_in(dataset)}
        while moved_file_name(dataset, code) in taken:
            code = digest(code)
        return moved_file_name(dataset, code)
