"""Split a quoted table into cells, and work out from its header what each column holds.

A long table has a row per result, with the columns algorithm, function and mean. A wide table has a column (or a
pair, for mean and deviation) per algorithm and a row per function, or the other way round.
"""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, zip_longest

from experiments.errors import at
from experiments.published.cells import is_numeric

MAX_ROWS = 10_000
STATISTICS = ("mean", "std", "median")
MEAN_WITH_STD = "meanstd meansd meanstdev meanstddev meanstandarddeviation avgstd averagestd meanpmstd"
_HEADINGS = {
    "algorithm": "algorithm algorithms method methods alg algo optimizer optimiser solver algorithmname",
    "function": "function functions problem problems benchmark testfunction benchmarkfunction functionname func funcs "
    "fun fn f",
    "dimension": "dimension dimensions dim d dims dimensionality variables",
    "mean": f"mean average avg meanerror meanvalue meanfitness averageerror ave {MEAN_WITH_STD}",
    "std": "std sd stdev stddev standarddeviation deviation stddeviation stdv σ",
    "runs": "runs nruns numruns numberofruns noofruns trials repetitions seeds n",
    "budget": "budget evaluations fes maxfes maxfe maxevals evals nfe nfev nfes functionevaluations",
    "median": "median medianerror",
}
"""The `letters` of the headings that stand for each key."""
KEYS = tuple(_HEADINGS)
_OTHER_STATISTICS = "best worst min max rank p pvalue time se sem stderr var variance sig sr successrate"
_REMARKS = "source sources note notes comment comments remark remarks ref reference year page table no id optimum fopt"
_SEPARATORS = ",;\t|& "
_LATEX_RULES = re.compile(r"\\\\(\[\w+\])?|\\(hline|toprule|midrule|bottomrule)|\\(cline|cmidrule|end)\{[^{}]*\}")
_LINES_SEARCHED = 200
"""The header must be among this many first lines."""
_LONGEST_HEADER = 2000
LONGEST_CELL = 200
"""In characters. These two bound the time that patterns take."""


@dataclass(frozen=True)
class Column:
    """A column's heading, and what it holds."""

    heading: str
    key: str = ""
    """One of KEYS; "statistic" where the cells say Mean or Std; or "" for a column that is not read."""
    owner: str = ""
    """In a wide table, the algorithm (or function) whose results the column holds."""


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


def read_table(text: str) -> Table:
    """Return the table without its empty rows and repeated headers."""
    lines = text.split("\n")
    separator, header = _find_header(lines[:_LINES_SEARCHED])
    first, last = header[0].line, header[-1].line
    repeated = [_as_keys(row) for row in header]
    rows = []
    for row in _split(lines[last:], separator, lines_above=last):
        if separator == " " and len(row.cells) > len(header[0].cells):
            row = _with_deviations_attached(row)
        if row.filled and _as_keys(row) not in repeated:
            rows.append(row)
        if len(rows) > MAX_ROWS:
            raise ValueError(f"it has over {MAX_ROWS:,} rows, which is the limit")
    with at(f"line {first}"):
        if max(map(len, lines[first - 1 : last])) > _LONGEST_HEADER:
            raise ValueError(f"the header has over {_LONGEST_HEADER:,} characters; give a row per result")
        columns = _columns(_headings(header), rows)
    return Table("\n".join(lines[: first - 1]), separator, columns, rows)


def without_emphasis(label: str) -> str:
    """Return a heading or a name without Markdown's or LaTeX's bold type."""
    return re.sub(r"^\*\*(.+)\*\*$|^\\text(?:bf|it)\{(.+)\}$", r"\1\2", label)


