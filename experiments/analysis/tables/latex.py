"""Sheets as LaTeX floats that need only booktabs. A label is always written as text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from experiments.analysis.tables.formats import column_blocks
from experiments.analysis.tables.layout import Entry, Sheet

_PAGE_WIDTH = 86
"""In the widths of a digit, as are the following four."""
_WIDEST_ENTRY = 27
_WIDEST_HEADING = 14
_WIDE_CHARACTER = 1.6
_CODE_POINT_WIDTH = 9
_PAGE_HEIGHT = 58
"""In lines, as is the following."""
_GAP_BELOW_TALL_ROW = 0.25
_CAPTION_CHARACTERS_PER_LINE = 55
"""Characters of the caption that take as much room as a line of the table."""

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
_KNOWN_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c")
_KNOWN_LETTERS = "ßæÆøØœŒłŁçÇ"
_END_OF_LATIN_EXTENDED_A = 0x180

_Rows = list[list[Entry]]


def as_latex(sheet: Sheet, name: str = "") -> str:
    """Return the sheet as a float, whose label starts with `name`.

    A sheet too large for a page becomes several floats under one number, each with the labels and the reference.
    """
    header = [Entry("\n".join(_wrapped(heading, _WIDEST_HEADING))) for heading in sheet.header]
    columns = zip(header, *sheet.rows, *sheet.totals, strict=True)
    widths = [max(_width(line) for entry in column for line in _lines(entry)) for column in columns]
    text = f"{sheet.title}. {sheet.caption('Bold marks')}"
    label = re.sub(r"[^a-z0-9]+", "-", f"{name} {sheet.title.replace(',', '')}".lower()).strip("-")
    first_caption = rf"\caption{{{_escape(text)}}}\label{{tab:{label}}}"
    later_caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{_escape(sheet.title)} (continued).}}"
    floats: list[str] = []
    for block in column_blocks(sheet, widths, _PAGE_WIDTH, with_reference=True):
        room = _PAGE_HEIGHT - _height(header) - sum(map(_height, sheet.totals))
        if not floats:
            room -= len(text) / _CAPTION_CHARACTERS_PER_LINE
        pages = list(_pages(sheet.rows, room))
        for page in pages:
            sections = [[header], page, sheet.totals] if page is pages[-1] else [[header], page]
            floats.append(_float(later_caption if floats else first_caption, sections, block))
    return "\n\n".join(floats)


def _float(caption: str, sections: Sequence[_Rows], columns: Sequence[int]) -> str:
    """Return a table* environment with these columns of the sections, and a rule between sections."""
    bodies = ["\n".join(_row([row[column] for column in columns]) for row in rows) for rows in sections if rows]
    lines = [
        r"\begin{table*}[tp] % needs \usepackage{booktabs}",
        caption,
        r"\smallskip\centering\scriptsize\setlength{\tabcolsep}{2.5pt}",
        rf"\begin{{tabular}}{{{'l' * len(columns)}}}",
        r"\toprule",
        "\n\\midrule\n".join(bodies),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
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
    characters = widest * len(text) // _width(text) if _width(text) > widest else widest
    return textwrap.wrap(text, max(characters, 1)) or [""]


def _width(text: str) -> int:
    return round(sum(map(_character_width, text)))


def _character_width(character: str) -> float:
    if "U+" in _escape_character(character):
        return _CODE_POINT_WIDTH
    return _WIDE_CHARACTER if character.isupper() or character in "mw=+<>%&#@" else 1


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
    text = _escape(lines[line])
    if entry.bold:
        text = rf"\textbf{{{text}}}"
    last_line_of_text = len(lines) - 2 if entry.detail else len(lines) - 1
    if line != last_line_of_text:
        return text
    mark = f"${entry.mark}$" if len(entry.mark) == 1 else _escape(entry.mark)
    return f"{text} {mark}".strip()


def _escape(text: str) -> str:
    """Return LaTeX that prints this text. Hyphens are kept apart, since two would make a dash."""
    return re.sub("-(?=-)", "-{}", "".join(map(_escape_character, text)))


def _escape_character(character: str) -> str:
    """Return LaTeX for a character, or for its code point if pdflatex has no glyph for it."""
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    base, *accents = list(unicodedata.normalize("NFD", character))
    has_known_accents = ord(character) < _END_OF_LATIN_EXTENDED_A and set(accents) <= _KNOWN_ACCENTS
    if character in _KNOWN_LETTERS or (base.isascii() and (not accents or has_known_accents)):
        return _ESCAPES.get(character, character)
    return f"{{[U+{ord(character):04X}]}}"
