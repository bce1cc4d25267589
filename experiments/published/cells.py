"""Read the numbers in a quoted table's cells, and refuse one that could mean two things."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from experiments.definition.quantities import read_budget

_SPELLINGS = (
    (r"\\(textbf|mathbf|boldsymbol|bm|textit|emph|underline|bfseries|bf)\b|</?(b|strong)>|[{}$\u200b]", ""),
    (r"[−–—‐]", "-"),
    (r"\+/-|\+-(?=\s*\d)|\\pm", "±"),
    (r"\\times|\\cdot|[×·⋅]", "x"),
    (r"∞|\\infty|infinity", "inf"),
    (r"(?<=\d)\s*[x*]\s*10(\^|\*\*|(?=-))", "e"),
    (r"(?<![\d.,])10(\^|\*\*)", "1e"),
)
"""How papers and LaTeX print the parts of a number, and what `_NUMBER` expects in their place."""
_MARKS = r"(?: [\s^*_†‡§↑↓▲▼•≈=~+] | \([-+=≈~]\) | (?<=[\s)^*])- | (?<=e[-+]\d\d)- )*+"
"""Footnote signs, emphasis and the paper's own verdict. A minus directly after 7.5 may be its sign, and is no mark."""
_NUMBER = re.compile(
    rf"""[\s*_]* (?P<sign> [-+]? ) \s*
    (?: inf
      | (?P<digits> \d{{1,3}} (?: [ '’]\d{{3}} )+ (?: [.,]\d+ )? | [\d.,]* \d [.,]? )
        (?P<exponent> \s* e \s* [-+]? \s* \d{{1,3}} )?
    ) {_MARKS}""",
    re.VERBOSE,
)
_MEAN_AND_DEVIATION = re.compile(rf"([^(±]*) (?: ±(.+) | \( \s*±? ([^()\d]* \d [^()]*) \) {_MARKS} )", re.VERBOSE)
_THOUSANDS = r"[1-9]\d{{0,2}}(\{mark}\d{{3}})+"
_MISSING = ("", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan")
_DIMENSION_WORD = r"(?:d|dims?|dimensions?)"
_LARGEST_COUNT = 2**53
_START_OF_A_NUMBER = 60
"""How many characters of a cell, which may be a long remark, tell whether it is a number."""


@lru_cache(maxsize=1024)  # Several steps look at each cell.
def _plain(text: str) -> str:
    """Return the text in lower case, with 1.2×10³ as 1.2e3, and without bold type."""
    text = unicodedata.normalize("NFKC", re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text)).lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text.strip()


def is_missing(text: str) -> bool:
    """Whether the cell is empty or says that there is no value, as a dash or N/A does."""
    return _plain(text) in _MISSING


def is_numeric(text: str) -> bool:
    """Whether the cell starts like a number. It may still be unreadable, as <1e-8 is."""
    return bool(re.match(r"[\W_]*(\d|inf\b)", _plain(text[:_START_OF_A_NUMBER])))


def split_deviation(text: str) -> tuple[str, str]:
    """Split "7.5 ± 1.25" or "7.5 (1.25)" into the mean and the deviation. Either may be ""."""
    found = _MEAN_AND_DEVIATION.fullmatch(_plain(text))
    return (found[1].strip(" *_"), (found[2] or found[3]).strip()) if found else (text, "")


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return those of "." and "," that some number uses in a way that cannot group thousands."""
    numbers = [found for text in texts if (found := _NUMBER.fullmatch(_plain(text)))]
    return {_last_mark(number) for number in numbers if not _may_group_thousands(number)} - {""}


def read_number(text: str, marks: set[str], *, is_count: bool = False) -> float:
    """Return the number, or NaN for a missing one. The file's `decimal_marks` settle what 1,234 or 1.234 means."""
    if is_missing(text):
        return math.nan
    found = _NUMBER.fullmatch(_plain(text))
    if not found:
        raise ValueError(f'"{text[:40]}" {_why_no_number(text)}')
    digits = re.sub("[ '’]", "", found["digits"] or "inf")
    mark = _last_mark(found)
    if _may_group_thousands(found) and _groups_thousands(digits, mark, marks, is_count=is_count):
        digits = digits.replace(mark, "")
    elif mark:
        grouping = "," if mark == "." else "."
        if not re.fullmatch(rf"(\d*|{_THOUSANDS.format(mark=grouping)})\{mark}\d*", digits):
            raise ValueError(f'"{text[:40]}" is not a number')
        digits = digits.replace(grouping, "").replace(mark, ".")
    number = float(found["sign"] + digits + "".join((found["exponent"] or "").split()))
    if is_count and not (number.is_integer() and 0 < number < _LARGEST_COUNT):
        raise ValueError(f'expected a positive whole number, got "{text[:40]}"')
    if math.isinf(number) and found["digits"]:
        raise ValueError(f'expected a finite number, got "{text[:40]}"')
    return number


