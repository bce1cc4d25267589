"""Numbers as spreadsheets and papers print them."""

import math
import re
from collections.abc import Iterable

_PLAIN = str.maketrans("−–—‐‑﹣⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-------+0123456789", " \u00a0\u202f\u2009\u200b'’{}$")
_MISSING = ("", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan")
_GROUPED = r"[1-9]\d{{0,2}}(\{0}\d{{3}})+"


def _parts(text: str) -> tuple[str, str]:
    """The digits with their marks, and the exponent."""
    marked = re.sub("(?<=10)(?=[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹])", "^", text.strip())
    if re.search("[0-9][⁰¹²³⁴⁵⁶⁷⁸⁹]", marked):
        raise ValueError(f'"{text[:40]}" has a footnote mark; remove it')
    marked = marked.translate(_PLAIN).lower()
    marked = re.sub(r"^([-+]?)10\^", r"\g<1>1x10^", marked.replace("**", "^").replace(r"\times", "x"))
    if found := re.fullmatch(r"([-+]?[\d.,]*\d[.,]?)(?:(?:e|[x×·⋅*]10\^|[x×·⋅*]10(?=-))\(?([-+]?\d{1,3})\)?)?", marked):
        return found[1], found[2] or ""
    if re.search(r"[x×·⋅*]10\d", marked):
        raise ValueError(f'"{text}" has lost its superscript; write 1.2e3 or 1.2×10^3')
    raise ValueError(f'"{text[:40]}" is not a number')


def _last_mark(digits: str, exponent: str) -> tuple[str, bool]:
    """The last dot or comma, if any, and whether it could be grouping thousands."""
    if not (last := re.search(r"([.,])\d*$", digits)):
        return "", False
    return last[1], bool(re.fullmatch("[-+]?" + _GROUPED.format(last[1]), digits)) and not exponent


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some number uses in a way that cannot group thousands."""
    marks = set()
    for text in texts:
        try:
            digits, exponent = _parts(text)
        except ValueError:
            continue
        mark, could_group = _last_mark(digits, exponent)
        marks |= set() if could_group else set(mark)
    return marks


def read_number(text: str, marks: set[str], *, is_whole: bool = False) -> float:
    """NaN for an entry that is left open. `marks` are the file's `decimal_marks`."""
    if text.strip().translate(_PLAIN).lower() in _MISSING:
        return math.nan
    digits, exponent = _parts(text)
    mark, could_group = _last_mark(digits, exponent)
    if mark:
        other = ".,".replace(mark, "")
        # A spreadsheet with one format for all its numbers writes 25 runs as 25.000.
        counts_thousands = is_whole and (marks or {"."}) != {mark}
        if could_group and (counts_thousands or digits.count(mark) > 1 or (mark == "," and marks == {"."})):
            digits = digits.replace(mark, "")
        elif could_group and (is_whole or (marks != {mark} and (mark == "," or marks))):
            raise ValueError(
                f'in "{text}" the {"comma" if mark == "," else "dot"} may be a decimal mark or group thousands'
            )
        elif re.fullmatch(rf"[-+]?(\d*|{_GROUPED.format(other)})\{mark}\d*", digits):
            digits = digits.replace(other, "").replace(mark, ".")
        else:
            raise ValueError(f'"{text[:40]}" is not a number')
    number = float(f"{digits}e{exponent or 0}")
    if not math.isfinite(number) or (is_whole and not (number.is_integer() and 0 < number < 2**53)):
        raise ValueError(f'expected a {"positive whole" if is_whole else "finite"} number, got "{text[:40]}"')
    return number
