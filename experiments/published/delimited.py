"""Find the header and the separator of a quoted table, and split its lines into cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from experiments.errors import at
from experiments.published import headings
from experiments.published.cells import LONGEST_CELL, is_numeric
from experiments.published.headings import STATISTICS, Column

_SEPARATORS = ",;\t|& "
_LINES_SEARCHED = 200
"""The header must be among this many first lines."""
_LONGEST_HEADER = 2000
_LINES_TO_FIRST_NUMBER = 10
_MOST_LIKELY_RUNS = 1000
"""A larger number beside the column of runs is taken for a year or a budget, not for a displaced count of runs."""
_LATEX_RULES = re.compile(r"\\\\(\[\w+\])?|\\(hline|toprule|midrule|bottomrule)|\\(cline|cmidrule|end)\{[^}]*\}")


@dataclass(frozen=True)
class Row:
    """The cells of one line, without the spaces around them."""

    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        """Return the cell at this position, or "" if the row ends before it."""
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        """The cells that are neither empty nor part of a ruled line."""
        return [cell for cell in self.cells if cell.strip("-:=_")]


@dataclass(frozen=True)
class Table:
    """A quoted file, split into columns and rows whose cells are still text."""

    title: str
    """Whatever stands above the header."""
    separator: str
    columns: list[Column]
    rows: list[Row]

    @property
    def required_cells(self) -> int:
        """How many cells a row must have. It may leave out remarks, a budget or a median at its end."""
        optional = ("", "budget", "median")
        return max(position for position, column in enumerate(self.columns, 1) if column.key not in optional)


@dataclass(frozen=True)
class _Header:
    first_line: int
    """Counted from 0."""
    height: int
    separator: str
    headings: list[str]

    @property
    def merit(self) -> tuple[bool, bool, int]:
        """Orders the candidates. Any sentence splits at its spaces, so a title may look like a header."""
        keys = headings.keys_of(self.headings)
        return headings.is_long(keys), self.separator != " ", len(set(keys) - {""}) + self.height


@dataclass(frozen=True)
class _SoundRows:
    """What the rows look like in which no number can have been cut in two."""

    exist: bool
    any_fits_header: bool
    all_fill_next_column: bool
    """Whether each has a number in the first column after the required ones."""


def read_table(text: str) -> Table:
    """Return the table without its empty rows and repeated headers."""
    lines = text.split("\n")
    header = _find_header(lines[:_LINES_SEARCHED])
    start = header.first_line + header.height
    with at(f"line {header.first_line + 1}"):
        if max(map(len, lines[header.first_line : start])) > _LONGEST_HEADER:
            raise ValueError(
                f"the header has over {_LONGEST_HEADER:,} characters; shorten it, or give a row per result"
            )
        columns = headings.columns_of(header.headings)
    header_lines = [_as_keys(_split(line, header.separator)) for line in lines[header.first_line : start]]
    rows = []
    for row in _rows(lines, start, header.separator):
        if header.separator == " " and len(row.cells) > len(columns):
            row = Row(row.line, _with_deviations_attached(row.cells))
        if row.filled and _as_keys(row.cells) not in header_lines:
            _check_lengths(row, columns)
            rows.append(row)
    return Table("\n".join(lines[: header.first_line]), header.separator, columns, rows)


def _check_lengths(row: Row, columns: Sequence[Column]) -> None:
    """Raise if a cell that would be read is too long. A remark, or a line of prose, may have any length."""
    if len(row.filled) < 2:
        return
    for column, cell in zip(columns, row.cells, strict=False):
        if column.key and len(cell) > LONGEST_CELL:
            raise ValueError(
                f'line {row.line}: the cell under "{column.heading[:40]}" has {len(cell):,} characters, and the limit '
                f"is {LONGEST_CELL}; shorten it, or move the text to a column headed note"
            )


def check_cells_line_up(table: Table, rows: Sequence[Row]) -> None:
    """Raise unless each cell of these rows stands under its own heading."""
    sound_rows = [row for row in rows if not _split_number(table, row)]
    others = _SoundRows(
        exist=bool(sound_rows),
        any_fits_header=any(len(row.cells) <= len(table.columns) for row in sound_rows),
        all_fill_next_column=all(is_numeric(row.cell(table.required_cells)) for row in sound_rows),
    )
    for row in rows:
        number, has_three_digits = _split_number(table, row) or ("", False)
        if number and _seems_displaced(table, row, others, has_three_digits=has_three_digits):
            raise ValueError(
                f'line {row.line}: "{number}" may be one number with a thousands separator or a decimal comma, which '
                "would put the cells after it in the wrong columns; write it without the separator or in quotes. "
                "If they are two numbers, write the first with a decimal point"
            )
        if any(row.cells[len(table.columns) :]) or len(row.cells) < table.required_cells:
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, and the header has {len(table.columns)}; put quotes "
                f"around a name or number that contains {table.separator!r}, such as one with a thousands separator"
            )


def _split_number(table: Table, row: Row) -> tuple[str, bool] | None:
    """Find two neighbouring cells that could be one number, cut at its thousands separator or decimal comma.

    Return its text, and whether the second cell starts with three digits, as it does after a thousands separator.
    """
    if table.separator not in ", ":
        return None
    found = None
    for column, first, second in zip(table.columns, row.cells, row.cells[1:], strict=False):
        number = f"{first}{table.separator}{second}"
        is_statistic = column.key in STATISTICS
        # 30,123 is a dimension and a mean far more often than a dimension alone. But no number is written 000.
        is_round_count = column.key in ("dimension", "runs", "budget") and re.fullmatch(r"0\d\d", second)
        if (is_statistic or is_round_count) and re.fullmatch(r"\W*[1-9]\d{0,2}[, ]\d{3}(\.\d*)?(?![\deE]).*", number):
            return number, True
        if is_statistic and re.fullmatch(r"\W*\d+,\d+([eE][-+]?\d+)?\W*", number):
            found = found or (number, False)
    return found


def _seems_displaced(table: Table, row: Row, others: _SoundRows, *, has_three_digits: bool) -> bool:
    """Whether the row's cells seem to have moved one column to the right, into a column that was left empty."""
    width = len(table.columns)
    if any(row.cells[width:]):
        return False  # The count of its cells gives it away.
    if len(row.cells) > width and others.any_fits_header:
        return True
    position = table.required_cells  # The first column that may be left empty.
    if position >= width:
        return has_three_digits and len(row.cells) > width and not others.exist
    overflow = row.cell(position)
    if not is_numeric(overflow):
        return False
    # What was pushed out of the column of runs is small, and a real budget is not.
    is_large = not re.fullmatch(r"\d+(\.\d*)?", overflow) or float(overflow) > _MOST_LIKELY_RUNS
    if is_large and (table.columns[position - 1].key == "runs" or table.columns[position].key == "budget"):
        return False
    if not others.exist and (has_three_digits or headings.is_for_prose(table.columns[position].heading)):
        return True
    if not has_three_digits and table.columns[position].key:
        return False  # Small whole numbers before a budget or a median are ordinary.
    return not others.all_fill_next_column