def read_dimension(text: str, marks: set[str]) -> float:
    """Read 50, 50D, 50-D or D=50. An empty cell gives NaN."""
    if not text:
        return math.nan
    if is_missing(text):
        raise ValueError(f'expected a positive whole number, got "{text}"')
    digits = re.sub(rf"(?i)^(?:{_DIMENSION_WORD}|n)\s*=?\s*(?=\d)|(?<=\d)[-\s]*{_DIMENSION_WORD}$", "", text)
    return int(read_number(digits, marks, is_count=True))


def read_runs(text: str, marks: set[str]) -> float:
    """Read 30, "30 runs" or n=30."""
    return read_number(re.sub(r"(?i)^n\s*=|(?<=\d)\s*runs$", "", text), marks, is_count=True)


def read_quoted_budget(text: str, marks: set[str], dimension: float) -> float:
    """Read a count, 300k or 3M, or a formula in the dimension such as 100*D or 10⁴×D."""
    if found := re.fullmatch(r"(\d+(?:\.\d{1,2})?)\s*([kKM])", text):
        text = found[1] + ("e6" if found[2] == "M" else "e3")
    if is_missing(text) or not re.search("[dn]", _plain(text)):
        return read_number(text, marks, is_count=True)
    budget = read_budget(_plain(text))
    if math.isnan(dimension):
        raise ValueError(f'"{text[:40]}" depends on the dimension; add a dimension column')
    return float(budget.at(int(dimension)))


def dimension_named_in(title: str) -> str:
    """Return the dimension that a line such as "Table 3: errors at D = 50" names, or "" unless it names just one."""
    number = r"\d{1,3}(?:,\d{3})+|\d+"
    pattern = rf"\b{_DIMENSION_WORD}\s*=\s*({number})|\b({number})[- ]?(?:{_DIMENSION_WORD}|dimensional|variables)\b"
    without_budget = re.sub(r"(?i)\b(?:max\w*|fes|budget|evaluations)\b[^,;]*", "", title)
    named = {(after or before).replace(",", "") for after, before in re.findall(pattern, without_budget, re.IGNORECASE)}
    return named.pop() if len(named) == 1 else ""


def _last_mark(number: re.Match[str]) -> str:
    """Return the last dot or comma, or "" if there is none."""
    return re.sub("[^.,]", "", number["digits"] or "")[-1:]


def _may_group_thousands(number: re.Match[str]) -> bool:
    mark = _last_mark(number)
    return bool(mark and not number["exponent"] and re.fullmatch(_THOUSANDS.format(mark=mark), number["digits"]))


def _groups_thousands(digits: str, mark: str, marks: set[str], *, is_count: bool) -> bool:
    """Decide whether the mark in a number such as 1,234 groups thousands. Raise if the file does not settle it."""
    is_the_decimal_mark = (marks or {"."}) == {mark}
    if digits.count(mark) > 1 or (mark == "," and marks == {"."}) or (is_count and not is_the_decimal_mark):
        return True
    # A count with the file's decimal mark stays open: a spreadsheet with one format writes 25 runs as 25.000.
    if is_the_decimal_mark and not is_count:
        return False
    raise ValueError(
        f'in "{digits}" the {"comma" if mark == "," else "dot"} may be a decimal mark or group thousands; '
        "write it without the mark, or with an exponent"
    )


def _why_no_number(text: str) -> str:
    plain = _plain(text)
    if re.match(r"[<>≤≥≪⩽⩾]|\\[lg]e", plain):
        return "is a limit, not a value; write the value, or 0 if the paper counts it so, or leave it empty"
    if re.fullmatch(r"\([\d.,e+-]+\)|[\d.,]+-", plain):
        return "may be a negative number or a marked one; write the number alone, with any minus sign in front"
    if re.search(r"[x*]\s*10\d", plain):
        return "has lost its superscript; write 1.2e3 or 1.2×10^3"
    return "is not a number; write 1.2e3, or 7.5 ± 1.25 with a deviation, and remove any footnote mark"
