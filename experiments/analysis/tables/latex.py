"""Sheets as LaTeX floats that need only booktabs. All is text, but for the formulas of display names."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from experiments.analysis.tables.formats import column_blocks
from experiments.analysis.tables.layout import Entry, Sheet
from experiments.text import mathematics

_COLUMN_POINTS = 235
"""The width of a column in a two-column paper. IEEE's is 252 points, ACM's 241."""
_PAGE_POINTS = 345
"""The width of the text in LaTeX's article class, which is about the narrowest in use."""
_PAGE_HEIGHT_POINTS = 464
"""What is left of that class's page for the rows and the caption."""
_CAPTION_POINTS_PER_CHARACTER = 0.145
"""The height that a character adds to a caption as wide as the page."""
_WIDEST_ENTRY = 27
"""In the widths of a digit, as are the following four."""
_WIDEST_HEADING = 14
_WIDE_CHARACTER = 1.6
_CODE_POINT_WIDTH = 9
_CHARACTER_WIDTHS = {
    **dict.fromkeys(".,:;il[]", 0.56),
    **dict.fromkeys(" \N{NO-BREAK SPACE}-fj", 0.67),
    **dict.fromkeys("()rst", 0.79),
    **dict.fromkeys("cez", 0.89),
    **dict.fromkeys("bdhkpnquvxy", 1.11),
    **dict.fromkeys("mw=+<>%&#@", _WIDE_CHARACTER),
}
"""Those of Computer Modern, which is wider than Times. Other characters count as a digit, and capitals as wide."""
_BOLD_FACTOR = 1.16
_GAP_BELOW_TALL_ROW = 0.25
"""In lines."""


@dataclass(frozen=True)
class _Type:
    """A size of type in a 10-point document, with lengths in points."""

    command: str
    digit_width: float
    line_height: float
    column_padding: float


_SMALL = _Type("small", 4.7, 11, 4)
_FOOTNOTE = _Type("footnotesize", 4.3, 9.5, 3)
_SCRIPT = _Type("scriptsize", 4.05, 8, 2.5)


@dataclass(frozen=True)
class _Layout:
    """How a sheet is set."""

    width: float
    """The points that it may take."""
    size: _Type
    is_stacked: bool
    """Whether a deviation stands below its mean, instead of beside it."""

    @property
    def environment(self) -> str:
        return "table" if self.width == _COLUMN_POINTS else "table*"

    @property
    def digits_across(self) -> int:
        return int(self.width / self.size.digit_width)

    def lines_below(self, caption: str) -> float:
        caption_height = len(caption) * _CAPTION_POINTS_PER_CHARACTER * _PAGE_POINTS / self.width
        return (_PAGE_HEIGHT_POINTS - caption_height) / self.size.line_height


_LAYOUTS = [
    _Layout(width, size, is_stacked)
    for width in (_COLUMN_POINTS, _PAGE_POINTS)
    for size, is_stacked in ((_SMALL, False), (_SMALL, True), (_FOOTNOTE, True))
] + [_Layout(_PAGE_POINTS, _SCRIPT, is_stacked=True)]
"""A sheet gets the first in which it fits whole, or else the last, in pieces."""

