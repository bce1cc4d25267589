"""Turn the rows of a quoted table, long or wide, into one record of texts per algorithm, function and dimension."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from experiments.published.cells import comparable_name, dimension_named_in, is_deviation, is_numeric, without_emphasis
from experiments.published.delimited import Row, Table, check_cells_line_up
from experiments.published.headings import STATISTICS, Column, key_of, names_a_statistic
from experiments.published.numbers import is_missing
from experiments.wording import listing_of_some

_NAMES = ("algorithm", "function", "dimension")
_COUNTS = ("runs", "budget")
_TOTALS = re.compile(
    r"(grand |sub)?totals?|overall|average|avg|(\w+\.? )?rank(s|ing)?( sum)?|(no\.? of |# ?)?(wins|best)"
    r"|[-−–+=≈~\w]{1,7}( ?/ ?[-−–+=≈~\w]{1,7}){2}(?<!\d)(?<!bin)(?<!exp)",  # w/t/l and +/=/-, but not DE/rand/1
    re.IGNORECASE,
)


@dataclass
class Record:
    """The texts of one quoted result, by key."""

    line: int
    texts: dict[str, str]
    lines: dict[str, int] = field(default_factory=dict)
    """The line of each statistic, which a table may give on a row of its own."""


def read_records(table: Table) -> tuple[list[Record], list[str]]:
    """Return the records, and a notice for each row or set of columns that was left out."""
    table = _with_statistic_column(table)
    reasons = {row.line: _why_left_out(table, row) for row in table.rows}
    notices = [f"line {line} {reason}" for line, reason in reasons.items() if reason]
    rows = [row for row in table.rows if not reasons[row.line]]
    table = _without_text_columns(table, rows)
    check_cells_line_up(table, [row for row in rows if not _is_row_of_deviations(table, row)])

    records: list[Record] = []
    latest: dict[tuple[str, ...], Record] = {}
    for row, shared in _with_merged_cells_filled(table, {row.line for row in rows}):
        for owner, statistics in _statistics_by_owner(table, row).items():
            texts = dict(shared)
            if owner:
                texts["algorithm" if "function" in shared else "function"] = owner
            identity = tuple(comparable_name(texts.get(key, "")) for key in _NAMES)
            record = latest.get(identity)
            # A row of deviations or medians completes the record above it.
            if record is None or record.texts.keys() & statistics.keys():
                record = latest[identity] = Record(row.line, texts)
                records.append(record)
            record.texts |= statistics
            record.lines |= dict.fromkeys(statistics, row.line)
    _check_deviations_have_means(latest)
    return records, _unread_columns(table, rows, records) + notices


def _check_deviations_have_means(records: Mapping[tuple[str, ...], Record]) -> None:
    """Raise if a row of deviations stands under a name that no mean has, as it does after a typing error."""
    alone = {names: record for names, record in records.items() if record.lines.keys() == {"std"}}
    with_means = {pair for names in records.keys() - alone.keys() for pair in zip(_NAMES, names, strict=True)}
    for names, record in alone.items():
        for key, name in zip(_NAMES, names, strict=True):
            if (key, name) not in with_means:
                raise ValueError(
                    f'line {record.line}: the {key} "{record.texts.get(key, "")[:40]}" has a deviation and no mean; '
                    "spell it the same way on both rows"
                )


def _with_statistic_column(table: Table) -> Table:
    """Mark the column, whatever its heading, whose cells say which statistic each row holds."""
    for position, column in enumerate(table.columns):
        if column.key and not column.owner:
            continue
        words = [row.cell(position) for row in table.rows if row.cell(position)]
        has_means = any(key_of(word) == "mean" for word in words)
        if has_means and 2 * sum(map(names_a_statistic, words)) > len(words):
            columns = list(table.columns)
            columns[position] = Column(column.heading, "statistic")
            return replace(table, columns=columns)
    return table


def _without_text_columns(table: Table, rows: Sequence[Row]) -> Table:
    """In a wide table, a column without any number is no algorithm's."""
    columns = [
        Column(column.heading) if column.owner and not any(is_numeric(row.cell(position)) for row in rows) else column
        for position, column in enumerate(table.columns)
    ]
    return replace(table, columns=columns)


def _cells_by_key(table: Table, row: Row, keys: Sequence[str]) -> dict[str, str]:
    return {
        column.key: without_emphasis(row.cell(position))
        for position, column in enumerate(table.columns)
        if column.key in keys
    }