def letters(heading: str) -> str:
    """Return the heading's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", without_emphasis(heading)).lower())


@lru_cache(maxsize=1024)  # Every row is compared with the header, and most repeat their names.
def key_of(heading: str) -> str:
    """Return the one of KEYS that a heading stands for, or ""."""
    word = letters(heading)
    return next((key for key, words in _HEADINGS.items() if word in words.split()), "")


def _names_a_statistic(text: str) -> bool:
    """Whether the text is Mean, Std, Best or the like, including the statistics that are not read."""
    return key_of(text) in STATISTICS or letters(text) in _OTHER_STATISTICS.split()


def _as_keys(row: Row) -> list[str]:
    """Return the form in which a row is compared with the header, which each page of a paper may repeat."""
    return [key_of(cell) or cell.lower() for cell in row.filled]


def _split(lines: Sequence[str], separator: str, lines_above: int) -> Iterator[Row]:
    if separator == "&":
        lines = [_LATEX_RULES.sub("", line) for line in lines]
    if separator == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(lines_above + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise ValueError(f"line {lines_above + reader.line_num}: {error}") from None


def _with_deviations_attached(row: Row) -> Row:
    """Rejoin "7.5 ± 1.25 +" and "7.5 (1.25)", which a split at spaces has cut into several cells."""
    return Row(row.line, re.split(r"(?<!±)\t(?![(±]|[+=≈](?:\t|$))", "\t".join(row.cells).replace("+/-", "±")))


def _is_long(keys: set[str]) -> bool:
    return {"algorithm", "function"} <= keys and ("mean" in keys or "median" in keys)


def _find_header(lines: Sequence[str]) -> tuple[str, list[Row]]:
    """Return the separator, and the line or two lines that are most like a header."""
    candidates = []
    nearest: set[str] = set()
    for separator in _SEPARATORS:
        rows = [next(_split([line[:_LONGEST_HEADER]], separator, above)) for above, line in enumerate(lines)]
        last_with_numbers = max((row.line for row in rows if any(map(is_numeric, row.cells[1:]))), default=0)
        two_lines = [[upper, lower] for upper, lower in pairwise(rows) if separator != " " and _is_second_line(lower)]
        for header in [*([row] for row in rows if len(row.cells) > 1), *two_lines]:
            headings = _headings(header)
            keys = set(map(key_of, headings)) - {""}
            nearest = max(nearest, keys, key=len)
            has_names = any(heading and not key_of(heading) for heading in headings)
            is_wide = has_names and ("algorithm" in keys) != ("function" in keys) and "mean" not in keys
            if _is_long(keys) or (is_wide and header[-1].line < last_with_numbers):
                # Any sentence splits at its spaces, so under that separator a title may look like a header.
                merit = (_is_long(keys), separator != " ", len(keys) + len(header))
                candidates.append((merit, separator, header))
    if candidates:
        return max(candidates, key=lambda candidate: candidate[0])[1:]
    if not re.search(r"\d", "".join(lines)):
        raise ValueError("it starts without any number; expected a header, and rows of results below it")
    lacking = [key for key in ("algorithm", "function", "mean") if key not in nearest]
    raise ValueError(
        "expected a CSV file whose header has algorithm, function, dimension, mean, std and runs, or has function, "
        "dimension and a column per algorithm" + (f"; it lacks {', '.join(lacking)}" if len(nearest) > 1 else "")
    )


def _is_second_line(row: Row) -> bool:
    """Whether the row has Mean and Std to go under each name of the line above."""
    keys = set(map(key_of, row.cells))
    return "mean" in keys and not _is_long(keys) and not any(map(is_numeric, row.cells))


def _headings(header: Sequence[Row]) -> list[str]:
    """Return a heading per column. In a header of two lines, each name spans the statistics below it."""
    if len(header) == 1:
        return [without_emphasis(cell) for cell in header[0].cells]
    headings = []
    owner = ""
    for above, below in zip_longest(_headings(header[:1]), _headings(header[1:]), fillvalue=""):
        if _names_a_statistic(below):
            owner = above or owner
            headings.append(f"{owner} {below}".strip())
        else:
            headings.append(below or above)
    return headings


def _columns(headings: Sequence[str], rows: Sequence[Row]) -> list[Column]:
    """Return what each column holds. Raise if two hold the same thing."""
    words = [letters(heading) for heading in headings]
    # Beside a column headed `function`, one headed `F` is something else.
    keys = ["" if key in words and word != key else key for word, key in zip(words, map(key_of, headings), strict=True)]
    if "n" in words and "dimension" not in keys:
        if keys[words.index("n")]:
            raise ValueError("the column n may hold the dimension or the number of runs; name it dimension or runs")
        keys[words.index("n")] = "dimension"
    is_long = _is_long(set(keys))
    columns: list[Column] = []
    for position, (heading, key) in enumerate(zip(headings, keys, strict=True)):
        cells = [row.cells[position] for row in rows if row.cell(position)]
        if not key and "mean" in map(key_of, cells) and 2 * sum(map(_names_a_statistic, cells)) > len(cells):
            column = Column(heading, "statistic")
        elif is_long or (key and key not in STATISTICS):
            column = Column(heading, key)
        else:
            column = _wide_column(headings, position) if any(map(is_numeric, cells)) else Column(heading)
        if column.key and any((each.key, each.owner) == (column.key, column.owner) for each in columns):
            raise ValueError(f"there are two columns for {f'{column.owner} {column.key}'.strip()}; keep one")
        columns.append(column)
    return columns


def _wide_column(headings: Sequence[str], position: int) -> Column:
    """Return what a wide table's column of numbers holds."""
    heading = headings[position]
    if key_of(heading) in STATISTICS:  # As in "JADE, std, SHADE, std".
        names = [each for each in headings[:position] if _is_a_name(each)]
        return Column(heading, key_of(heading), _owner_and_statistic(names[-1])[0] if names else "")
    if not _is_a_name(heading):
        return Column(heading)
    owner, statistic = _owner_and_statistic(heading)
    if key_of(statistic):
        return Column(heading, key_of(statistic), owner)
    # "JADE best" beside "JADE mean" is another statistic of JADE. Alone, "DE-best" is an algorithm.
    has_mean = any(name == owner and key_of(word) == "mean" for name, word in map(_owner_and_statistic, headings))
    return Column(heading) if has_mean else Column(heading, "mean", heading)


def _is_a_name(heading: str) -> bool:
    return not (key_of(heading) or _names_a_statistic(heading) or letters(heading) in ("", *_REMARKS.split()))


@lru_cache(maxsize=1024)
def _owner_and_statistic(heading: str) -> tuple[str, str]:
    """Split "JADE mean", "JADE (std)" or "mean_JADE". A name alone has no statistic."""
    gaps = re.finditer(r"[\s_:(-]+", heading[:LONGEST_CELL])
    splits = [(heading[: gap.start()], heading[gap.end() :].removesuffix(")" * ("(" in gap[0]))) for gap in gaps]
    name_first = [(before, after) for before, after in splits if before and _names_a_statistic(after)]
    name_last = [(after, before) for before, after in reversed(splits) if after and key_of(before) in STATISTICS]
    return next(iter(name_first + name_last), (heading, ""))