_HARD_SPACE = "\N{NO-BREAK SPACE}"
_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    **{character: f"{{{character}}}" for character in "[]*`"},
}
_GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"} | {"λ": "lambda"}
_SCRIPTS = {
    character: f"${sign}{digit}$"
    for sign, characters in (("_", "₀₁₂₃₄₅₆₇₈₉"), ("^", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    for digit, character in enumerate(characters)
}
_NEGATIVE_NUMBER = re.compile(r"(?<![\w+-])-(?=\d\.\d+e|inf\b)")
"""Its hyphen is set as a minus sign."""
_KNOWN_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c")
_KNOWN_LETTERS = "ßæÆøØœŒłŁçÇ"
_END_OF_LATIN_EXTENDED_A = 0x180

_Rows = list[list[Entry]]


def as_latex(sheet: Sheet, name: str = "") -> str:
    """Return the sheet as a float, whose label starts with `name`. A narrow one takes one column of a paper.

    A sheet too large for a page becomes several floats under one number, each with the labels and the reference.
    """
    text = f"{sheet.title}. {sheet.caption('Bold marks')}"
    for layout in _LAYOUTS:
        pieces = list(_pieces(sheet if layout.is_stacked else _on_one_line(sheet), layout, text))
        if len(pieces) == 1 and _fits_across(pieces[0], layout):
            break
    label = re.sub(r"[^a-z0-9]+", "-", f"{name} {sheet.key}".lower()).strip("-")
    caption = _escape(text).replace("+, =, -:", "$+$, $=$, $-$:")
    first_caption = rf"\caption{{{caption}}}\label{{tab:{label}}}"
    later_caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{_escape(sheet.title)} (continued).}}"
    return "\n\n".join(
        _float(later_caption if number else first_caption, sections, layout) for number, sections in enumerate(pieces)
    )


def _on_one_line(sheet: Sheet) -> Sheet:
    """Return the sheet with each entry's detail beside its text. Hard spaces keep the two from being wrapped apart."""

    def joined(entry: Entry) -> Entry:
        return replace(entry, text=f"{entry.text}{_HARD_SPACE}{entry.detail}", detail="") if entry.detail else entry

    rows, totals = ([[joined(entry) for entry in row] for row in section] for section in (sheet.rows, sheet.totals))
    return replace(sheet, rows=rows, totals=totals)


def _pieces(sheet: Sheet, layout: _Layout, caption: str) -> Iterator[list[_Rows]]:
    """Yield each float's sections: the header, some rows, and below the last of those the totals."""
    header = [Entry("\n".join(_wrapped(heading, _WIDEST_HEADING))) for heading in sheet.header]
    whole = [[header], sheet.rows, sheet.totals]
    widths = [math.ceil(width) for width in _column_widths(whole)]
    if _fits_across(whole, layout):
        blocks = [list(range(len(header)))]
    else:
        blocks = list(column_blocks(sheet, widths, layout.digits_across, with_reference=True))
    for number, block in enumerate(blocks):
        room = layout.lines_below("" if number else caption) - _height(header) - sum(map(_height, sheet.totals))
        pages = list(_pages(sheet.rows, room))
        for page in pages:
            sections = [[header], page, sheet.totals] if page is pages[-1] else [[header], page]
            yield [[[row[column] for column in block] for row in rows] for rows in sections if rows]


def _column_widths(sections: Sequence[_Rows]) -> list[float]:
    columns = zip(*(row for rows in sections for row in rows), strict=True)
    return [max(map(_entry_width, column)) for column in columns]


def _entry_width(entry: Entry) -> float:
    widest = max(map(_width, _lines(entry)))
    if entry.mark == "-":  # It is set as a minus sign.
        widest += _WIDE_CHARACTER - _CHARACTER_WIDTHS["-"]
    return widest * _BOLD_FACTOR if entry.bold else widest


def _fits_across(sections: Sequence[_Rows], layout: _Layout) -> bool:
    widths = _column_widths(sections)
    return sum(widths) * layout.size.digit_width + 2 * len(widths) * layout.size.column_padding <= layout.width


def _float(caption: str, sections: Sequence[_Rows], layout: _Layout) -> str:
    """Return a float with a rule between the sections."""
    lines = [
        rf"\begin{{{layout.environment}}}[tp] % needs \usepackage{{booktabs}}",
        caption,
        rf"\smallskip\centering\{layout.size.command}\setlength{{\tabcolsep}}{{{layout.size.column_padding:g}pt}}",
        rf"\begin{{tabular}}{{{'l' * len(sections[0][0])}}}",
        r"\toprule",
        "\n\\midrule\n".join("\n".join(map(_row, rows)) for rows in sections),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{{layout.environment}}}",
    ]
    return "\n".join(lines)


def _pages(rows: _Rows, room: float) -> Iterator[_Rows]:
    page: _Rows = []
    for row in rows:
        if page and sum(map(_height, [*page, row])) > room:
            yield page
            page = []
        page.append(row)
    yield page