def _find_header(lines: Sequence[str]) -> _Header:
    candidates = []
    nearest: list[str] = []
    for header in _possible_headers(lines):
        keys = headings.keys_of(header.headings)
        if headings.is_long(keys) or (headings.is_wide(keys) and _has_numbers_below(header, lines)):
            candidates.append(header)
        nearest = max(nearest, [key for key in headings.KEYS if key in keys], key=len)
    if candidates:
        return max(candidates, key=lambda header: header.merit)
    if not re.search(r"\d", "".join(lines)):
        raise ValueError("it starts without any number; expected a header, and rows of results below it")
    lacking = [key for key in ("algorithm", "function", "mean") if key not in nearest]
    raise ValueError(
        "expected a CSV file whose header has algorithm, function, dimension, mean, std and runs, or has function, "
        "dimension and a column per algorithm" + (f"; it lacks {', '.join(lacking)}" if len(nearest) > 1 else "")
    )


def _possible_headers(lines: Sequence[str]) -> Iterator[_Header]:
    """Yield each line under each separator, alone and joined with the next."""
    for separator in _SEPARATORS:
        split = [_split(line, separator) for line in lines]
        for number, cells in enumerate(split):
            if len(cells) < 2:
                continue
            yield _Header(number, 1, separator, cells)
            if separator != " " and number + 1 < len(split):
                joined = headings.joined_header(cells, split[number + 1])
                if joined:
                    yield _Header(number, 2, separator, joined)


def _has_numbers_below(header: _Header, lines: Sequence[str]) -> bool:
    """Whether a number soon follows under a heading that could be an algorithm's name."""
    keys = headings.keys_of(header.headings)
    start = header.first_line + header.height
    for line in lines[start : start + _LINES_TO_FIRST_NUMBER]:
        for heading, key, cell in zip(header.headings, keys, _split(line, header.separator), strict=False):
            if heading and not key and is_numeric(cell):
                return True
    return False


def _split(line: str, separator: str) -> list[str]:
    text = _prepared(line[:_LONGEST_HEADER].replace("\0", ""), separator)
    return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])]


def _rows(lines: Sequence[str], start: int, separator: str) -> Iterator[Row]:
    text = "\n".join(_prepared(line, separator) for line in lines[start:])
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(start + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise ValueError(f"line {start + reader.line_num}: {error}") from None


def _prepared(line: str, separator: str) -> str:
    """Remove what would be taken for a cell, or for part of one, under this separator."""
    if separator == "&":
        return _LATEX_RULES.sub("", line)
    if separator == " ":
        return re.sub(r"(±|\+/-) +", r"\1", line.strip())
    return line


def _with_deviations_attached(cells: Sequence[str]) -> list[str]:
    """Rejoin "7.5 (1.25) +", which a split at spaces has cut into three cells."""
    joined: list[str] = []
    for cell in cells:
        is_verdict = cell in ("+", "=", "≈") or (cell in ("-", "−") and bool(joined) and " " in joined[-1])
        if joined and (cell.startswith(("(", "±", "+/-")) or is_verdict):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _as_keys(cells: Sequence[str]) -> list[str]:
    """Return the form in which a row is compared with the header, which each page of a paper may repeat."""
    return [headings.key_of(cell) or cell.lower() for cell in cells if cell]
