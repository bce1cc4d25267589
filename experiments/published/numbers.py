"""Numbers as spreadsheets and papers print them."""

import math
import re
from collections.abc import Iterable

_PLAIN = str.maketrans("−–—‐‑﹣⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-------+0123456789", " \u00a0\u202f\u2009\u200b'’{}$")
_MISSING = ("", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan")
_GROUPED = r"[1-9]\d{{0,2}}(\{0}\d{{3}})+"


def _parts(text: str) -> tuple[str, str]:
    """The digits with their marks, and the exponent."""
    marked = re.sub("(?<=10)(?=[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹])", "^", text.strip()).translate(_PLAIN).lower()
    marked = re.sub(r"^([-+]?)10\^", r"\g<1>1x10^", marked.replace("**", "^").replace(r"\times", "x"))
    if found := re.fullmatch(r"([-+]?[\d.,]*\d[.,]?)(?:(?:e|[x×·⋅*]10\^|[x×·⋅*]10(?=-))\(?([-+]?\d{1,3})\)?)?", marked):
        return found[1], found[2] or ""
    if re.search(r"[x×·⋅*]10\d", marked):
        raise ValueError(f'"{text}" has lost its superscript; write 1.2e3 or 1.2×10^3')
    raise ValueError(f'"{text[:40]}" is not a number')


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that some number uses in a way that cannot group thousands."""
    marks = set()
    for text in texts:
        try:
            digits, exponent = _parts(text)
        except ValueError:
            continue
        if last := re.search(r"([.,])\d*$", digits):
            could_group = re.fullmatch("[-+]?" + _GROUPED.format(last[1]), digits) and not exponent
            marks |= set() if could_group else {last[1]}
    return marks


def read_number(text: str, marks: set[str], *, is_whole: bool = False) -> float:
    """NaN for an entry that is left open. `marks` are the file's `decimal_marks`."""
    if text.strip().translate(_PLAIN).lower() in _MISSING:
        return math.nan
    digits, exponent = _parts(text)
    if last := re.search(r"([.,])\d*$", digits):
        mark, other = last[1], ".,".replace(last[1], "")
        could_group = bool(re.fullmatch("[-+]?" + _GROUPED.format(mark), digits)) and not exponent
        if could_group and (is_whole or digits.count(mark) > 1 or (mark == "," and marks == {"."})):
            digits = digits.replace(mark, "")
        elif could_group and marks != {mark} and (mark == "," or marks):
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
