"""Read one number as spreadsheets and papers print it, and refuse one that could mean two things."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

_SUPERSCRIPT_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TO_ASCII = str.maketrans("−–—‐‑﹣⁻⁺" + _SUPERSCRIPT_DIGITS, "-------+0123456789", " \u00a0\u202f\u2009\u200b'’{}$")
_TO_ASCII |= str.maketrans("０１２３４５６７８９．，＋－ｅＥ", "0123456789.,+-eE")
"""Turns dashes, superscripts and full-width digits into ASCII, and deletes spaces, apostrophes and LaTeX's braces."""
_MISSING = ("", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan")
_INFINITY = re.compile(r"([-+]?)(?:inf|infinity|∞|\\infty)")
_TIMES = "[x×·⋅*]"
_NUMBER = re.compile(
    rf"""
    (?P<mantissa> [-+]? [\d.,]* \d [.,]? )
    (?: (?: e | {_TIMES}10\^ | {_TIMES}10(?=-) ) \(? (?P<exponent> [-+]? \d{{1,3}} ) \)? )?
    """,
    re.VERBOSE,
)
_LARGEST_EXACT_INTEGER = 2**53


def is_missing(text: str) -> bool:
    """Whether the cell is empty or says that there is no value, as a dash or N/A does."""
    return text.strip().translate(_TO_ASCII).lower() in _MISSING


def is_number(text: str) -> bool:
    """Whether the text has the form of a number, whatever its dots and commas mean."""
    try:
        _mantissa_and_exponent(text)
    except ValueError:
        return _infinity(text) is not None
    return True


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return those of "." and "," that some number uses in a way that cannot group thousands."""
    marks = set()
    for text in texts:
        try:
            mantissa, exponent = _mantissa_and_exponent(text)
        except ValueError:
            continue
        mark = _last_mark(mantissa)
        if mark and not _could_group_thousands(mantissa, exponent):
            marks.add(mark)
    return marks


def read_number(text: str, marks: set[str], *, is_whole: bool = False) -> float:
    """Return the number, or NaN for a missing one.

    Args:
        marks: the `decimal_marks` of the whole file, which settle what 1,234 or 1.234 means.
        is_whole: whether it is a count, and so must be a positive whole number.
    """
    if is_missing(text):
        return math.nan
    infinity = _infinity(text)
    if infinity is not None and not is_whole:
        return infinity
    mantissa, exponent = _mantissa_and_exponent(text)
    mark = _last_mark(mantissa)
    if _could_group_thousands(mantissa, exponent) and _groups_thousands(text, mantissa, marks, is_whole=is_whole):
        mantissa = mantissa.replace(mark, "")
    elif mark:
        grouping_mark = "," if mark == "." else "."
        if not re.fullmatch(rf"[-+]?(\d*|{_grouped_by(grouping_mark)})\{mark}\d*", mantissa):
            raise ValueError(f'"{text[:40]}" is not a number')
        mantissa = mantissa.replace(grouping_mark, "").replace(mark, ".")
    number = float(f"{mantissa}e{exponent or 0}")
    if not math.isfinite(number) or (is_whole and not (number.is_integer() and 0 < number < _LARGEST_EXACT_INTEGER)):
        raise ValueError(f'expected a {"positive whole" if is_whole else "finite"} number, got "{text[:40]}"')
    return number


def with_ascii_powers(text: str) -> str:
    """Write 10⁴, 10**4 and 10^{4} as 10^4, in lower case and without spaces."""
    text = re.sub(f"(?<=10)(?=[⁻⁺{_SUPERSCRIPT_DIGITS}])", "^", text.strip())
    if re.search(f"[0-9][{_SUPERSCRIPT_DIGITS}]", text):
        raise ValueError(f'"{text[:40]}" has a footnote mark; remove it')
    return text.translate(_TO_ASCII).lower().replace("**", "^").replace(r"\times", "x").replace(r"\cdot", "x")


def _infinity(text: str) -> float | None:
    found = _INFINITY.fullmatch(text.strip().translate(_TO_ASCII).lower())
    return float(f"{found[1]}inf") if found else None


@lru_cache(maxsize=1024)  # Several steps look at each number.
def _mantissa_and_exponent(text: str) -> tuple[str, str]:
    """Split a number into its digits, which keep their dots and commas, and its exponent, which may be empty."""
    plain = re.sub(r"^([-+]?)10\^", r"\g<1>1x10^", with_ascii_powers(text))
    found = _NUMBER.fullmatch(plain)
    if found:
        if _has_space_between_numbers(text):
            raise ValueError(f'"{text[:40]}" looks like two numbers; write a mean and its deviation as 7.5 ± 1.25')
        return found["mantissa"], found["exponent"] or ""
    if re.match(r"[<>≤≥≪⩽⩾]|\\[lg]e", plain):
        raise ValueError(
            f'"{text[:40]}" is a limit, not a value; write the value, or 0 if the paper counts it so, or leave it empty'
        )
    if re.fullmatch(r"\([\d.,e+-]+\)|[\d.,]+-", plain):
        raise ValueError(
            f"\"{text[:40]}\" may be a negative number, or have a deviation's brackets or a verdict's mark; "
            "write the number alone, with any minus sign in front"
        )
    if re.search(rf"{_TIMES}10\d", plain):
        raise ValueError(f'"{text[:40]}" has lost its superscript; write 1.2e3 or 1.2×10^3')
    raise ValueError(f'"{text[:40]}" is not a number')


def _has_space_between_numbers(text: str) -> bool:
    """Whether digits stand either side of a space that does not group them in threes, as in 1 234.567 8."""
    whole, fraction, *_ = [*re.split(r"[.,]", text, maxsplit=1), ""]
    return bool(re.search(r"\d\s+(?!\d{3}(?!\d))\d", whole) or re.search(r"(?<!\d{3})(?<=\d)\s+\d", fraction))


def _last_mark(mantissa: str) -> str:
    """Return the last dot or comma, or "" if there is none."""
    last = re.search(r"([.,])\d*$", mantissa)
    return last[1] if last else ""


def _grouped_by(mark: str) -> str:
    return rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _could_group_thousands(mantissa: str, exponent: str) -> bool:
    mark = _last_mark(mantissa)
    return bool(mark and not exponent and re.fullmatch("[-+]?" + _grouped_by(mark), mantissa))


def _groups_thousands(text: str, mantissa: str, marks: set[str], *, is_whole: bool) -> bool:
    """Decide whether the mark in a number such as 1,234 groups thousands. Raise if the file does not settle it."""
    mark = _last_mark(mantissa)
    if mantissa.count(mark) > 1 or (mark == "," and marks == {"."}):
        return True
    is_the_decimal_mark = (marks or {"."}) == {mark}
    if is_whole and not is_the_decimal_mark:
        return True
    # A count with the file's decimal mark stays open: a spreadsheet with one format writes 25 runs as 25.000.
    if not is_whole and is_the_decimal_mark:
        return False
    raise ValueError(
        f'in "{text}" the {"comma" if mark == "," else "dot"} may be a decimal mark or group thousands; '
        "write it without the mark, or with an exponent"
    )
