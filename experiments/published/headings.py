"""Work out what each column of a quoted table holds, from its heading.

A long table has a row per result, with the columns algorithm, function and mean. A wide table has a column (or a
pair, for mean and deviation) per algorithm and a row per function, or the other way round.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from experiments.published.cells import without_emphasis

STATISTICS = ("mean", "std", "median")
_HEADINGS = {
    "algorithm": "algorithm algorithms method",
    "function": "function functions problem",
    "dimension": "dimension dimensions dim d",
    "mean": "mean average avg",
    "std": "std sd stdev stddev standarddeviation",
    "runs": "runs",
    "budget": "budget evaluations fes",
    "median": "median",
}
_MEAN_WITH_STD = "meanstd meansd meanstdev meanstddev meanstandarddeviation avgstd averagestd meanpmstd"
_FALLBACK_HEADINGS = {
    "algorithm": "alg algo methods optimizer optimiser solver algorithmname",
    "function": "f fn fun func funcs problems benchmark testfunction benchmarkfunction functionname",
    "dimension": "dims dimensionality variables",
    "mean": f"meanerror meanvalue meanfitness averageerror ave {_MEAN_WITH_STD}",
    "std": "deviation stddeviation stdv σ",
    "runs": "n nruns numruns numberofruns noofruns trials repetitions seeds",
    "budget": "maxfes maxfe maxevals evals nfe nfev nfes functionevaluations",
    "median": "medianerror",
}
"""These count only where no column has one of the usual headings for that key."""
KEYS = tuple(_HEADINGS)
_OTHER_STATISTICS = "best worst min max rank p pvalue time se sem stderr var variance sig sr successrate"
_PROSE = "source sources note notes comment comments remark remarks"
_REMARKS = f"{_PROSE} ref reference year page table no id optimum fopt"


@dataclass(frozen=True)
class Column:
    """A column's heading, and what it holds."""

    heading: str
    key: str = ""
    """One of KEYS; "statistic" where the cells say Mean or Std; or "" for a column that is not read."""
    owner: str = ""
    """In a wide table, the algorithm (or function) whose results the column holds."""


@lru_cache(maxsize=1024)  # Every row is compared with the header, and most repeat their names.
def key_of(heading: str) -> str:
    """Return the key that a heading stands for on its own, or ""."""
    return _look_up(heading, _HEADINGS) or _look_up(heading, _FALLBACK_HEADINGS)


@lru_cache(maxsize=1024)
def names_a_statistic(text: str) -> bool:
    """Whether the text is Mean, Std, Best or the like, including the statistics that are not read."""
    return key_of(text) in STATISTICS or _word(text) in _OTHER_STATISTICS.split()


def is_for_prose(heading: str) -> bool:
    """Whether the column is one such as "source" or "note", in which a bare number is unexpected."""
    return _word(heading) in _PROSE.split()


def promises_deviations(heading: str) -> bool:
    """Whether a heading such as "Mean (std)" says that the numbers in brackets are deviations."""
    return _word(heading).endswith(tuple(_MEAN_WITH_STD.split()))


def keys_of(headings: Sequence[str]) -> list[str]:
    """Return the key of each heading in a header, or "" for those that stand for none."""
    usual = [_look_up(heading, _HEADINGS) for heading in headings]
    keys = []
    for heading, key in zip(headings, usual, strict=True):
        fallback = _look_up(heading, _FALLBACK_HEADINGS)
        keys.append(key or ("" if fallback in usual else fallback))
    return keys


def is_long(keys: Sequence[str]) -> bool:
    """Whether these are the keys of a table with a row per result."""
    return "algorithm" in keys and "function" in keys and ("mean" in keys or "median" in keys)


def is_wide(keys: Sequence[str]) -> bool:
    """Whether these may be the keys of a table whose other columns are algorithms, or functions."""
    return ("algorithm" in keys) != ("function" in keys) and "mean" not in keys


def columns_of(headings: Sequence[str]) -> list[Column]:
    """Return the columns of a long or wide header. Raise if two of them hold the same thing."""
    keys = keys_of(headings)
    words = [_word(heading) for heading in headings]
    if "n" in words and "dimension" not in keys:
        if keys[words.index("n")] == "runs":
            raise ValueError("the column n may hold the dimension or the number of runs; name it dimension or runs")
        keys[words.index("n")] = "dimension"
    if is_long(keys):
        columns = [Column(heading, key) for heading, key in zip(headings, keys, strict=True)]
    else:
        columns = _wide_columns(headings, keys)
    seen = set()
    for column in columns:
        if column.key and (column.key, column.owner) in seen:
            raise ValueError(f"there are two columns for {f'{column.owner} {column.key}'.strip()}; keep one")
        seen.add((column.key, column.owner))
    return columns


def joined_header(upper: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    """Join a header of two lines, in which each name spans its Mean and Std. Return None if the lines are not that."""
    keys = [key_of(heading) for heading in lower]
    if "mean" not in keys or is_long(keys) or any(re.match(r"\W*\d", heading) for heading in lower):
        return None
    headings = []
    owner = ""
    for position in range(max(len(upper), len(lower))):
        above = upper[position] if position < len(upper) else ""
        below = lower[position] if position < len(lower) else ""
        if names_a_statistic(below):
            owner = without_emphasis(above) or owner
            headings.append(f"{owner} {without_emphasis(below)}".strip())
        else:
            headings.append(below or above)
    return headings


def _wide_columns(headings: Sequence[str], keys: Sequence[str]) -> list[Column]:
    columns: list[Column] = []
    owners: list[str] = []
    for heading, key in zip(headings, keys, strict=True):
        owner, statistic = _owner_and_statistic(without_emphasis(heading))
        if key in STATISTICS and owners:  # As in "JADE, std, SHADE, std".
            columns.append(Column(heading, key, owners[-1]))
        elif key:
            columns.append(Column(heading, key))
        elif not _word(heading) or _word(heading) in _REMARKS.split() or names_a_statistic(heading):
            columns.append(Column(heading))
        elif key_of(statistic) in STATISTICS:
            columns.append(Column(heading, key_of(statistic), owner))
            owners.append(owner)
        else:
            columns.append(Column(heading, "mean", without_emphasis(heading)))
            owners.append(without_emphasis(heading))
    # "JADE best" beside "JADE mean" is another statistic of JADE. Alone, "DE-best" is an algorithm.
    return [
        Column(column.heading) if column.owner and _owner_and_statistic(column.owner)[0] in owners else column
        for column in columns
    ]


def _owner_and_statistic(heading: str) -> tuple[str, str]:
    """Split "JADE mean", "JADE (std)" or "mean_JADE". Return two empty strings if it names no statistic."""
    gaps = list(re.finditer(r"[\s_:(-]+", heading[:200]))
    for gap in gaps:
        before, after = heading[: gap.start()], heading[gap.end() :]
        if before and names_a_statistic(after):
            return before, after
    for gap in reversed(gaps):
        before, after = heading[: gap.start()], heading[gap.end() :]
        if after and key_of(before) in STATISTICS:
            return (after.removesuffix(")") if "(" in gap[0] else after), before
    return "", ""


def _look_up(heading: str, table: dict[str, str]) -> str:
    word = _word(heading)
    return next((key for key, words in table.items() if word in words.split()), "")


def _word(heading: str) -> str:
    """Return the heading's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", without_emphasis(heading)).lower())