def _is_row_of_deviations(table: Table, row: Row) -> bool:
    """Whether the row only has the deviations of the means above it, as in ",(1.25),(0.5)"."""
    names = _cells_by_key(table, row, _NAMES)
    return not any(names.values()) and all(is_deviation(cell) or is_missing(cell) for cell in row.filled)


def _why_left_out(table: Table, row: Row) -> str:
    """Return the end of a sentence that starts with the line, or "" for a row of results."""
    if _is_row_of_deviations(table, row):
        return ""
    first = row.filled[0][:40]
    if len(row.filled) == 1:
        return f'is no row of figures, and is left out: "{first}"'
    names = {key: text.strip(" .:") for key, text in _cells_by_key(table, row, _NAMES).items()}
    has_dimension = bool(re.search(r"\d", names.get("dimension", "")))
    if names.get("function"):  # Beside a function's name, "Best" is an algorithm's.
        names.pop("algorithm", None)
    is_total = any(map(_TOTALS.fullmatch, names.values()))
    may_be_total = any(name.lower() in ("sum", "mean") for name in names.values())  # A function may be called so.
    has_tally = any(re.fullmatch(r"\d+/\d+/\d+", cell) for cell in _cells_by_key(table, row, ["mean"]).values())
    if is_total or has_tally or (may_be_total and not has_dimension):
        return f'is a row of totals or ranks, not one function\'s figures, and is left out: "{first}"'
    is_prose = not any(map(is_numeric, row.cells))
    if is_prose and len(row.cells) < table.required_cells:
        return f'is no row of figures, and is left out: "{first}"'
    return ""


def _with_merged_cells_filled(table: Table, lines: set[int]) -> Iterator[tuple[Row, dict[str, str]]]:
    """Yield the rows on these lines with their names and counts. A blank name is that of the row above.

    So is a blank count, if no row under a merged name has a count of its own. Otherwise it is unknown.
    """
    own_cells = {row.line: _cells_by_key(table, row, _NAMES + _COUNTS) for row in table.rows if row.line in lines}
    continuations = {line for line, cells in own_cells.items() if any(cells.get(key) == "" for key in _NAMES)}
    merged_counts = [key for key in _COUNTS if not any(own_cells[line].get(key) for line in continuations)]
    dimension_in_title = dimension_named_in(table.title)
    above: dict[str, str] = {}
    for row in table.rows:
        if row.line not in lines:
            above = {}  # It may head a new block, to which the names above it do not apply.
            dimension_in_title = dimension_named_in(" ".join(row.filled)) or dimension_in_title
            continue
        cells = own_cells[row.line]
        for key in [key for key, text in cells.items() if not text]:
            if key in _NAMES and key not in above:
                raise ValueError(f"line {row.line}: {key}: it is empty, and there is no {key} directly above it")
            if key in _NAMES or (row.line in continuations and key in merged_counts):
                cells[key] = above.get(key, "")
        above = cells
        yield row, {"dimension": dimension_in_title} | cells


def _statistics_by_owner(table: Table, row: Row) -> dict[str, dict[str, str]]:
    """Return the row's means, deviations and medians for each owner of columns. A long table's only owner is ""."""
    stated = _cells_by_key(table, row, ["statistic"]).get("statistic")
    if stated and key_of(stated) not in STATISTICS:
        return {}  # Best, Worst, p-value and so on.
    row_statistic = key_of(stated or "") or ("std" if _is_row_of_deviations(table, row) else "mean")
    found: dict[str, dict[str, str]] = {}
    for position, column in enumerate(table.columns):
        text = row.cell(position)
        if column.key == "mean" and not (column.owner and is_missing(text)):
            found.setdefault(column.owner, {})[row_statistic] = text
        elif column.key in STATISTICS and not is_missing(text):
            found.setdefault(column.owner, {})[column.key] = text
    return found


def _unread_columns(table: Table, rows: Sequence[Row], records: Sequence[Record]) -> list[str]:
    """Name the unread columns of numbers if the table lacks something that one of them might hold."""
    keys = {key for record in records for key, text in record.texts.items() if text}
    lacking = [key for key in ("dimension", "std", "runs") if key not in keys]
    if any(re.search(r"[(±]", record.texts.get("mean", "")) for record in records) and "std" in lacking:
        lacking.remove("std")
    unread = [
        f'"{column.heading[:40]}"' if column.heading else f"column {position + 1}"
        for position, column in enumerate(table.columns)
        if not column.key and any(is_numeric(row.cell(position)) for row in rows)
    ]
    if not (lacking and unread):
        return []
    return [f"no column is headed {' or '.join(lacking)}, and the numbers under {listing_of_some(unread)} are not read"]
