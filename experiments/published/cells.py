"""Read what papers put into one cell of a table: a mean with its deviation, bold type, marks, 50D or 100*D."""

import math
import re
import unicodedata
from functools import lru_cache

from algorithms.names import canonical
from experiments.definition.quantities import read_budget
from experiments.published.numbers import is_number, read_number, with_ascii_powers

_PLUS_MINUS = re.compile(r"±|\+/[-−–]|\+[-−–](?=\s*\d)|\\pm")
_BOLD_OR_ITALIC = re.compile(r"\\(?:textbf|mathbf|boldsymbol|bm|textit|emph|underline|bfseries|bf)\b|</?(?:b|strong)>")
_VERDICT = "[-−–+=≈~⁺⁻]"
_TRAILING_MARK = re.compile(
    rf"""(?:
        \^?[*_†‡§↑↓▲▼•≈=~⁺⁻+]    # a footnote sign, an arrow, or the end of Markdown's emphasis
      | \^?\\(?:d?dagger|ast|approx)
      | \({_VERDICT}\)
      | (?<=[\s)^*])[-−–]        # "worse". Directly after 7.5 it might be the number's sign, so there it stays.
      | (?<=[eE][-−–+]\d\d)[-−–]
    )$""",
    re.VERBOSE,
)
LONGEST_CELL = 200
"""In characters. It bounds the time that the patterns here take."""
_DIMENSION_WORD = r"(?:d|dims?|dimensions?)"


def without_emphasis(label: str) -> str:
    """Return a heading or a name without Markdown's or LaTeX's bold type."""
    found = re.fullmatch(r"\*\*(.+)\*\*|\\text(?:bf|it)\{(.+)\}", label)
    return (found[1] or found[2]) if found else label


def comparable_name(label: str) -> str:
    """Return the form in which a table's names are compared: without letter case, letter width or a final period."""
    return canonical(unicodedata.normalize("NFKC", label)).rstrip(".")


@lru_cache(maxsize=1024)  # Several steps look at each cell.
def without_marks(text: str) -> str:
    """Return a number's text without bold type, footnote signs and the paper's own verdict."""
    bare = re.sub(r"[{}$]", "", _BOLD_OR_ITALIC.sub("", text)).strip().lstrip("*_").strip()
    while found := _TRAILING_MARK.search(bare):
        bare = bare[: found.start()].rstrip()
    return bare


def split_mean(text: str) -> tuple[str, str]:
    """Split "7.5 ± 1.25", "7.5 (1.25)" or "(7.5 ± 1.25)e3" into the mean and the deviation, which may be ""."""
    bare = _PLUS_MINUS.sub("±", without_marks(text))
    if is_number(bare):  # Its exponent may have brackets, as in 10^(3).
        return bare, ""
    shared = re.fullmatch(r"\(([^()±]+)±([^()±]+)\)\s*([eEx×·*\\].+)", bare)
    if shared:  # The two share one exponent.
        return shared[1].strip() + shared[3], shared[2].strip() + shared[3]
    pair = re.fullmatch(r"([^(±]+)(\(.+\))", bare) or re.fullmatch(r"([^±]+)(±.+)", bare)
    if pair:
        return without_marks(pair[1]), deviation(pair[2])
    return bare, ""


def deviation(text: str) -> str:
    """Return the number in "(1.25)", "±1.25" or "(±1.25)"."""
    bare = _PLUS_MINUS.sub("±", without_marks(text))
    if bare.startswith("(") and bare.endswith(")"):
        bare = bare[1:-1].strip()
    return without_marks(bare.removeprefix("±"))


def is_deviation(text: str) -> bool:
    """Whether the cell is a number in brackets or after ±."""
    if len(text) > LONGEST_CELL:
        return False
    return _PLUS_MINUS.sub("±", without_marks(text)).startswith(("(", "±")) and is_number(deviation(text))


@lru_cache(maxsize=1024)
def is_numeric(text: str) -> bool:
    """Whether the cell starts with a number, or with a limit such as <1e-8."""
    return len(text) <= LONGEST_CELL and (is_number(split_mean(text)[0].lstrip("<>≤≥")) or is_deviation(text))


def read_dimension(text: str, marks: set[str]) -> float:
    """Read 50, 50D, 50-D or D=50."""
    found = re.fullmatch(rf"(?:{_DIMENSION_WORD}|n)\s*=?\s*(\d.*)|(.*\d)[-\s]*{_DIMENSION_WORD}", text, re.IGNORECASE)
    return read_number((found[1] or found[2]) if found else text, marks, is_whole=True)


def read_runs(text: str, marks: set[str]) -> float:
    """Read 30, "30 runs" or n=30."""
    return read_number(re.sub(r"(?i)^n\s*=|(?<=\d)\s*runs$", "", text), marks, is_whole=True)


def dimension_named_in(title: str) -> str:
    """Return the dimension that a line such as "Table 3: errors at D = 50" names, or "" unless it names just one."""
    number = r"\d{1,3}(?:,\d{3})+|\d+"
    pattern = rf"\b{_DIMENSION_WORD}\s*=\s*({number})|\b({number})[- ]?(?:{_DIMENSION_WORD}|dimensional|variables)\b"
    without_budget = re.sub(r"(?i)\b(?:max\w*|fes|budget|evaluations)\b[^,;]*", "", title)
    named = {(after or before).replace(",", "") for after, before in re.findall(pattern, without_budget, re.IGNORECASE)}
    return named.pop() if len(named) == 1 else ""


def read_quoted_budget(text: str, marks: set[str], dimension: float) -> float:
    """Read a budget: a count, 300k or 3M, or a formula in the dimension such as 100*D or 10⁴×D."""
    abbreviated = re.fullmatch(r"(\d+(?:\.\d{1,2})?)\s*([kKM])", text)
    if abbreviated:
        text = abbreviated[1] + ("e6" if abbreviated[2] == "M" else "e3")
    if not re.search(r"(?i)(?<![a-wyz])(d|n|dim|dimension)(?![a-wyz/.])", text.replace(r"\times", "x")):
        return read_number(text, marks, is_whole=True)
    if math.isnan(dimension):
        raise ValueError(f'"{text[:40]}" depends on the dimension; add a dimension column')
    formula = re.sub(r"(?<![\d.])10\^(?=\d)", "1e", with_ascii_powers(text.replace("²", "^2")))
    return float(read_budget(formula).at(int(dimension)))