def _lines(entry: Entry) -> list[str]:
    """Return an entry's lines: its wrapped text, with the mark on the last of them, and then its detail."""
    lines = [line for paragraph in entry.text.split("\n") for line in _wrapped(paragraph, _WIDEST_ENTRY)]
    lines[-1] = f"{lines[-1]} {entry.mark}".rstrip()
    return [*lines, entry.detail] if entry.detail else lines


def _wrapped(text: str, widest: int) -> list[str]:
    """Wrap the text. `textwrap` counts characters, so the limit shrinks for a text whose characters are wide."""
    if _HARD_SPACE in text:
        return [text]
    characters = int(widest * len(mathematics.plain(text)) / _width(text)) if _width(text) > widest else widest
    return mathematics.wrapped(text, max(characters, 1)) or [""]


def _width(text: str) -> float:
    """Return the text's width in digits. The sign of a negative number is wider than a hyphen."""
    return sum(map(_character_width, _NEGATIVE_NUMBER.sub("+", mathematics.written(text, _as_wide_as))))


def _as_wide_as(tex: str) -> str:
    """Return plain letters that take about the room of a formula. Each command counts as one."""
    return re.sub(r"[{}^_]", "", re.sub(r"\\[A-Za-z]+", "x", re.sub(r"\\math\w+", "", tex)))


def _character_width(character: str) -> float:
    if character in _CHARACTER_WIDTHS:
        return _CHARACTER_WIDTHS[character]
    if "U+" in _escape_character(character):
        return _CODE_POINT_WIDTH
    return _WIDE_CHARACTER if character.isupper() else 1


def _line_count(row: Sequence[Entry]) -> int:
    return max(len(_lines(entry)) for entry in row)


def _height(row: Sequence[Entry]) -> float:
    lines = _line_count(row)
    return lines + _GAP_BELOW_TALL_ROW if lines > 1 else lines


def _row(entries: Sequence[Entry]) -> str:
    """Return a sheet's row as one or more rows of the tabular."""
    count = _line_count(entries)
    lines = [" & ".join(_line_of(entry, line) for entry in entries) + r" \\" for line in range(count)]
    if count > 1:
        lines[-1] += "[2pt]"
    return "\n".join(lines)


def _line_of(entry: Entry, line: int) -> str:
    """Return the LaTeX for one line of an entry. Its mark follows the text, and is never bold."""
    lines = _lines(Entry(entry.text, entry.detail))
    if line >= len(lines):
        return ""
    text = _escape(lines[line].replace(_HARD_SPACE, " "))
    text = _NEGATIVE_NUMBER.sub("$-$", text)
    if entry.bold:
        text = rf"\textbf{{{text}}}"
    last_line_of_text = len(lines) - 2 if entry.detail else len(lines) - 1
    if line != last_line_of_text:
        return text
    mark = f"${entry.mark}$" if len(entry.mark) == 1 else _escape(entry.mark)
    return f"{text} {mark}".strip()


def _escape(text: str) -> str:
    """Return LaTeX that prints this text, with its formulas."""
    return mathematics.written(text, mathematics.in_dollars, _escape_text)


def _escape_text(text: str) -> str:
    """Hyphens are kept apart, since two would make a dash."""
    return re.sub("-(?=-)", "-{}", "".join(map(_escape_character, text)))


def _escape_character(character: str) -> str:
    """Return LaTeX for a character, or for its code point if pdflatex has no glyph for it."""
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    if character in _SCRIPTS:
        return _SCRIPTS[character]
    base, *accents = list(unicodedata.normalize("NFD", character))
    has_known_accents = ord(character) < _END_OF_LATIN_EXTENDED_A and set(accents) <= _KNOWN_ACCENTS
    if character in _KNOWN_LETTERS or (base.isascii() and (not accents or has_known_accents)):
        return _ESCAPES.get(character, character)
    return f"{{[U+{ord(character):04X}]}}"
