"""Turn the rows of a quoted table, long or wide, into one record of texts per algorithm, function and dimension."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from algorithms.names import canonical
from experiments.published.cells import dimension_named_in, is_missing, is_numeric, split_deviation
from experiments.published.table import LONGEST_CELL, MAX_ROWS, STATISTICS, Row, Table, key_of, without_emphasis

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


def comparable_name(label: str) -> str:
    """Return the form in which a table's names are compared: without letter case, letter width or a final period."""
    return canonical(unicodedata.normalize("NFKC", label)).rstrip(".")


def read_records(table: Table) -> tuple[list[Record], list[str]]:
    """Return the records, and a notice for each row that was left out."""
    for row in table.rows:
        _check_lengths(table, row)
    reasons = {row.line: reason for row in table.rows if (reason := _why_left_out(table, row))}
    rows = [row for row in table.rows if row.line not in reasons]
    _check_cells_line_up(table, [row for row in rows if not _is_row_of_deviations(table, row)])
    records: list[Record] = []
    latest: dict[tuple[str, ...], Record] = {}
    for row, shared in _with_merged_cells_filled(table, {row.line for row in rows}):
        for owner, statistics in _statistics_by_owner(table, row).items():
            texts = shared | ({"algorithm" if "function" in shared else "function": owner} if owner else {})
            names = tuple(comparable_name(texts.get(key, "")) for key in _NAMES)
            record = latest.get(names)
            # A row of deviations or medians completes the record above it.
            if record is None or record.texts.keys() & statistics.keys():
                record = latest[names] = Record(row.line, texts)
                records.append(record)
            record.texts |= statistics
        if len(records) > MAX_ROWS:
            raise ValueError(f"it has over {MAX_ROWS:,} results, which is the limit")
    _check_deviations_have_means(records)
    return records, [f"line {line} {reason}" for line, reason in reasons.items()]


def _cells_by_key(table: Table, row: Row, keys: Sequence[str]) -> dict[str, str]:
    return {
        column.key: without_emphasis(row.cell(position))
        for position, column in enumerate(table.columns)
        if column.key in keys
    }


def _is_row_of_deviations(table: Table, row: Row) -> bool:
    """Whether the row only has the deviations of the means above it, as in ",(1.25),(0.5)"."""
    has_names = any(_cells_by_key(table, row, _NAMES).values())
    return not has_names and all(is_missing(cell) or not split_deviation(cell[:LONGEST_CELL])[0] for cell in row.filled)


def _why_left_out(table: Table, row: Row) -> str:
    """Return the end of a sentence that starts with the line, or "" for a row of results."""
    if _is_row_of_deviations(table, row):
        return ""
    first = row.filled[0][:40]
    if len(row.filled) == 1 or (len(row.cells) < table.required_cells and not any(map(is_numeric, row.cells))):
        return f'is no row of figures, and is left out: "{first}"'
    names = {key: text.strip(" .:") for key, text in _cells_by_key(table, row, _NAMES).items()}
    if names.get("function"):  # Beside a function's name, "Best" is an algorithm's.
        names.pop("algorithm", None)
    is_total = any(map(_TOTALS.fullmatch, names.values()))
    may_be_total = any(name.lower() in ("sum", "mean") for name in names.values())  # A function may be called so.
    has_tally = re.fullmatch(r"\d+/\d+/\d+", _cells_by_key(table, row, ["mean"]).get("mean", ""))
    if is_total or has_tally or (may_be_total and not re.search(r"\d", names.get("dimension", ""))):
        return f'is a row of totals or ranks, not one function\'s figures, and is left out: "{first}"'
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


def _check_lengths(table: Table, row: Row) -> None:
    """Raise if a cell that would be read is too long. A remark, or a line of prose, may have any length."""
    for column, cell in zip(table.columns, row.cells, strict=False):
        if column.key and len(cell) > LONGEST_CELL and len(row.filled) > 1:
            raise ValueError(
                f'line {row.line}: the cell under "{column.heading[:40]}" has {len(cell):,} characters, and the limit '
                f"is {LONGEST_CELL}; shorten it, or move the text to a column headed note"
            )


def _check_cells_line_up(table: Table, rows: Sequence[Row]) -> None:
    """Raise unless each cell of these rows stands under its own heading.

    A number that is cut at its comma usually makes its row too long. But the extra cell may also land in the first
    column that a row may leave empty. So there a number is trusted only if all the other rows have one too.
    """
    spare = table.required_cells
    suspects = {row.line: _number_cut_in_two(table, row) for row in rows}
    others = [row for row in rows if not suspects[row.line]]
    is_spare_always_filled = bool(others) and all(is_numeric(row.cell(spare)) for row in others)
    for row in rows:
        if any(row.cells[len(table.columns) :]) or len(row.cells) < spare:
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the header has {len(table.columns)}; put quotes "
                f"around a name or number that contains {table.separator!r}, such as one with a thousands separator"
            )
        is_longer = len(row.cells) > len(table.columns)
        if suspects[row.line] and (is_longer or (is_numeric(row.cell(spare)) and not is_spare_always_filled)):
            raise ValueError(
                f'line {row.line}: "{suspects[row.line]}" may be one number with a thousands separator or a decimal '
                "comma, which would put the cells after it in the wrong columns; write it without the separator or "
                "in quotes. If they are two numbers, write the first with a decimal point"
            )


def _number_cut_in_two(table: Table, row: Row) -> str:
    """Return two neighbouring cells that could be one number, or ""."""
    if table.separator not in ", ":
        return ""
    # Small whole numbers before a budget or a median are ordinary.
    ends_in_results = any(column.key for column in table.columns[table.required_cells :][:1])
    for column, first, second in zip(table.columns, row.cells, row.cells[1:], strict=False):
        number = f"{first}{table.separator}{second}"
        is_statistic = column.key in STATISTICS
        # 30,123 is a dimension and a mean far more often than a dimension alone. But no number is written 000.
        is_round_count = column.key in ("dimension", *_COUNTS) and re.fullmatch(r"0\d\d", second)
        is_grouped = re.fullmatch(r"\W*[1-9]\d{0,2}", first) and re.match(r"\d{3}(\.\d*+)?+(?![\deE])", second)
        if is_grouped and (is_statistic or is_round_count):
            return number
        if is_statistic and not ends_in_results and re.fullmatch(r"\W*\d+,\d+([eE][-+]?\d+)?\W*", number):
            return number
    return ""


def _check_deviations_have_means(records: Sequence[Record]) -> None:
    """Raise if deviations stand under a name that no mean has, as they do after a typing error."""
    with_means = [record for record in records if record.texts.keys() & {"mean", "median"}]
    for key in _NAMES:
        known = {comparable_name(record.texts.get(key, "")) for record in with_means}
        for record in records:
            if comparable_name(name := record.texts.get(key, "")) not in known:
                raise ValueError(
                    f'line {record.line}: the {key} "{name[:40]}" has a deviation and no mean; '
                    "spell it the same way on both rows"
                )
